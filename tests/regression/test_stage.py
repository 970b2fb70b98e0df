"""The in-context stage through the pipeline."""

import datetime
import warnings
import zoneinfo

import datasets
import holidays
import numpy as np
import pandas as pd
import pytest
import torch
from dateutil.easter import easter as reference_easter
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import START, days, entity, error, loss, noisy, week

import falcon_x_hf as fx
from falcon_x_hf.common.notes import collecting_notes
from falcon_x_hf.forecasting.dates import read_dates
from falcon_x_hf.regression.calendars.terms import easter
from falcon_x_hf.regression.covariates.known import MAX_COLUMNS
from falcon_x_hf.regression.smoothing import running_mean


def shop(seed, total=760):
    promotion = np.random.default_rng(seed).random(total) < 0.1
    return noisy(week(total) * (1 + promotion), seed), promotion


def with_holidays(total, country="US", region=None):
    listed = holidays.country_holidays(country, subdiv=region)
    return np.where([day in listed for day in days(total)], 55.0, week(total))


def test_a_holiday_is_found_from_the_dates_alone(pipe):
    expected = with_holidays(1376)  # ends a week after Thanksgiving
    inputs = entity(noisy(expected), 14)
    assert days(1376)[-8] == pd.Timestamp("2024-11-28")
    assert pipe(inputs, 14).median[-8] < 70 < 95 < pipe(inputs["target"], 14).median[-8]


def test_a_region_brings_its_own_holidays(pipe):
    expected = with_holidays(318, "DE", "BY")
    assert days(318)[-7] == pd.Timestamp("2022-01-06")
    inputs = entity(noisy(expected), 10) | {"item_id": 7}
    assert pipe(inputs, 10, holidays="DE").median[-7] > 90
    regional = pipe(inputs, 10, holidays="de-by")
    assert regional.median[-7] < 70
    for same in (["DE", "DE-BY"], {7: "DE-BY"}, {"7": ["DE-BY"], "8": None}):
        np.testing.assert_allclose(pipe(inputs, 10, holidays=same).quantiles, regional.quantiles, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holidays": "Germny"}, r"Unknown country 'Germny'.*DE \(Germany\)"),
        ({"holidays": "DE-BAY"}, "Unknown region 'DE-BAY'.*DE-BY"),
        ({"holidays": 5}, "takes a code"),
        ({"holidays": {"other": "US"}}, "no entry for series 0"),
        ({"holidays": "US", "in_context": False}, "needs the in-context stage"),
        ({"in_context": "no"}, "True or False"),
    ],
)
def test_bad_options_are_named(pipe, options, message):
    with pytest.raises(ValueError, match=message):
        pipe(entity(week(40), 3), 3, **options)


def test_holidays_that_cannot_act_are_not_passed_over(pipe):
    with pytest.raises(ValueError, match="needs dates"):
        pipe(week(40), 3, holidays="US")
    with collecting_notes() as notes:
        pipe(entity(week(40), 3, "QS"), 3, holidays="US")
    assert notes[0].startswith("holidays: not used")


def test_tables_arrays_and_dataset_rows_take_one_path(pipe):
    sales, promotion = shop(0)
    inputs = entity(sales, 14, promotion=promotion)
    table = pd.DataFrame({"timestamp": days(760), "target": sales, "promotion": promotion})
    future = table[-14:].drop(columns="target")
    expected = pipe(inputs, 14, holidays="US").median
    frame = pipe.predict_df(table[:-14], future, prediction_length=14, holidays="US")
    np.testing.assert_allclose(frame["predictions"], expected, rtol=1e-6)
    rows = datasets.Dataset.from_list([inputs | {"start": datetime.datetime.fromisoformat(START)}])
    np.testing.assert_allclose(pipe(rows, 14, holidays="US")[0].median, expected, rtol=1e-6)


