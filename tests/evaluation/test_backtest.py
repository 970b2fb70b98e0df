import numpy as np
import pandas as pd
import pytest
from stand_in import LastValue

from falcon_x_hf.evaluation.backtest import backtest

DAYS = pd.date_range("2024-01-01", periods=40)


@pytest.fixture
def df():
    """Series a rises by 1 a day, and b by 0.2."""
    steps = np.arange(40.0)
    return pd.DataFrame(
        {
            "item_id": np.repeat(["a", "b"], 40),
            "timestamp": np.tile(DAYS, 2),
            "target": np.r_[steps, steps / 5],
        }
    )


def test_windows_and_their_table(df):
    table = backtest(
        df, LastValue(), prediction_length=2, windows=2, step=3, quantile_levels=[0.25, 0.75]
    ).forecasts
    assert list(table.columns[3:]) == ["cutoff", "predictions", "0.25", "0.75", "seasonal_naive", "actual"]
    first = table[table["item_id"] == "a"]
    assert first["timestamp"].tolist() == DAYS[[35, 36, 38, 39]].tolist()
    assert first["cutoff"].tolist() == DAYS[[34, 34, 37, 37]].tolist()
    assert first["actual"].tolist() == [35, 36, 38, 39]
    assert first["predictions"].tolist() == [34, 34, 37, 37]
    assert first["seasonal_naive"].tolist() == [28, 29, 31, 32]


def test_scores_worked_out_by_hand(df):
    result = backtest(df, LastValue(), prediction_length=3, windows=1, quantile_levels=[0.05, 0.95])
    # The errors are 1, 2 and 3 days' rise, the scale is 7 days', and the band reaches 0.45 above the median.
    assert result.season == 7
    assert result.scores["item_id"].tolist() == ["a", "b"]
    np.testing.assert_allclose(
        result.scores[["MASE", "naive_MASE", "coverage"]], [[2 / 7, 1, 0], [2 / 7, 1, 2 / 3]]
    )
    levels = np.arange(1, 10) / 10
    loss = sum(np.mean(2 * levels * (error + 0.5 - levels)) for error in (1, 2, 3))
    assert result.scores["CRPS"][0] == pytest.approx(loss / (37 + 38 + 39))
    np.testing.assert_allclose(result.summary[["MASE"]], [[2 / 7], [1], [2 / 7]])
    assert result.summary.loc["Falcon-X", "coverage"] == pytest.approx(1 / 3)
    assert "band held 33% of the actual values; 90% is ideal" in str(result)
    assert "lower (better) than Seasonal Naive" in str(result)


def test_only_known_covariates_are_seen_inside_a_window(df):
    pipe = LastValue()
    df = df.assign(price=df["target"], visits=df["target"])
    backtest(df, pipe, prediction_length=2, windows=2, known_covariates=["price"], pooling=False)
    for ((entity, _), _), cut in zip(pipe.calls, (36, 38), strict=True):
        for past in (entity["target"][0], *entity["past_covariates"].values()):
            assert past.tolist() == list(range(cut))
        assert {name: values.tolist() for name, values in entity["future_covariates"].items()} == {
            "price": [cut, cut + 1]
        }


def test_series_that_inform_each_other_share_their_cutoff(df):
    pipe = LastValue()
    backtest(df[:-2], pipe, prediction_length=2, windows=2, cross_learning=True)
    lengths = [[entity["target"].shape[1] for entity in entities] for entities, _ in pipe.calls]
    assert lengths == [[34, 34], [36, 36], [38, 38]]


def test_the_model_cannot_tell_what_follows_the_cutoff(pipe, df):
    df = df.assign(visits=np.random.default_rng(0).normal(size=80))
    changed = df.copy()
    changed.loc[changed["timestamp"] >= DAYS[-4], ["target", "visits"]] = -1e6
    one, other = (backtest(table, pipe, prediction_length=4, windows=2) for table in (df, changed))
    pd.testing.assert_frame_equal(
        one.forecasts.drop(columns="actual"), other.forecasts.drop(columns="actual")
    )
    assert np.isfinite(one.summary).all(axis=None)
    assert other.summary["MASE"].min() > 1000


