import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import falcon_x_hf as fx
from falcon_x_hf.cli.forecast_dask import local_cluster
from falcon_x_hf.cli.main import main

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
pytestmark = pytest.mark.filterwarnings("ignore:Left out")
HORIZON = 5


def panel(stamps, series=8):
    """Ragged series with their rows mixed, so that every partition holds pieces of each."""
    rng = np.random.default_rng(0)
    parts = [pd.DataFrame({"item_id": f"s{n}", "timestamp": stamps[n:]}) for n in range(series)]
    df = pd.concat(parts).sample(frac=1, random_state=0, ignore_index=True)
    return df.assign(target=rng.normal(10, 1, len(df)))


def sales():
    """The history and the known future of a table with a promotion that matters."""
    days = pd.date_range("2024-01-01", periods=80 + HORIZON)
    df = panel(days)
    df["promotion"] = np.random.default_rng(1).random(len(df)) < 0.3
    df["target"] += 8 * df["promotion"]
    past = df["timestamp"] < days[80]
    return df[past].reset_index(drop=True), df[~past].drop(columns="target").reset_index(drop=True)


def assert_same(found, expected):
    keys = list(expected.columns[: expected.columns.get_loc("predictions")])
    found, expected = (table.sort_values(keys, ignore_index=True) for table in (found, expected))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-4, atol=1e-4)


def split(df, partitions=4):
    return dd.from_pandas(df, npartitions=partitions, sort=False)


def one_sparse_series():
    df = panel(pd.date_range("2024-01-01", periods=40), 3)
    kept = (df["item_id"] == "s0") | ((df["item_id"] == "s1") & (df["timestamp"].dt.dayofyear % 2 == 0))
    return df[kept | (df["timestamp"] == "2024-01-20")]  # alone, s1 is two-daily and s2 has no frequency


def ambiguous_text():
    df = panel(pd.date_range("2024-03-01", periods=20), 3).sort_values("timestamp")
    return df.assign(timestamp=df["timestamp"].dt.strftime("%d/%m/%Y"))


def days_of_utc():
    df = panel(pd.date_range("2024-02-20", periods=60, tz="UTC").tz_convert("Europe/Berlin"), 4)
    return df[(df["item_id"] == "s0") | (df["timestamp"] < "2024-03-29")]  # only s0 spans the clock change


def events():
    minutes = np.random.default_rng(0).integers(1, 2000, 60).cumsum()
    return panel(pd.Timestamp("2024-01-01") + pd.to_timedelta(minutes, unit="min"))


def two_ids():
    df = panel(np.arange(0, 90, 3)).rename(columns={"timestamp": "step"})
    weather = np.where(df["step"] % 2, "sun", "rain")
    return df.assign(
        shop=df["step"] // 45, more=-df["target"], sky=pd.Series(weather).where(df["item_id"] == "s1")
    )


def shop_hours():
    hours = pd.date_range("2024-01-01", periods=240, freq="h")
    return panel(hours[(hours.hour > 8) & (hours.hour < 17)], 3)


def stray_saturday():
    df = panel(pd.bdate_range("2024-01-01", periods=60), 3)
    return pd.concat([df, df[:1].assign(timestamp=pd.Timestamp("2024-02-03"))], ignore_index=True)


def local_times():
    hours = pd.date_range("2024-10-26 12:00", periods=30, freq="h", tz="Europe/Berlin")
    df = panel(hours, 3).sort_values("timestamp")
    return df.assign(
        timestamp=df["timestamp"].dt.tz_localize(None), target=df["target"].mask(df.index < 9, -999)
    )


def sales_rows():
    df = panel(pd.date_range("2024-01-01", periods=95), 4)
    return df[(df["target"] > 10) & ((df["item_id"] != "s1") | (df["timestamp"] < "2024-03"))]


def slow_movers():
    df = panel(pd.date_range("2024-01-01", periods=60), 30)
    return df[df["target"] > 11.5].assign(target=1)


def young_stores():
    df = panel(pd.date_range("2024-01-01", periods=14), 13)
    return df.assign(region=np.where(df["item_id"] < "s2", "North", "South"))