def test_the_stage_follows_the_checkpoint_unless_told(pipe, small_config):
    values = shop(0)[0]
    with torch.no_grad():
        alone = pipe.model(torch.from_numpy(values[None, :-7]), prediction_length=7).quantiles[0, :, 10]
    np.testing.assert_allclose(pipe(entity(values, 7), 7, in_context=False).median, alone, rtol=1e-6)
    assert np.abs(pipe(entity(values, 7), 7).median - alone.numpy()).max() > 0.1
    saved = fx.FalconXPipeline(fx.FalconXForForecasting(small_config()))
    default, off, on = (saved(entity(values, 7), 7, in_context=flag).median for flag in (None, False, True))
    assert (default == off).all() and (default != on).any()


@settings(max_examples=10)
@given(st.integers(0, 99), st.sampled_from([5, 30, 130, 400]), st.sampled_from([1e-9, 1e12]))
def test_batch_padding_and_scale_change_nothing(pipe, seed, length, factor):
    sales, promotion = shop(seed, length + 7)
    sales = np.stack([sales, sales[::-1] - 100 * (seed % 2)])
    sales[0, :-7][np.random.default_rng(seed).random(length) < 0.1 * (seed % 3)] = np.nan
    expected = pipe(entity(sales, 7, promotion=promotion), 7).quantiles
    padded = entity(
        factor * np.hstack([np.full((2, 9), np.nan), sales]), 7, promotion=np.r_[np.ones(9), promotion]
    )
    padded["start"] = pd.Timestamp(START) - pd.Timedelta(days=9)
    other, flags = shop(seed + 1, length + 7)
    other[1] = np.nan
    found = pipe([entity(other, 7, promotion=flags), padded, week(50)], 7)[1].quantiles
    np.testing.assert_allclose(found / factor, expected, atol=0.1)


def test_a_shift_moves_the_forecast_of_a_series_with_negative_values(pipe):
    sales, promotion = shop(0)
    low, lower = (pipe(entity(sales - shift, 14, promotion=promotion), 14) for shift in (100, 5000))
    np.testing.assert_allclose(lower.quantiles + 4900, low.quantiles, atol=0.05)


def test_an_undated_series_needs_both_scales_only_if_it_varies_widely(pipe):
    steps = np.random.default_rng(0).normal(size=400)
    narrow, wide = (pipe(100 + spread * steps.clip(-2, 2), 7).log_share for spread in (10, 35))
    assert narrow in (0, 1) and 0 < wide < 1


def test_nothing_after_the_origin_reaches_the_fit_but_known_covariates(pipe):
    sales, promotion = shop(0)
    table = pd.DataFrame(
        {"timestamp": days(760), "target": sales, "promotion": promotion, "visits": sales[::-1]}
    )
    changed = table.copy()
    changed.loc[746:, ["target", "visits"]] *= 50
    options = {"known_covariates": ["promotion"], "windows": 1, "pipe": pipe, "holidays": "US"}
    first, second = (
        fx.backtest(each, prediction_length=14, **options).forecasts for each in (table, changed)
    )
    assert (first["predictions"] == second["predictions"]).all() and (
        first["actual"] != second["actual"]
    ).all()


def test_a_calendar_costs_under_one_percent_where_it_has_no_effect(pipe):
    rng = np.random.default_rng(0)
    actual = noisy(week(828) * np.exp(0.01 * rng.standard_normal((24, 828)).cumsum(1)))
    dated = [entity(values, 28) for values in actual]
    undated = [{"target": each["target"]} for each in dated]
    assert loss(pipe, dated, actual) < 1.01 * loss(pipe, undated, actual)


def test_pooling_teaches_an_item_a_promotion_that_it_never_had(pipe):
    rng = np.random.default_rng(0)
    promotions = rng.random((12, 88)) < 0.1
    promotions[0] = np.arange(88) == 83
    expected = rng.uniform(20, 500, (12, 1)) * np.linspace(1, 1.5, 88) * (1 + promotions)
    items = [entity(y, 8, "W", promotion=flag) for y, flag in zip(noisy(expected), promotions, strict=True)]
    alone, together = (pipe(items, 8, cross_learning=flag)[0] for flag in (False, True))
    assert alone.median[3] / expected[0, 83] < 0.6 and 0.8 < together.median[3] / expected[0, 83] < 1.2


