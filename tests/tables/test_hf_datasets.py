"""A `datasets.Dataset` gives what the same table does in pandas."""

import numpy as np
import pandas as pd
import pytest
from datasets import ClassLabel, Dataset, DatasetDict, IterableDatasetDict, Sequence
from stand_in import LastValue

import falcon_x_hf as fx
from falcon_x_hf.finetuning.user_data import open_entities
from falcon_x_hf.forecasting.inputs import read_entity


def long_table(length=40):
    rng = np.random.default_rng(length)
    return pd.DataFrame(
        {
            "id": np.repeat(["a", "b"], length),
            "timestamp": np.tile(pd.date_range("2024-01-01", periods=length, unit="us"), 2),
            "target": 1e6 + rng.random(2 * length),  # which float32 would round
            "price": rng.random(2 * length),
        }
    )


def by_series(table):
    return Dataset.from_dict(table.groupby("id").agg(list).reset_index().to_dict("list"))


FORMS = {
    "long": Dataset.from_pandas,
    "as loaded": lambda table: DatasetDict(train=Dataset.from_pandas(table)),
    "formatted": lambda table: (
        Dataset.from_pandas(table[::-1], preserve_index=False).sort("id").with_format("torch")
    ),
    "a row for each series": by_series,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_dataset_gives_the_same_series(form):
    pipe, table = LastValue(), long_table()
    pd.testing.assert_frame_equal(pipe.predict_df(FORMS[form](table)), pipe.predict_df(table))


@pytest.mark.parametrize("form", ["as loaded", "a row for each series"])
def test_every_function_takes_a_dataset(form, pipe, tmp_path):
    table = long_table()
    forecast = pipe.predict_df(table[table["timestamp"] < "2024-02-01"], prediction_length=5)

    def results(data):
        yield pipe.predict_df(data, prediction_length=5)
        yield fx.backtest(data, pipe, prediction_length=5, windows=1).forecasts
        yield fx.score(forecast, data).forecasts
        yield fx.fill_gaps(data, pipe)
        yield fx.detect_anomalies(data, pipe, last=3)
        yield pd.DataFrame(open_entities(data, id_column="id").read(1).targets)
        fx.plot_forecast(forecast, data, path=tmp_path / "report.html")
        yield pd.DataFrame([(tmp_path / "report.html").read_text()])

    for found, expected in zip(results(FORMS[form](table)), results(table), strict=True):
        pd.testing.assert_frame_equal(found, expected)


def test_the_call_and_the_future_take_a_dataset():
    pipe, table = LastValue(), long_table()
    pd.testing.assert_frame_equal(pipe(FORMS["as loaded"](table), 3), pipe(table, 3))
    past, plan = table[table["timestamp"] < "2024-02-07"], table[table["timestamp"] >= "2024-02-07"]
    pipe.predict_df(by_series(past), by_series(plan.drop(columns="target")), prediction_length=3)
    assert pipe.entities[1]["future_covariates"]["price"].tolist() == plan["price"][3:].tolist()


def test_rows_without_an_id_stay_apart():
    rows = by_series(long_table()).remove_columns("id").add_column("kind", ["x", "x"])
    assert LastValue().predict_df(rows, prediction_length=1)["item_id"].tolist() == [0, 1]


def test_what_is_no_table_is_named():
    pipe, long = LastValue(), Dataset.from_pandas(long_table())
    stream = long.to_iterable_dataset()
    for data, cause in (
        (DatasetDict(train=long, test=long), "one of its splits"),
        (stream, "IterableDataset"),
        (IterableDatasetDict(train=stream), "IterableDataset"),
        (Dataset.from_dict({"target": [[1.0, 2.0]]}), "no 'timestamp' list"),
        (Dataset.from_dict({"target": [[1.0, 2.0]], "timestamp": [[1, 2, 3]]}), "3 stamps.*2 values"),
    ):
        for call in (pipe.predict_df, fx.backtest):
            with pytest.raises(ValueError, match=cause):
                call(data)
    with pytest.raises(ValueError, match="row of a long table"):
        next(pipe(stream))


@pytest.mark.parametrize("freq", ["15min", "D", "B", "W-WED", "28D", "MS", "QS", "YS"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_list_of_stamps_dates_a_row(freq, zone):
    stamps = pd.date_range("2021-03-28", periods=50, freq=freq, tz=zone)
    rows = Dataset.from_dict({"timestamp": [list(stamps[:40])], "target": [np.arange(40.0)]})
    for entity in (read_entity(rows[0], 0, None), open_entities(rows).read(0)):
        assert entity.targets.tolist() == [list(range(40))]
        np.testing.assert_array_equal(entity.dates[0](np.arange(50)), stamps.tz_localize(None))


def test_absent_and_unordered_stamps_are_put_on_their_steps():
    steps = np.random.default_rng(0).permutation(np.delete(np.arange(30), [4, 17]))
    stamps = pd.date_range("2024-01-01", periods=30)[steps].strftime("%Y-%m-%d").tolist()
    covariates = {"kind": steps.astype(str), "price": 2 * steps}
    entity = read_entity({"timestamp": stamps, "target": steps, "past_covariates": covariates}, 0, None)
    expected = np.where(np.isin(np.arange(30), [4, 17]), np.nan, np.arange(30))
    np.testing.assert_array_equal([entity.targets[0], entity.covariates["price"] / 2], [expected] * 2)
    assert entity.covariates["kind"][3:6].tolist() == ["3", None, "5"]


def test_listed_stamps_give_the_forecast_of_a_start_and_a_frequency(pipe):
    stamps = pd.date_range("2021-01-01", "2023-12-20")
    values = (
        100 + np.random.default_rng(0).standard_normal(len(stamps)) - 60 * (stamps.strftime("%m%d") == "1225")
    )
    (listed,) = pipe(Dataset.from_dict({"timestamp": [list(stamps)], "target": [values]}), 7, holidays="US")
    dated = pipe({"target": values, "start": "2021-01-01", "freq": "D"}, 7, holidays="US")
    np.testing.assert_allclose(listed.quantiles, dated.quantiles)
    assert listed.median.argmin() == 4
    with pytest.raises(ValueError, match="There are 3 for 2 values"):
        pipe({"target": [1.0, 2.0], "timestamp": list(stamps[:3])})


def promotions(names, labels, first=0, as_lists=False):
    """Rows whose `promo` is numbered in the order of `names`."""
    columns = {
        "timestamp": pd.date_range("2024-01-01", periods=40)[first : first + len(labels)].tolist(),
        "promo": [-1 if label is None else names.index(label) for label in labels],
    } | ({} if first else {"target": [1.5 + at for at in range(len(labels))]})
    if as_lists:
        rows = Dataset.from_list([columns | {"item_id": "a"}])
        return rows.cast_column("promo", Sequence(ClassLabel(names=names)))
    return Dataset.from_dict(columns).cast_column("promo", ClassLabel(names=names))


@pytest.mark.parametrize("as_lists", [False, True])
@pytest.mark.parametrize("transform", [None, dict])
def test_labels_go_by_their_names(as_lists, transform):
    labels, pipe = ["none", "sale", None, "none"] * 3, LastValue()
    past = promotions(["none", "sale"], labels, as_lists=as_lists)
    plan = promotions(["sale", "none"], ["sale", "none"], len(labels), as_lists)
    if transform:
        plan = plan.with_transform(transform)
    pipe.predict_df(past, plan, prediction_length=2)
    assert pipe.entities[0]["past_covariates"]["promo"].tolist() == labels
    assert pipe.entities[0]["future_covariates"]["promo"].tolist() == ["sale", "none"]


def test_labels_go_by_their_names_in_rows_of_arrays():
    row = {
        "target": [1.0, 2.0, 3.0],
        "past_covariates": {"promo": [0, 1, 0]},
        "future_covariates": {"promo": [0]},
    }
    rows, pipe = Dataset.from_list([row]), LastValue()
    for column, names in (("past_covariates", ["none", "sale"]), ("future_covariates", ["sale"])):
        rows = rows.cast_column(column, {"promo": Sequence(ClassLabel(names=names))})
    pipe(rows, 1)
    assert pipe.entities[0]["future_covariates"]["promo"].tolist() == ["sale"]
    assert pipe.entities[0]["past_covariates"]["promo"].tolist() == ["none", "sale", "none"]


def test_a_transform_counts_on_every_route():
    def in_cents(batch):
        return {"timestamp": batch["timestamp"], "target": 100 * np.array(batch["euros"])}

    columns = {"timestamp": pd.date_range("2024-01-01", periods=20).tolist(), "euros": np.arange(20.0) + 0.5}
    table = Dataset.from_dict(columns).with_transform(in_cents)
    rows, pipe = Dataset.from_list([columns]).with_transform(in_cents), LastValue()
    for data in (table, rows):
        assert pipe.predict_df(data, prediction_length=1)["predictions"].tolist() == [1950]
        assert open_entities(data).read(0).targets[0, -1] == 1950
    assert pipe(table, 1)["predictions"].tolist() == [1950]
    assert pipe(rows, 1)[0].median.ravel().tolist() == [1950]
