import numpy as np
import pandas as pd
import pytest
from stand_in import LastValue

import falcon_x_hf as fx
from falcon_x_hf.files.writing import write_table

DAYS = pd.date_range("2024-01-01", periods=60)


def shops(ids=("007", "=b", "1.50"), stamps=DAYS):
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {"shop": np.repeat(ids, len(stamps)), "day": stamps.take(np.tile(range(len(stamps)), len(ids)))}
    )
    return table.assign(
        sales=random.normal(50, 5, len(table)).round(2), visits=random.normal(9, 1, len(table)).round(2)
    )


def forecast_of(df, steps=10, **options):
    history = df[df["day"] < df["day"].unique()[-steps]]
    return LastValue().predict_df(
        history, id_column="shop", timestamp_column="day", target=None, prediction_length=steps, **options
    )


def assert_same_scores(found, df, **options):
    expected = fx.backtest(
        df,
        LastValue(),
        id_column="shop",
        timestamp_column="day",
        target=None,
        **{"prediction_length": 10, "windows": 1} | options,
    )
    for name in ("summary", "scores", "by_step"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), check_dtype=False)
    return expected


TOTALS = [
    {},
    {"aggregation": "sum"},
    {"aggregation": "max", "aggregation_indices": [2, 3, 7]},
    {"aggregation": "sum", "aggregation_freq": "W"},
]


@pytest.mark.parametrize("options", [*TOTALS, {"mean": True}])
def test_a_forecast_scores_as_its_backtest_does(options):
    df = shops()
    forecast = forecast_of(df, **options)
    before = forecast.copy()
    found = fx.score(forecast, df.sample(frac=1, random_state=0))
    expected = assert_same_scores(found, df, **options)
    pd.testing.assert_frame_equal(found.forecasts, expected.forecasts, check_like=True)
    pd.testing.assert_frame_equal(forecast, before)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("options", TOTALS)
def test_a_forecast_comes_back_from_a_file(tmp_path, suffix, options):
    df, path = shops(), tmp_path / f"forecast.{suffix}"
    write_table(forecast_of(df, **options), path)
    is_whole = options and "aggregation_freq" not in options and suffix != "parquet"
    stated = options | {"prediction_length": 10} if is_whole else {}
    assert_same_scores(fx.score(path, df, **stated), df, **options)


@pytest.mark.parametrize("ids", [("007", "010"), ("1.50", "2.00"), (7, 8), ("=b", "c"), tuple(DAYS[:2])])
def test_ids_that_a_file_respelled(tmp_path, ids):
    df = shops(ids)
    write_table(forecast_of(df), tmp_path / "forecast.csv")
    pd.read_csv(tmp_path / "forecast.csv").to_csv(tmp_path / "again.csv")
    assert_same_scores(fx.score(pd.read_csv(tmp_path / "again.csv"), df), df)


@pytest.mark.parametrize(
    "stamps",
    [
        pd.date_range(end="2024-03-31 06:00", periods=60, freq="h", tz="Europe/Berlin"),
        pd.date_range(end="2024-10-30", periods=60, tz="Europe/Berlin"),
        pd.date_range("2020-01-31", periods=60, freq="ME"),
        pd.period_range("2020-01", periods=60, freq="M"),
        pd.bdate_range("2024-01-01", periods=60),
        pd.Index(np.arange(60) * 5),
    ],
)
def test_stamps_of_any_kind(tmp_path, stamps):
    df = shops(stamps=stamps)
    write_table(forecast_of(df), tmp_path / "forecast.csv")
    assert_same_scores(fx.score(tmp_path / "forecast.csv", df), df)


def test_what_has_not_happened_is_left_out():
    df = shops()
    so_far = df[df["day"] < DAYS[57]]
    found = fx.score(forecast_of(df), so_far)
    assert_same_scores(found, so_far, prediction_length=7)
    assert "left out: 18 of 60 rows" in found.summary.attrs["notes"][0]
    weeks = fx.score(forecast_of(df, aggregation="sum", aggregation_freq="W"), so_far).forecasts
    assert weeks["day"].unique().tolist() == [DAYS[50]]
    assert weeks["actual"][0] == pytest.approx(df["sales"][50:56].sum())


@pytest.mark.parametrize("days", [1, 2, 10])
def test_the_actual_values_alone_give_all_but_the_baseline(days):
    df = shops()
    later = df[df["day"].isin(DAYS[50 : 50 + days])]
    found, whole = (
        fx.score(forecast_of(df), later, freq="D" if days == 1 else None),
        fx.score(forecast_of(df), df[df["day"] < DAYS[49] + pd.Timedelta(days=days + 1)]),
    )
    pd.testing.assert_frame_equal(
        found.scores[["CRPS", "coverage", "bias"]], whole.scores[["CRPS", "coverage", "bias"]]
    )
    assert found.scores[["MASE", "naive_CRPS"]].isna().all(axis=None)
    assert "need the steps before the forecast" in str(found)


def test_a_series_that_the_table_lacks_is_named():
    df = shops()
    with pytest.warns(UserWarning, match="Left out 1 series.*'=b'"):
        found = fx.score(forecast_of(df), df[df["shop"] != "=b"])
    assert_same_scores(found, df[df["shop"] != "=b"])


def test_windows_with_a_cutoff_are_scored_each_from_its_own():
    df, options = shops(), {"windows": 3, "step": 2, "gap": 4}
    windows = fx.backtest(
        df, LastValue(), id_column="shop", target=None, prediction_length=10, **options
    ).forecasts
    assert_same_scores(fx.score(windows, df), df, **options)


def test_other_levels_than_the_deciles():
    df = shops(["a"]).drop(columns="visits").assign(sales=np.arange(60.0))
    found = fx.score(forecast_of(df, 2, quantile_levels=[0.25, 0.75]), df)
    loss = sum(
        np.mean([2 * level * (error + 0.5 - level) for level in (0.25, 0.5, 0.75)]) for error in (1, 2)
    )
    assert found.band == (0.25, 0.75) and found.summary["CRPS"].iloc[0] == pytest.approx(loss / (58 + 59))
    assert "band held" not in str(fx.score(forecast_of(df, 2, quantile_levels=[0.5]), df))


def through_csv(table):
    table.attrs = {}
    return table


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda df: fx.score(df, forecast_of(df)), "The forecast comes first"),
        (
            lambda df: fx.score(forecast_of(df), df[df["day"] < DAYS[50]]),
            "starts at 2024-02-20, and the table",
        ),
        (
            lambda df: fx.score(forecast_of(df), df.assign(shop=df["shop"] + "x")),
            "none of the forecast's series",
        ),
        (lambda df: fx.score(pd.concat([forecast_of(df), forecast_of(df, 5)]), df), 'a column "cutoff"'),
        (lambda df: fx.score(forecast_of(df, freq="2D", aggregate="sum"), df), "2 steps .* Set freq="),
        (lambda df: fx.score(forecast_of(df), df, freq="W", aggregate="sum"), "no step of the table"),
        (lambda df: fx.score(through_csv(forecast_of(df, aggregation="sum")), df), "a step or a total"),
        (
            lambda df: fx.score(through_csv(forecast_of(df, aggregation="sum")), df, aggregation="sum"),
            "how long",
        ),
        (
            lambda df: fx.score(through_csv(forecast_of(df, aggregation="max", aggregation_freq=5)), df),
            "not a sum",
        ),
    ],
)
def test_what_would_be_scored_wrongly_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(shops())