def test_gaps_and_series_without_a_past_are_left_out_of_the_scores(df):
    df.loc[39, "target"] = np.inf
    df.loc[40:77, "target"] = np.nan
    result = backtest(df, LastValue(), prediction_length=2, windows=1)
    assert result.summary.loc["Falcon-X", "MASE"] == pytest.approx(1 / 7)
    assert result.scores["MASE"].isna().tolist() == [False, True]


def test_short_series(df):
    with pytest.warns(UserWarning, match="1 series are too short for 3 windows.*'b'"):
        result = backtest(df[:50], LastValue(), prediction_length=5, windows=3)
    assert result.forecasts.groupby("item_id")["cutoff"].nunique().tolist() == [3, 1]
    assert backtest(df, LastValue(), prediction_length=6).forecasts["cutoff"].nunique() == 3


@pytest.mark.parametrize(
    ("freq", "season"),
    [
        ("h", 24),
        ("15min", 96),
        ("B", 5),
        ("W", 52),
        ("ME", 12),
        ("QS", 4),
        ("YS", 1),
        ("s", 1),
        ("bh", 8),
        ("BME", 12),
    ],
)
def test_the_season_follows_the_frequency(freq, season):
    series = pd.Series(np.arange(200.0), pd.date_range("2000-01-03", periods=200, freq=freq))
    assert backtest(series, LastValue(), prediction_length=2).season == season


def test_arrays():
    line = np.arange(20.0)
    for data, rows in (
        (line, 1),
        (line.tolist(), 1),
        (np.stack([line, line]), 2),
        ([line, line[:15], line], 3),
    ):
        scores = backtest(data, LastValue(), prediction_length=3).scores
        assert scores["MASE"].tolist() == [2] * rows


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prediction_length": 39}, "at least 42 steps, but the longest has 40"),
        ({"prediction_length": 10, "windows": 4}, "windows= to 3 or fewer"),
        ({"windows": 0}, "windows must be"),
        ({"step": -1}, "step must be"),
        ({"season": 0}, "season must be"),
        ({"gap": -1}, "gap must be"),
        ({"gap": 20}, "at least 47 steps"),
        ({"known_covariates": ["price"]}, "no column 'price'"),
        ({"known_covariates": ["target"]}, "named twice"),
    ],
)
def test_bad_requests(df, options, message):
    with pytest.raises(ValueError, match=message):
        backtest(df, LastValue(), **options)


def test_a_file_is_read_like_its_table(df, tmp_path):
    df.loc[30, "target"] = -999
    df.to_csv(tmp_path / "table.csv", index=False, sep=";", decimal=",")
    options = {"prediction_length": 3, "na_values": [-999], "timezone": "Asia/Tokyo"}
    found = backtest(tmp_path / "table.csv", LastValue(), decimal=",", **options)
    pd.testing.assert_frame_equal(
        found.scores, backtest(df, LastValue(), **options).scores, check_dtype=False
    )
    assert found.forecasts["actual"].isna().sum() == 1
    assert str(found.forecasts["cutoff"].dt.tz) == "Asia/Tokyo"


@pytest.mark.parametrize("given_to", ["call", "pipeline"])
def test_cross_learning_shows_no_window_the_future_of_another(pipe, df, given_to):
    df = df.assign(target=df["target"] + np.random.default_rng(0).normal(size=80))[:-2]  # b ends earlier
    options = {"cross_learning": True}
    if given_to == "pipeline":
        pipe, options = type(pipe)(pipe.model, **options), {}
    changed = df.assign(target=df["target"].mask(df["timestamp"] >= DAYS[34], -50))
    one, other = (
        backtest(own, pipe, prediction_length=2, windows=4, **options).forecasts for own in (df, changed)
    )
    before = one["cutoff"] < DAYS[34]
    assert before.sum() == 10
    np.testing.assert_array_equal(one["0.9"][before], other["0.9"][before])