def test_the_band_is_wider_where_an_effect_is_uncertain(pipe):
    flag = np.isin(np.arange(207), [100, 203])
    values = np.random.default_rng(0).standard_normal(207) + 10 * flag
    band = np.ptp(pipe(entity(values, 7, event=flag), 7, [0.1, 0.9]).quantiles, axis=1)
    assert band[3] > 1.25 * np.delete(band, 3).mean()


def test_events_named_in_a_mostly_empty_column_count(pipe):
    event = np.where(np.arange(214) % 23 == 21, "fair", None)
    expected = week(214) + 80 * (event == "fair")
    assert error(pipe(entity(noisy(expected), 14, event=event), 14), expected) < 4


def test_hundreds_of_covariates_meet_a_limit_and_the_real_one_stays(pipe):
    columns = np.random.default_rng(0).standard_normal((400, 307))
    expected = 100 + 10 * columns[399]
    with collecting_notes() as notes:
        forecast = pipe(
            entity(noisy(expected, noise=0.01), 7, **{f"x{n}": x for n, x in enumerate(columns)}), 7
        )
    assert error(forecast, expected) < 2 and f"the {MAX_COLUMNS} columns" in notes[0]


@given(st.data())
def test_odd_series_give_finite_ordered_quantiles_and_no_numeric_warning(pipe, data):
    rng = np.random.default_rng(data.draw(st.integers(0, 999)))
    total = data.draw(st.sampled_from([4, 12, 27, 70, 400]))
    shapes = [rng.poisson(0.1, total), np.arange(total), np.exp(9 * rng.standard_normal(total)), week(total)]
    values = np.array([*shapes, np.full(total, 3.0), np.arange(total) > total - 6], dtype=float)
    values *= data.draw(st.sampled_from([1e-200, 1, -1, 1e200]))
    values[:, 1:][rng.random((6, total - 1)) < data.draw(st.sampled_from([0, 0.5, 0.95]))] = np.nan
    columns = {"same": shapes[3], "wild": shapes[2] * 1e150, "kind": rng.choice(["a", "b", None], total)}
    names = data.draw(st.sets(st.sampled_from(list(columns))))
    freq = data.draw(st.sampled_from(["D", "B", "6h", "7min", "W", "MS", "QS", None]))
    with warnings.catch_warnings(action="error"):
        inputs = entity(values, 3, freq, **{name: columns[name] for name in names})
        quantiles = pipe(inputs, 3, cross_learning=data.draw(st.booleans())).quantiles
    assert np.isfinite(quantiles).all() and (np.diff(quantiles) >= 0).all()


@pytest.mark.parametrize("freq", ["15min", "h", "2D", "B", "W-MON", "MS", "QS", "YS", "SMS", "bh"])
def test_the_dates_of_an_array_are_those_of_pandas(freq):
    expected = pd.date_range("2024-01-01", periods=40, freq=freq)
    np.testing.assert_array_equal(read_dates("2024-01-01", freq, "x")(np.arange(40)), expected)


def test_hours_in_a_zone_follow_its_clock():
    start = datetime.datetime(2024, 3, 31, tzinfo=zoneinfo.ZoneInfo("Europe/Berlin"))
    assert pd.DatetimeIndex(read_dates(start, "H", "x")(np.arange(3))).hour.tolist() == [0, 1, 3]


@pytest.mark.parametrize(
    ("start", "freq"), [("31/01/2024", "D"), (20240131, "D"), ("20240131", "D"), (START, "daily")]
)
def test_a_bad_start_or_frequency_is_named(pipe, start, freq):
    with pytest.raises(ValueError, match=r"The (start|freq) of series 0"):
        pipe({"target": [1, 2, 3], "start": start, "freq": freq})


def test_easter():
    years = np.arange(1600, 2500)
    assert easter(years).view("datetime64[D]").tolist() == [reference_easter(year) for year in years]


def test_the_running_mean_of_a_long_series():
    values = np.random.default_rng(0).standard_normal((1, 5000, 2))
    expected = pd.DataFrame(values[0]).ewm(alpha=1 / 3, adjust=False).mean()
    np.testing.assert_allclose(running_mean(values, 3)[0], expected, atol=1e-9)