CASES = {
    "slow movers": (slow_movers, {"freq": "D", "aggregate": "sum", "mean": True}),
    "young items in a hierarchy": (young_stores, {"hierarchy": ["region"]}),
    "opening hours": (shop_hours, {}),
    "stray row": (stray_saturday, {}),
    "local times and codes": (local_times, {"timezone": "Europe/Berlin", "na_values": [-999]}),
    "days without a sale": (sales_rows, {"freq": "D", "aggregate": "sum", "empty_steps": "zero"}),
    "partial month": (sales_rows, {"freq": "MS", "aggregate": "sum", "empty_steps": "zero"}),
    "mixed periods": (lambda: panel(["2020", *(f"2020-{month:02}" for month in range(1, 13))], 3), {}),
    "steps that spell dates": (lambda: panel(np.arange(200001, 200013), 3), {"date_format": "steps"}),
    "sparse": (one_sparse_series, {"empty_steps": "missing"}),
    "business days": (lambda: panel(pd.bdate_range("2024-01-01", periods=40)), {}),
    "month ends": (lambda: panel(pd.date_range("2020-01-31", periods=30, freq="ME")), {}),
    "half months": (lambda: panel(pd.date_range("2020-01-01", periods=30, freq="SMS")), {}),
    "time index": (lambda: panel(pd.date_range("2024", periods=30, freq="h")).set_index("timestamp"), {}),
    "text dates": (ambiguous_text, {}),
    "clock change": (days_of_utc, {}),
    "local midnights": (
        lambda: panel(pd.date_range("2024-03-01", periods=40, tz="Europe/Berlin").tz_convert("UTC"), 3),
        {},
    ),
    "merged rows": (events, {"freq": "3D", "aggregate": "last"}),
    "two ids": (two_ids, {"id_column": ["shop", "item_id"], "target": ["target", "more"]}),
}


@pytest.mark.parametrize("case", CASES)
def test_partitions_are_read_as_the_whole_table_is(pipe, case):
    make, options = CASES[case]
    df, options = make(), options | {"prediction_length": HORIZON, "quantile_levels": [0.9, 0.25]}
    with dask.config.set(scheduler="sync"):
        lazy = fx.predict_dask(split(df), partitions=7, **options)
        found = lazy.compute()
    assert_same(found, pipe.predict_df(df, **options))
    assert lazy.dtypes.astype(str).tolist() == found.dtypes.astype(str).tolist()


def test_a_second_currency_is_found_deep_in_a_partition():
    df = panel(pd.date_range("2024-01-01", periods=3000, freq="h"), 2).assign(currency="eur")
    df.loc[len(df) - 1, "currency"] = "jpy"
    with dask.config.set(scheduler="sync"), pytest.raises(fx.AmbiguousInput) as caught:
        fx.predict_dask(split(df, 1), prediction_length=1, freq="D", aggregate="sum")
    assert list(caught.value.readings) == [("item_id", "currency")]


def test_a_future_without_ids_holds_for_every_series(pipe):
    df, future = sales()
    future = future[future["item_id"] == "s0"].drop(columns="item_id")
    with dask.config.set(scheduler="sync"):
        found = fx.predict_dask(split(df), future, prediction_length=HORIZON).compute()
    assert_same(found, pipe.predict_df(df, future, prediction_length=HORIZON))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda df: df.rename(columns={"item_id": "shop"}), {}, "Set id_column="),
        (lambda df: df, {"cross_learning": True}, "depend on the partitions"),
        (lambda df: df, {"target": "units"}, "no column 'units'"),
        (lambda df: df.iloc[:0], {}, "empty"),
        (lambda df: events(), {}, "irregular"),
    ],
)
def test_bad_requests_fail_before_any_forecast(change, options, message):
    with dask.config.set(scheduler="sync"), pytest.raises(ValueError, match=message):
        fx.predict_dask(split(change(sales()[0])), **options)


def test_dask_is_missed_only_when_it_is_called():
    script = (
        "import sys; sys.modules.update(dask=None, distributed=None, falcon_x_launcher=sys);"
        "from falcon_x_hf import predict_dask; print('imported'); predict_dask(None)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "imported\n"
    assert done.stderr.endswith('pip install "dask[dataframe]" distributed\n')


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_the_cluster_listens_on_loopback_only(client):
    psutil = pytest.importorskip("psutil")
    processes = map(psutil.Process, [os.getpid(), *client.run(os.getpid).values()])
    sockets = [socket for process in processes for socket in process.net_connections()]
    assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}


