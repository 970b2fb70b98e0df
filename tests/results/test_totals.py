"""Means and totals in tables: from `predict_df`, in backtests, on the command line and on Dask."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stand_in import panel_of

import falcon_x_hf as fx
from falcon_x_hf.cli.main import main
from falcon_x_hf.evaluation.naive_totals import naive_totals
from falcon_x_hf.forecasting import chunks
from falcon_x_hf.forecasting.request import TableRequest
from falcon_x_hf.results.totals import TOTALS_ATTRIBUTE, Totalling


@pytest.fixture
def shops():
    """Shop a sells 10 a day up to 31 January, and shop b sells 3 up to 20 January."""
    days = pd.date_range("2023-11-01", "2024-01-31")
    a, b = (
        pd.DataFrame({"timestamp": days, "target": 10.0}),
        pd.DataFrame({"timestamp": days[:-11], "target": 3.0}),
    )
    return pd.concat([a.assign(item_id="a"), b.assign(item_id="b")], ignore_index=True)


@pytest.fixture
def noisy(shops):
    return shops.assign(target=np.random.default_rng(0).poisson(shops["target"]))


def groups_of(stamps, horizon, freq, indices=None):
    series = panel_of(pd.Series(1.0, stamps))
    return Totalling.of(
        TableRequest(horizon, aggregation="sum", aggregation_indices=indices, aggregation_freq=freq)
    ).periods(series.grid, np.array([0]), series.lengths, [None])


def test_a_total_has_the_usual_columns_and_is_dated_at_the_first_step(pipe, noisy):
    steps = pipe.predict_df(noisy, prediction_length=10, mean=True, own_ends=True)
    total = pipe.predict_df(noisy, prediction_length=10, mean=True, aggregation="sum", own_ends=True)
    assert list(total.columns) == list(steps.columns) and list(steps.columns[-2:]) == ["0.9", "mean"]
    assert total["timestamp"].tolist() == [pd.Timestamp("2024-02-01"), pd.Timestamp("2024-01-21")]
    summed = steps.groupby("item_id")[["mean", "0.1", "0.9"]].sum().reset_index()
    np.testing.assert_allclose(total["mean"], summed["mean"])
    np.testing.assert_allclose(total["predictions"], [100, 30], rtol=0.15)
    assert (total["0.9"] - total["0.1"] < 0.6 * (summed["0.9"] - summed["0.1"])).all()
    one_step = pipe.predict_df(
        noisy, prediction_length=10, aggregation="max", aggregation_indices=[4], own_ends=True
    )
    np.testing.assert_allclose(one_step["0.9"], steps["0.9"][[4, 14]], rtol=1e-3)


def test_each_month_gets_a_row_and_partial_ones_are_marked(pipe, shops):
    table = pipe.predict_df(
        shops, prediction_length=60, aggregation="sum", aggregation_freq="MS", own_ends=True
    )
    assert table["item_id"].tolist() == ["a", "a", "b", "b", "b"]
    assert table["timestamp"].dt.strftime("%m-%d").tolist() == ["02-01", "03-01", "01-21", "02-01", "03-01"]
    assert table["steps"].tolist() == [29, 31, 11, 29, 20]
    assert table["partial"].tolist() == [False, False, True, False, True]
    np.testing.assert_allclose(table["0.9"], [290, 310, 33, 87, 60])


@given(
    st.sampled_from(["D", "B", "6h"]),
    st.sampled_from(["D", "W", "W-WED", "MS", "ME", "QS", "QS-FEB", "QE-NOV", "YS-APR", "YE"]),
    st.integers(0, 400),
    st.integers(1, 400),
)
def test_periods_are_those_of_pandas(step, period, start, horizon):
    stamps = pd.date_range("2019-01-01", periods=2500 + horizon, freq=step)
    origin = 800 + start
    groups = groups_of(stamps[:origin], horizon, period)
    inside = pd.Series(False, stamps)
    inside.iloc[origin : origin + horizon] = True
    expected = inside.resample(period).agg(["sum", "size"]).query("sum > 0")
    assert groups.steps[0].tolist() == expected["sum"].tolist()
    assert groups.partial[0].tolist() == (expected["sum"] < expected["size"]).tolist()


def test_periods_follow_the_local_clock():
    stamps = pd.date_range(end="2024-10-26 23:30", periods=99, freq="30min", tz="Europe/Berlin")
    assert groups_of(stamps, 98, "D").steps.tolist() == [[50, 48]]
    assert groups_of(stamps, 10, "h").steps.tolist() == [[2] * 5]


def test_runs_of_steps_count_from_the_start_of_the_horizon():
    for stamps, freq in ((pd.RangeIndex(9), 4), (pd.date_range("2024-01-01", periods=9), "4D")):
        groups = groups_of(stamps, 10, freq, [1, 2, 9])
        assert groups.of_step.tolist() == [[-1, 0, 0, -1, -1, -1, -1, -1, -1, 1]]
        assert (groups.first.tolist(), groups.partial.tolist()) == ([[0, 8]], [[False, True]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"aggregation": "count"}, "set aggregate= instead"),
        ({"aggregate": "total"}, "set aggregation= instead"),
        ({"aggregate": "sum", "aggregation_freq": "MS"}, 'needs aggregation="sum"'),
        ({"aggregation_indices": [0]}, 'needs aggregation="sum"'),
        ({"aggregation": "sum", "aggregation_freq": "month"}, "must be a period"),
        ({"aggregation": "sum", "aggregation_freq": "h"}, "shorter than a step"),
        ({"aggregation": "max", "explain": True}, "do not add up"),
        ({"mean": "yes"}, "True or False"),
    ],
)
def test_bad_requests(pipe, shops, options, message):
    with pytest.raises(ValueError, match=message):
        pipe.predict_df(shops, **options)


def test_a_large_table_is_streamed_to_the_same_result(pipe, noisy, monkeypatch):
    whole = pipe.predict_df(noisy, mean=True)
    monkeypatch.setattr(chunks, "_CHUNK_VALUES", 1)
    pd.testing.assert_frame_equal(pipe.predict_df(noisy, mean=True), whole)


def test_a_backtest_scores_totals(pipe, noisy):
    options = {"prediction_length": 14, "aggregation": "sum", "aggregation_freq": "W"}
    noisy = noisy.astype({"target": float})
    noisy.loc[91, "target"] = np.nan
    result = fx.backtest(noisy, pipe, windows=1, **options)
    table, sales = result.forecasts.query("item_id == 'a'"), noisy["target"].to_numpy()
    assert table["steps"].tolist() == [4, 7, 3]
    np.testing.assert_array_equal(table["actual"], [sales[78:82].sum(), sales[82:89].sum(), np.nan])
    np.testing.assert_allclose(table["seasonal_naive"][:2], [sales[71:75].sum(), sales[71:78].sum()])
    np.testing.assert_allclose(table["0.9"], pipe.predict_df(noisy[:78], **options)["0.9"], rtol=1e-4)
    errors = (table["actual"] - table["predictions"]).abs() / table["steps"]
    assert result.scores["MASE"][0] == pytest.approx(errors.mean() / np.abs(sales[7:78] - sales[:71]).mean())
    assert "scored as the total over each week" in str(result)


def test_the_band_of_a_naive_total_is_that_of_a_random_walk():
    history = np.array([[0.0, 1, 0, 1, 0]])  # steps of one deviation
    quantiles = naive_totals(history, 1, "sum", np.zeros(3, dtype=int), [0.5, 0.8413])
    np.testing.assert_allclose(quantiles, [[[0, np.sqrt(9 + 4 + 1)]]], rtol=0.08, atol=1e-9)


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--mean --total", {"mean": True, "aggregation": "sum"}),
        ("--total max W", {"aggregation": "max", "aggregation_freq": "W"}),
        ("--total min --total-steps 0 3", {"aggregation": "min", "aggregation_indices": [0, 3]}),
    ],
)
def test_the_command_line(pipe, noisy, tmp_path, monkeypatch, words, options):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("falcon_x_hf.loading.load_pipeline", lambda *_, **__: pipe)
    noisy.to_parquet("in.parquet")
    assert main(f"forecast in.parquet --horizon 9 -o out.parquet {words}".split()) == 0
    expected = pipe.predict_df(noisy, prediction_length=9, **options)
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), expected, check_dtype=False)


def test_the_command_line_tells_the_two_options_apart(capsys):
    assert main(["forecast", "absent.csv", "--horizon", "3", "--aggregate", "MS"]) == 1
    assert "set --total instead" in capsys.readouterr().err
    assert main(["forecast", "absent.csv", "--horizon", "3", "--total", "count"]) == 1
    assert "set --aggregate instead" in capsys.readouterr().err


def test_dask(pipe, noisy):
    dd = pytest.importorskip("dask.dataframe")
    options = {"prediction_length": 20, "mean": True, "aggregation": "sum", "aggregation_freq": "MS"}
    with pytest.importorskip("dask").config.set(scheduler="sync"):
        lazy = fx.predict_dask(dd.from_pandas(noisy, 3), partitions=5, **options)
        found = lazy.compute().sort_values(["item_id", "timestamp"], ignore_index=True)
    pd.testing.assert_frame_equal(found, pipe.predict_df(noisy, **options), check_dtype=False, rtol=1e-4)
    assert lazy.dtypes.astype(str).to_dict() == found.dtypes.astype(str).to_dict()


def test_steps_by_id_cost_pandas_nothing_to_copy(pipe, noisy):
    steps = {name: [0, 2] for name in noisy["item_id"].unique()}
    result = pipe.predict_df(noisy, prediction_length=3, aggregation="sum", aggregation_indices=steps)
    record = result.attrs[TOTALS_ATTRIBUTE]
    assert not any(isinstance(value, dict | list) for value in record.values())
    assert list(Totalling.from_record(record).indices.values()) == list(steps.values())
