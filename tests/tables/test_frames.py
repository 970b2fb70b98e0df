"""`predict_df`: columns, ids, covariates and the layout of its result."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from stand_in import LastValue

from falcon_x_hf.tables.panel import is_table

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2024-01-01", periods=12)


def long_table(ids=("a", "b"), stamps=DAYS[:10]):
    """Series number i counts up from 100 * i."""
    return pd.DataFrame(
        {
            "item_id": pd.Series(ids).repeat(len(stamps)).reset_index(drop=True),
            "timestamp": np.tile(stamps, len(ids)),
            "target": (100.0 * np.arange(len(ids))[:, None] + np.arange(len(stamps))).ravel(),
        }
    )


def predict(df, *args, **options):
    return LastValue().predict_df(df, *args, **{"prediction_length": 2, **options})


def test_layout():
    df = long_table().assign(other=lambda df: -df["target"])
    result = predict(df, target=["target", "other"], quantile_levels=[0.975, 0.1 + 0.2])
    assert list(result.columns) == ["item_id", "timestamp", "target_name", "predictions", "0.975", "0.3"]
    assert result["item_id"].tolist() == list("aaaabbbb")
    assert result["timestamp"].tolist() == DAYS[10:].tolist() * 4
    assert result["target_name"].tolist() == ["target", "target", "other", "other"] * 2
    assert result["predictions"].tolist() == [9, 9, -9, -9, 109, 109, -109, -109]
    np.testing.assert_allclose(result["0.975"], result["predictions"] + 0.475)
    assert list(predict(df).columns[4:]) == [f"0.{digit}" for digit in range(1, 10)]


def test_options_reach_the_pipeline():
    pipe = LastValue()
    pipe.predict_df(long_table(), batch_size=7, cross_learning=True, validate_inputs=False)
    assert pipe.calls[0][1] == {"batch_size": 7, "cross_learning": True}
    assert [entity["item_id"] for entity in pipe.entities] == ["a", "b"]


@pytest.mark.parametrize(
    "ids",
    [
        pd.Series(["T1", "T2", "T11"], dtype=object),
        pd.Series(["007", "7", "NA"], dtype="string"),
        pd.Series(["z", "a", "m"], dtype=pd.CategoricalDtype(["unused", "m", "z", "a"])),
        pd.Series([11, 2, 1], dtype="int32"),
        pd.Series([2**62 + 1, 2**62, 0], dtype="Int64"),
        pd.Series([1, "1", 2.5], dtype=object),
    ],
    ids=lambda ids: str(ids.dtype),
)
def test_ids_stay_with_their_series_in_shuffled_rows(ids):
    df = long_table(ids).astype({"item_id": ids.dtype}).sample(frac=1, random_state=0)
    before = df.copy()
    result = predict(df, prediction_length=1)
    assert result["item_id"].dtype == ids.dtype
    assert dict(zip(result["item_id"], result["predictions"], strict=True)) == dict(
        zip(ids, [9, 109, 209], strict=True)
    )
    assert result["item_id"].tolist() == df["item_id"].unique().tolist()
    pd.testing.assert_frame_equal(df, before)


@pytest.mark.parametrize("stated", [{"id_column": ["store", "sku"]}, {}])
def test_several_id_columns(stated):
    df = long_table(range(4))
    df = df.assign(store=df["item_id"] // 2, sku=np.where(df["item_id"] % 2, "x", "y")).drop(
        columns="item_id"
    )
    result = predict(df, prediction_length=1, **stated)
    assert result[["store", "sku", "predictions"]].to_numpy().tolist() == [
        [0, "y", 9],
        [0, "x", 109],
        [1, "y", 209],
        [1, "x", 309],
    ]


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda df: pl.from_pandas(df).with_columns(pl.col("timestamp").cast(pl.Date)).lazy(),
        pa.Table.from_pandas,
        lambda df: pa.Table.from_pandas(df.assign(timestamp=df["timestamp"].dt.date)),
        lambda df: df.convert_dtypes(),
        lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
        lambda df: df.assign(timestamp=df["timestamp"].dt.date.astype(pd.ArrowDtype(pa.date32()))),
        lambda df: df.astype({"timestamp": "category"}),
        lambda df: df.astype(object),
        lambda df: df.astype(str),
        lambda df: df.set_index(["item_id", "timestamp"]),
        lambda df: df.set_index(["item_id", "timestamp"])["target"],
        lambda df: df.set_index("timestamp", drop=False),
        lambda df: df.set_axis([0] * len(df)),
    ],
)
def test_every_kind_of_table_gives_the_same_rows(convert):
    table = convert(long_table())
    assert is_table(table)
    assert predict(table).to_numpy().tolist() == predict(long_table()).to_numpy().tolist()


@pytest.mark.parametrize("other", [[1.0], {"target": [1.0]}, np.ones(3), pa.array([1.0]), "sales.csv"])
def test_other_inputs_are_no_tables(other):
    assert not is_table(other)
    with pytest.raises(TypeError, match="Expected a pandas DataFrame"):
        predict(other)


def test_series_and_indexes():
    result = predict(pd.Series(np.arange(10), DAYS[:10], name="sales"))
    assert result.iloc[0, :3].to_dict() == {"timestamp": DAYS[10], "target_name": "sales", "predictions": 9}
    assert predict(pd.Series([5.0, 6.0]))["timestamp"].tolist() == [2, 3]
    assert predict(pd.Series([5.0, 6.0], [2020, 2022]))["timestamp"].tolist() == [2024, 2026]
    assert predict(pd.Series([5.0], DAYS[:1]))["timestamp"].tolist() == DAYS[1:3].tolist()


@pytest.mark.parametrize("freq", ["h", "D", "W-TUE", "M", "Q-MAR", "Y"])
def test_periods_stay_periods(freq):
    periods = pd.period_range("2020-01-01", periods=4, freq=freq)
    assert predict(pd.Series([1.0, 2.0], periods[:2]))["timestamp"].tolist() == periods[2:].tolist()


def test_a_wide_table_is_one_entity_and_its_gaps_stay_aligned():
    wide = pd.DataFrame({"x": [1, None, 3, 4], "y": [pd.NA, 2, 3, None], 7: 0.0}, DAYS[:4].rename("day"))
    pipe = LastValue()
    result = pipe.predict_df(wide, prediction_length=1)
    np.testing.assert_array_equal(
        pipe.entities[0]["target"], [[1, np.nan, 3, 4], [np.nan, 2, 3, np.nan], [0] * 4]
    )
    assert result["target_name"].tolist() == ["x", "y", 7]
    assert result["day"].tolist() == [DAYS[4]] * 3


@pytest.mark.parametrize("names", [("unique_id", "ds", "y"), ("Shop", "Date", "Sales"), ("a", "b", "c")])
def test_other_names_with_one_reading(names):
    result = predict(long_table().set_axis(names, axis=1))
    assert list(result.columns[:2]) == list(names[:2])
    assert result["predictions"].tolist() == [9, 9, 109, 109]


def test_stamps_in_parts():
    hours = pd.date_range("2024-01-30", periods=48, freq="h")
    for parts in (
        {"Date": hours.strftime("%d/%m/%Y"), "Time": hours.strftime("%H:%M")},
        {"date": hours.normalize(), "hour": hours.hour},
        {"year": hours.year, "month": hours.month, "day": hours.day, "hour": hours.hour},
    ):
        result = predict(pd.DataFrame({**parts, "load": 1.0}))
        assert result["timestamp"].tolist() == [pd.Timestamp("2024-02-01"), pd.Timestamp("2024-02-01 01:00")]
    months = pd.DataFrame({"Year": [2023, 2023, 2024], "Month": ["Nov", "Dec", "Jan"], "sales": 1})
    assert predict(months)["timestamp"][0] == pd.Timestamp("2024-02-01")


def test_only_text_that_separates_series_is_an_id():
    rng = np.random.default_rng(0)
    df = long_table(["n", "s", "w"]).rename(columns={"item_id": "shop"})
    df = df.assign(
        city=df["shop"] * 2, sky=rng.choice(["sun", "rain"], 30), note=[f"#{row}" for row in range(30)]
    )
    assert list(predict(df).columns[:2]) == ["shop", "timestamp"]
    one_repeat = pd.DataFrame({"date": [*DAYS, DAYS[0]], "sky": ["sun", "rain"] * 6 + ["rain"], "mm": 1.0})
    with pytest.raises(ValueError, match="Duplicate stamps"):
        predict(one_repeat)


def test_series_that_share_no_stamp_are_told_apart_by_a_usual_name():
    df = pd.DataFrame({"store": ["a", "b"] * 6, "date": DAYS, "sales": np.arange(12)})
    assert predict(df, prediction_length=1)["predictions"].tolist() == [10, 11]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda df: df,
            {"target": "sales"},
            "no column 'sales'. Set target= .*'item_id', 'timestamp', 'target'",
        ),
        (lambda df: df, {"id_column": "shop"}, "no column 'shop'. Set id_column="),
        (
            lambda df: df.rename(columns={"target": "a"}).assign(b=1),
            {},
            "could be the target: 'a', 'b'. Which",
        ),
        (
            lambda df: df.rename(columns={"timestamp": "a"}).assign(b=DAYS[0]),
            {},
            "'a', 'b'. Which one dates",
        ),
        (lambda df: df.drop(columns="timestamp"), {}, "no time column among 'item_id', 'target'"),
        (lambda df: df.drop(columns="target"), {}, "no numeric column"),
        (lambda df: df.iloc[:0], {}, "empty"),
        (lambda df: df.assign(target=["1"] * 19 + ["oops"]), {}, "row 19 has 'oops'"),
        (lambda df: df.assign(item_id=["a"] * 19 + [None]), {}, "id column 'item_id' is empty in row 19"),
        (lambda df: pd.concat([df, df["target"]], axis=1), {}, "more than one column named 'target'"),
        (lambda df: pd.concat([df, df.iloc[[12]]]), {}, "2024-01-03 in series 'b'"),
        (lambda df: df, {"target": ["target", "target"]}, "named twice"),
        (lambda df: df.rename(columns={"item_id": "predictions"}), {}, "two columns named 'predictions'"),
        (lambda df: df, {"prediction_length": 0}, "prediction_length"),
        (lambda df: df, {"quantile_levels": [1.2]}, "between 0 and 1"),
    ],
)
def test_bad_tables_name_their_cause(change, options, message):
    with pytest.raises(ValueError, match=message):
        predict(change(long_table()), **options)


def test_duplicates_are_merged_on_request():
    df = pd.concat([long_table(), long_table().iloc[[9]]])
    assert predict(df, aggregate="sum")["predictions"].tolist() == [18, 18, 109, 109]


@pytest.fixture
def history():
    return long_table(stamps=DAYS[:4]).assign(
        price=[1, 2, None, 4, 5, 6, 7, 8],
        promo=pd.array([True, None, False, True] * 2, dtype="boolean"),
        kind=pd.Categorical([1, 2, None, 1] * 2),
        updated=DAYS[0],
    )


@pytest.fixture
def ahead():
    keys = long_table(stamps=DAYS[4:6]).drop(columns="target")
    return keys.assign(price=[10, None, 30, 40], kind=[1, 3, None, 2])


def test_other_columns_are_past_covariates_on_the_grid(history):
    pipe = LastValue()
    pipe.predict_df(history.drop(index=5))
    first, second = (entity["past_covariates"] for entity in pipe.entities)
    assert list(first) == ["price", "promo", "kind"]
    np.testing.assert_array_equal(first["promo"], [1, np.nan, 0, 1])
    np.testing.assert_array_equal(second["price"], [5, np.nan, 7, 8])
    assert second["kind"].tolist() == ["1", None, None, "1"]
    assert "future_covariates" not in pipe.entities[0]
    pipe.predict_df(history, covariates=["promo"])
    assert list(pipe.entities[0]["past_covariates"]) == ["promo"]
    pipe.predict_df(history, covariates=[])
    assert "past_covariates" not in pipe.entities[0]


def test_future_rows_are_aligned_by_id_and_stamp(history, ahead):
    others = [
        ahead.assign(item_id="c", timestamp=ahead["timestamp"] + pd.Timedelta(days=9)),
        ahead.assign(timestamp=ahead["timestamp"] + pd.Timedelta(days=2), price=0),
    ]
    messy = pd.concat([ahead, *others]).sample(frac=1, random_state=0).assign(target=-1.0)
    for future in (messy, pl.from_pandas(messy), messy.astype({"timestamp": str})):
        pipe = LastValue()
        pipe.predict_df(history, future, prediction_length=2)
        first, second = (entity["future_covariates"] for entity in pipe.entities)
        assert list(first) == ["price", "kind"]
        np.testing.assert_array_equal([first["price"], second["price"]], [[10, np.nan], [30, 40]])
        assert [first["kind"].tolist(), second["kind"].tolist()] == [["1", "3"], [None, "2"]]


def test_a_future_table_without_ids_holds_for_every_series(history):
    pipe = LastValue()
    pipe.predict_df(history, pd.DataFrame({"promo": [True, False]}, DAYS[4:6]), prediction_length=2)
    assert [entity["future_covariates"]["promo"].tolist() for entity in pipe.entities] == [[1, 0], [1, 0]]


def test_future_ids_of_another_type_and_stamps_in_another_zone():
    hours = pd.date_range("2024-03-31", periods=6, freq="h", tz="Europe/Berlin")
    df = pd.DataFrame({"item_id": 7, "timestamp": hours, "sales": 1.0, "price": np.arange(6.0)})
    future = df[4:].drop(columns="sales").assign(item_id="7", timestamp=hours[4:].tz_convert("UTC"))
    pipe = LastValue()
    pipe.predict_df(df[:4], future, prediction_length=2)
    assert pipe.entities[0]["variate_names"] == ["sales"]
    assert pipe.entities[0]["future_covariates"]["price"].tolist() == [4, 5]


def test_the_future_is_aggregated_like_the_history():
    df = pd.DataFrame({"target": 1.0, "rain": 1.0}, pd.date_range("2024-01-01", "2024-05-31"))
    pipe = LastValue()
    pipe.predict_df(
        df[:"2024-03"],
        df.loc["2024-04":, ["rain"]],
        prediction_length=2,
        freq="MS",
        aggregate=dict.fromkeys(df, "sum"),
    )
    assert pipe.entities[0]["future_covariates"]["rain"].tolist() == [30, 31]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda df: df[:2], "lacks 2 of the horizon's 4 rows.*first: 2024-01-05 in series 'b'"),
        (lambda df: df.replace({"item_id": {"a": "c"}}), "lacks 2.*2024-01-05 in series 'a'; 2024-01-06"),
        (lambda df: df.assign(timestamp=df["timestamp"] + pd.Timedelta(hours=1)), "lacks 4"),
        (lambda df: pd.concat([df, df[:1]]), "duplicate stamps: 2024-01-05 in series 'a'"),
        (lambda df: df.assign(wind=1), "columns 'wind', for which the history has no values"),
        (lambda df: df.assign(price="high"), "In future_df: The column 'price' must hold numbers"),
        (lambda df: df.assign(timestamp=[4, 5, 4, 5]), "holds integers, but the history's holds dates"),
        (lambda df: df.assign(timestamp=df["timestamp"].dt.tz_localize("UTC")), "have a time zone"),
        (lambda df: df[["timestamp"]], "no covariate"),
        (lambda df: df[:0], "empty"),
    ],
)
def test_bad_future_tables_name_their_cause(history, ahead, change, message):
    with pytest.raises(ValueError, match=message):
        predict(history, change(ahead))