def test_workers_without_the_package_are_named(client, monkeypatch):
    monkeypatch.setattr("falcon_x_hf.integrations.cluster.installation._PACKAGE", "not_installed")
    with dask.config.set(scheduler=client), pytest.raises(ImportError, match=r"on 2 of the workers.*a clone"):
        fx.predict_dask(split(sales()[0]))


def test_a_workers_question_reaches_the_caller_whole(client):
    def unsure(_):
        raise fx.AmbiguousInput("Is 9999 a code?", "na_values", {(9999,): "Yes.", (): "No."})

    df = sales()[0]
    with dask.config.set(scheduler=client), pytest.raises(fx.AmbiguousInput) as asked:
        fx.predict_dask(split(df, 2).map_partitions(unsure, meta=df[:0]))
    assert (asked.value.option, list(asked.value.readings)) == ("na_values", [(9999,), ()])
    assert str(asked.value) == "Is 9999 a code? na_values=[9999]: Yes. na_values=[]: No."


def test_two_workers_give_the_local_result_and_load_the_model_once(pipe, client):
    def loads():
        from falcon_x_hf.loading import _load

        return _load.cache_info()._asdict()

    df, future = sales()
    with dask.config.set(scheduler=client):
        found = fx.predict_dask(split(df, 6), split(future, 2), prediction_length=HORIZON).compute()
    assert_same(found, pipe.predict_df(df, future, prediction_length=HORIZON))
    counts = client.run(loads).values()
    assert max(count["misses"] for count in counts) == 1
    assert sum(count["hits"] for count in counts) > 0


def test_the_command_writes_a_partitioned_table(pipe, client, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    df, future = sales()
    split(df).to_parquet("sales", write_index=False, compute_kwargs={"scheduler": "sync"})
    future.to_parquet("future.parquet")
    command = [
        "forecast-dask",
        "sales",
        "--future",
        "future.parquet",
        "--scheduler",
        client.scheduler.address,
    ]
    assert main([*command, "--horizon", str(HORIZON), "-o", "out"]) == 0, capsys.readouterr().err
    assert len(os.listdir("out")) == 4
    assert_same(pd.read_parquet("out"), pipe.predict_df(df, future, prediction_length=HORIZON))

    assert main([*command, "--horizon", str(HORIZON), "-o", "out"]) == 1
    assert "not empty" in capsys.readouterr().err
    future[future["item_id"] != "s3"].to_parquet("future.parquet")
    assert main([*command, "--horizon", str(HORIZON), "-o", "fewer"]) == 1
    assert "lacks" in capsys.readouterr().err
    assert sorted(os.listdir()) == ["future.parquet", "out", "sales"]


def test_the_result_survives_a_killed_worker(pipe, client, tmp_path):
    def hold_the_first_result(part):
        try:
            with (tmp_path / "claimed").open("x") as claim:
                claim.write(str(os.getpid()))
        except FileExistsError:
            return part
        (tmp_path / "holding").touch()
        time.sleep(600)

    df, future = sales()
    with dask.config.set(scheduler=client):
        lazy = fx.predict_dask(split(df), future, prediction_length=HORIZON)
    running = client.compute(lazy.map_partitions(hold_the_first_result, meta=lazy._meta))
    while not (tmp_path / "holding").exists():
        assert not running.done()
        time.sleep(0.02)
    os.kill(int((tmp_path / "claimed").read_text()), signal.SIGKILL)
    assert_same(running.result(timeout=300), pipe.predict_df(df, future, prediction_length=HORIZON))


def test_the_workers_precision_can_be_chosen():
    df = split(panel(pd.date_range("2024-01-01", periods=40), 2), 1)
    exact, quick = (
        fx.predict_dask(df, prediction_length=HORIZON, dtype=dtype).compute(scheduler="sync")["predictions"]
        for dtype in (None, "bfloat16")
    )
    assert 0 < (quick - exact).abs().max() < 0.1
    with pytest.raises(ValueError, match="dtype must be"):
        fx.predict_dask(df, dtype="int8")
