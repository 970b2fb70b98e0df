"""Polars and Arrow results join back onto the table that they came from."""

import json
from decimal import Decimal

import datasets
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from stand_in import LastValue

import falcon_x_hf as fx

STEPS, HORIZON = 30, 3
DAYS = pl.Series(pd.date_range("2024-03-03", periods=STEPS))  # the last ones span a clock change
IDS = [
    pl.Series(["b", "a"]),
    pl.Series(["b", "a"], dtype=pl.Categorical),
    pl.Series(["b", "a"], dtype=pl.Enum(["unused", "b", "a"])),
    pl.Series([7, -3], dtype=pl.Int8),
    pl.Series([2**64 - 1, 2**64 - 2], dtype=pl.UInt64),
    pl.Series([True, False]),
    pl.Series([Decimal("1.50"), Decimal("2.25")], dtype=pl.Decimal(9, 2)),
    DAYS[:2].cast(pl.Date),
]
STAMPS = [
    DAYS.cast(pl.Date),
    DAYS.cast(pl.Datetime("ms")),
    DAYS.cast(pl.Datetime("ns")).dt.replace_time_zone("Europe/Berlin"),
    DAYS.cast(pl.Datetime("us")).dt.replace_time_zone("UTC"),
    pl.Series(range(STEPS), dtype=pl.UInt8),
]


def tables(ids=IDS[0], stamps=STAMPS[0]):
    """A whole table, and its history. The target is the series' number."""
    whole = pl.DataFrame({"item_id": ids, "region": ids, "target": [0.0, 1.0]})
    whole = whole.join(stamps.to_frame("timestamp"), how="cross")
    return whole, whole.filter(pl.col("timestamp") < stamps[-HORIZON])


@pytest.mark.parametrize("hierarchy", [None, ["region"]])
@pytest.mark.parametrize(
    ("ids", "stamps"), list(zip(IDS, STAMPS * 2, strict=False)), ids=lambda column: str(column.dtype)[:12]
)
def test_the_result_joins_onto_the_input(ids, stamps, hierarchy):
    whole, history = tables(ids, stamps)
    keys = ["item_id", *(hierarchy or ()), "timestamp"]
    options = {"prediction_length": HORIZON, "hierarchy": hierarchy, "covariates": []}
    for given, output_type in [
        (history, "polars"),
        (history.lazy(), "arrow"),
        (history.to_arrow(), "arrow"),
    ]:
        result = LastValue().predict_df(given, output_type=output_type, **options)
        actual = whole if output_type == "polars" else whole.to_arrow()
        assert type(result) is type(actual)
        assert result.select(keys).schema == actual.select(keys).schema
        joined = result.join(actual, keys, **{"how" if output_type == "polars" else "join_type": "inner"})
        assert len(joined) == 2 * HORIZON
        np.testing.assert_allclose(joined["predictions"], joined["target"], atol=0.2)


def test_datasets_and_pandas_tables_keep_their_types_too():
    whole, history = tables(IDS[0])
    rows = datasets.Dataset(history.to_arrow()).class_encode_column("item_id")
    result = LastValue().predict_df(rows, prediction_length=HORIZON, output_type="arrow")
    assert result.select([0, 1]).schema.types == [pa.int64(), pa.date32()]
    rows = datasets.Dataset(history.group_by("item_id").agg("timestamp", "target").to_arrow())
    result = LastValue().predict_df(rows, prediction_length=HORIZON, output_type="polars")
    assert len(result.join(whole, ["item_id", "timestamp"])) == 2 * HORIZON
    dated = history.to_arrow().to_pandas().set_index("timestamp")
    result = LastValue().predict_df(dated, prediction_length=HORIZON, output_type="polars")
    assert len(result.join(whole, ["item_id", "timestamp"])) == 2 * HORIZON
    months = pd.Series(1.0, pd.period_range("2020-01", periods=24, freq="M"))
    assert LastValue()(months, 1, output_type="polars")["timestamp"][0] == pd.Timestamp("2022-01-01")


@pytest.mark.parametrize("output_type", ["polars", "arrow"])
def test_a_type_that_cannot_hold_the_result_gives_way(output_type):
    def stamps(column, **options):
        table = pl.DataFrame({"timestamp": column, "target": 1.0})
        table = table if output_type == "polars" else table.to_arrow()
        result = LastValue().predict_df(table, prediction_length=2, output_type=output_type, **options)
        return pl.DataFrame(result)["timestamp"].to_list()

    assert stamps(pl.Series(range(100, 127), dtype=pl.Int8)) == [127, 128]
    assert stamps(DAYS.dt.strftime("%d.%m.%Y"))[0] == pd.Timestamp("2024-04-02")
    assert stamps(DAYS, timezone="Asia/Tokyo")[0] == pd.Timestamp("2024-04-02", tz="Asia/Tokyo")


@pytest.mark.parametrize("output_type", ["polars", "arrow"])
@pytest.mark.parametrize("totals", [{}, {"aggregation": "sum", "prediction_length": HORIZON}])
def test_the_result_scores_as_the_pandas_one(output_type, totals):
    whole, history = tables(IDS[2], STAMPS[2])
    found, expected = (
        fx.score(LastValue().predict_df(history, output_type=kind, **totals), whole, **totals).summary
        for kind in (output_type, "pandas")
    )
    pd.testing.assert_frame_equal(found, expected)


def test_an_unknown_output_type_is_refused_before_any_work():
    with pytest.raises(ValueError, match="one of pandas, polars, arrow, found 'numpy'"):
        LastValue().predict_df(None, output_type="numpy")


@pytest.mark.parametrize("output_type", ["arrow", "polars"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_ids_and_target_names_of_mixed_types_become_text(output_type, dtype):
    ids = pd.Series([7, "A", 2**70], dtype=object).repeat(9).astype(dtype)
    df = pd.DataFrame({"item_id": ids.array, "timestamp": np.tile(np.arange(9), 3), 0: 1.0, "b": 2.0})
    found = (
        LastValue().predict_df(df, target=[0, "b"], prediction_length=1, output_type=output_type).to_pandas()
    )
    assert set(found["item_id"]) == {"7", "A", str(2**70)} and set(found["target_name"]) == {"0", "b"}
    assert df["item_id"].iloc[0] == 7


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_the_notes_reach_every_type_of_result(convert):
    df = pd.DataFrame(
        {"item_id": np.repeat(["a", "b"], 9), "timestamp": np.tile(np.arange(9), 2), "target": 1.0}
    )
    usual, frame, table = (
        LastValue().predict_df(convert(df), hierarchy=[], output_type=kind)
        for kind in ("pandas", "polars", "arrow")
    )
    assert usual.attrs["notes"] == frame.attrs["notes"] == json.loads(table.schema.metadata[b"notes"]) != []


@pytest.mark.parametrize("output_type", ["pandas", "polars", "arrow"])
def test_a_result_with_labels_for_ids_is_scored_by_their_names(output_type):
    df = pd.DataFrame({"item_id": np.repeat(["1", "2"], 20), "timestamp": np.tile(np.arange(20), 2)})
    df["target"] = 100.5 * df["item_id"].astype(int)
    past = datasets.Dataset.from_pandas(df.query("timestamp < 18"), preserve_index=False).class_encode_column(
        "item_id"
    )
    result = LastValue().predict_df(past, prediction_length=2, output_type=output_type)
    scored = fx.score(result, df).forecasts
    assert scored["predictions"].tolist() == scored["actual"].tolist() == [100.5, 100.5, 201, 201]
