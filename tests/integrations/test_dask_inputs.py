"""What Dask does to a table on the way in, and where its workers run."""

from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from stand_in import LastValue

import falcon_x_hf as fx
from falcon_x_hf.cli.forecast_dask import _default_workers
from falcon_x_hf.integrations.cluster.parquet import read_parquet
from falcon_x_hf.integrations.cluster.worker import worker_device
from falcon_x_hf.tables.level_names import LevelText

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
DAYS = pd.date_range("2024-01-01", periods=40)


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    pipe = LastValue()
    monkeypatch.setattr("falcon_x_hf.integrations.cluster.worker.shared_pipeline", lambda *_: pipe)
    with dask.config.set(scheduler="sync"):
        yield pipe


def test_decimals_stay_numbers_and_codes_stay_text(stand_in):
    prices = [Decimal("9.50"), Decimal(10), None, Decimal("0E-8")] * 10
    df = pd.DataFrame({"item_id": "1.10", "timestamp": DAYS, "target": 1.0, "price": prices, "zone": "07"})
    history, plan = dd.from_pandas(df[:36], 3), df[36:].drop(columns="target")
    found = fx.predict_dask(history, plan, prediction_length=4).compute()
    known = stand_in.entities[0]["future_covariates"]
    np.testing.assert_array_equal(known["price"], [9.5, 10, np.nan, 0])
    assert known["zone"].tolist() == ["07"] * 4
    assert set(found["item_id"]) == {"1.10"}


@pytest.mark.parametrize("stores", [["007", "7", "12"], [7, 12]])
def test_the_names_of_partitions_keep_their_zeros(tmp_path, stores):
    for number, store in enumerate(stores):
        (folder := tmp_path / f"store={store}" / "shelf=3").mkdir(parents=True)
        pd.DataFrame({"timestamp": DAYS, "target": number}).to_parquet(folder / "part.parquet")
    table = read_parquet(str(tmp_path))
    found = fx.predict_dask(table, id_column=["store", "shelf"], prediction_length=1).compute()
    assert found.sort_values("predictions")[["store", "shelf"]].to_numpy().tolist() == [
        [s, 3] for s in stores
    ]


def test_each_gpu_gets_one_worker(monkeypatch):
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    assert [_default_workers(device) for device in ("cuda", None, "cuda:1", "cpu")] == [2, 2, 1, None]
    assert worker_device("cuda") == "cuda"
    for name, expected in ((0, "cuda:0"), (1, "cuda:1"), (2, "cuda:0"), ("tcp://127.0.0.1:1", "cuda")):
        monkeypatch.setattr(distributed, "get_worker", lambda name=name: SimpleNamespace(name=name))
        assert [worker_device("cuda"), worker_device("cpu")] == [expected, "cpu"]


@pytest.mark.parametrize("codes", [["1.1", "1.10"], ["1.5", "2.50"]])
def test_the_codes_of_a_level_stay_as_they_are_spelled(codes):
    df = pd.concat(
        pd.DataFrame({"item_id": f"s{at}", "timestamp": DAYS, "target": 1.0, "group": codes[at % 2]})
        for at in range(4)
    )
    found = fx.predict_dask(dd.from_pandas(df, 2), prediction_length=1, hierarchy=["group"]).compute()
    assert sorted(found.loc[found["level"] == "group", "group"]) == codes


def test_codes_that_would_be_one_number_stay_two_categories(stand_in):
    df = pd.DataFrame({"item_id": "a", "timestamp": DAYS, "target": 1.0, "version": ["1.1", "1.10"] * 20})
    fx.predict_dask(dd.from_pandas(df, 2), prediction_length=1).compute()
    assert set(stand_in.entities[0]["past_covariates"]["version"]) == {"1.1", "1.10"}


def test_a_level_from_the_command_line_may_have_a_slash_in_its_name():
    df = pd.DataFrame({"item_id": "a", "timestamp": DAYS, "target": 1.0, "A/B": "x", "C": "y"})
    found = fx.predict_dask(dd.from_pandas(df, 2), prediction_length=1, hierarchy=[LevelText("C/A/B")])
    assert list(found.columns[:4]) == ["item_id", "C", "A/B", "level"]