def test_scores_by_step_and_bias(df):
    result = backtest(df, LastValue(), prediction_length=3, windows=2)
    assert result.by_step["step"].tolist() == [1, 2, 3]
    np.testing.assert_allclose(result.by_step[["MASE", "naive_MASE"]], [[1 / 7, 1], [2 / 7, 1], [3 / 7, 1]])
    np.testing.assert_allclose(result.by_step["bias"], [-2 / (34 + 37), -4 / (35 + 38), -6 / (36 + 39)])
    np.testing.assert_allclose(result.summary["bias"], [-2 / 36.5, -7 / 36.5, -2 / 36.5])
    assert "the medians were 5.5% too low" in str(result)


def test_a_gap_is_forecast_but_not_scored(df):
    pipe = LastValue()
    df = df.assign(price=df["target"])
    result = backtest(df, pipe, prediction_length=2, windows=2, gap=6, known_covariates=["price"])
    first = result.forecasts[:4]
    assert first["cutoff"].tolist() == DAYS[[29, 29, 31, 31]].tolist()
    assert first["timestamp"].tolist() == DAYS[36:].tolist()
    assert first["actual"].tolist() == [36, 37, 38, 39]
    assert first["predictions"].tolist() == [29, 29, 31, 31]
    assert first["seasonal_naive"].tolist() == [29, 23, 31, 25]
    assert result.by_step["step"].tolist() == [7, 8]
    assert pipe.entities[-1]["future_covariates"]["price"].tolist() == (np.arange(32, 40) / 5).tolist()


@pytest.mark.parametrize("options", [{}, {"aggregation_freq": 2}, {"aggregation_indices": [1, 3]}])
def test_totals_start_after_the_gap(df, options):
    result = backtest(
        df[:40], LastValue(), prediction_length=4, windows=1, gap=3, aggregation="sum", **options
    )
    steps = {"aggregation_freq": [[36, 37], [38, 39]], "aggregation_indices": [[37, 39]]}
    steps = np.array(steps[next(iter(options))] if options else [[36, 37, 38, 39]])
    assert result.forecasts["timestamp"][0] == DAYS[36]
    assert result.forecasts["actual"].tolist() == steps.sum(1).tolist()
    np.testing.assert_allclose(result.forecasts["seasonal_naive"], (steps - 7).sum(1))
    np.testing.assert_allclose(result.forecasts["predictions"], 32 * steps.shape[1], rtol=0.01)


@pytest.mark.parametrize("end", ["2024-04-03", "2024-10-30"])
@pytest.mark.parametrize(("freq", "day"), [("h", 24), ("15min", 96)])
def test_cutoffs_keep_the_local_hour(end, freq, day):
    stamps = pd.date_range(end=end, periods=20 * day, freq=freq, tz="Europe/Berlin")
    series = pd.Series(np.arange(20.0 * day), stamps)
    table = backtest(series, LastValue(), prediction_length=day, windows=6).forecasts
    assert table["cutoff"].nunique() == 6 and (table["cutoff"] == table["cutoff"].dt.normalize()).all()
    assert table["actual"].tolist() == series[table["timestamp"]].tolist()
    hourly = backtest(series, LastValue(), prediction_length=day // 24, windows=100).forecasts
    assert hourly["timestamp"].tolist() == stamps[-len(hourly) :].tolist()


def test_a_notebook_shows_the_scores_and_ids_as_text(df):
    page = backtest(df.replace({"a": "<script>"}), LastValue(), prediction_length=3)._repr_html_()
    assert page.count("<table") == 2 and "&lt;script&gt;" in page and "<script>" not in page
