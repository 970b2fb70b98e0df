"""Known covariates as people fill them in."""

import numpy as np
import pandas as pd
import pytest

from falcon_x_hf.forecasting.inputs import read_entity
from falcon_x_hf.regression.batches import SeriesReader
from falcon_x_hf.regression.calendars.option import Holidays
from falcon_x_hf.regression.covariates.reading import read_covariate

SIZES = [(0, 120), (1, 400), (2, 800)]  # a seed and a length


def entity(target, column, horizon, freq="D"):
    return {
        "target": target[:-horizon],
        "start": "2022-01-03",
        "freq": freq,
        "past_covariates": {"x": column[:-horizon]},
        "future_covariates": {"x": column[-horizon:]},
    }


def typed(target, column, horizon, freq="D"):
    """The covariate as the stage gets it."""
    item = read_entity(entity(target, column, horizon, freq), 0, horizon)
    (covariate,) = SeriesReader(8192, horizon, Holidays()).batches([(item, 0)])[0].covariates
    return covariate.values[0].squeeze(), covariate.unknown[0]


def noisy(expected, rng):
    return expected * (1 + 0.02 * rng.standard_normal(len(expected)))


@pytest.mark.parametrize(
    ("past", "coming"),
    [
        (("no", "yes"), ("No", "Yes")),
        (("no", "yes"), (" FALSE", "true ")),
        (("N", "Y"), (False, True)),
        ((0, 1), ("no", "YES")),
        ((False, True), ("off", "1.0")),
        ((None, "yes"), ("no", 1)),
        ((np.nan, 1), (" ", "Ja")),
        (("Basic", "TV  spot \u00e9"), ("basic", "tv spot E\u0301")),
        (("10", "20"), (10, 20.0)),
    ],
)
def test_spellings_are_folded_between_history_and_plan(past, coming):
    on = np.random.default_rng(0).random(114) < 0.3
    column = np.array([(past if step < 100 else coming)[int(flag)] for step, flag in enumerate(on)], object)
    values, unknown = typed(100 + 50.0 * on, column, 14)
    assert (values == on).all() and not unknown.any()


def test_letters_among_other_labels_stay_apart():
    item = read_entity({"target": np.ones(5), "past_covariates": {"x": list("nfyts")}}, 0, None)
    assert len(set(read_covariate(item, 0, "x", 5))) == 5


@pytest.mark.parametrize(("seed", "length"), SIZES)
@pytest.mark.parametrize("amounts", [[1], [0.2], [10, 20, 30], [-5, -10]])
@pytest.mark.parametrize(("share", "days"), [(0.12, 1), (0.2, 7), (0.6, 1)])
def test_in_a_column_of_events_empty_means_none(seed, length, amounts, share, days):
    rng = np.random.default_rng(seed)
    events = np.repeat((rng.random(length) < share) * rng.choice(amounts, length), days)[:length]
    sales = noisy(np.resize([90, 95, 100, 100, 120, 140, 60], length) * (1 + events / amounts[-1] / 2), rng)
    values, unknown = typed(sales, np.where(events == 0, np.nan, events), 14)
    assert (values == events).all() and not unknown.any()


@pytest.mark.parametrize(("seed", "length"), SIZES)
@pytest.mark.parametrize("kind", ["lost", "mostly lost", "weekly", "late", "only with a sale"])
def test_an_empty_reading_is_no_zero(seed, length, kind):
    rng, steps = np.random.default_rng(seed), np.arange(length)
    reading = 20 + 5 * np.sin(steps / 9) + 0.3 * rng.standard_normal(length)
    empty = {"weekly": steps % 7 != 6, "late": steps < 0.6 * length, "lost": rng.random(length) < 0.3}.get(
        kind, rng.random(length) < 0.7
    )
    load = noisy(np.resize([1, 1, 1, 1, 1, 0.8, 0.6], length) * 5 * reading, rng)
    values, _ = typed(
        load * ~empty if kind == "only with a sale" else load, np.where(empty, np.nan, reading), 7
    )
    assert values.min() > 13


@pytest.mark.parametrize(("seed", "length"), SIZES)
def test_blank_prices_go_back_to_the_usual_one(seed, length):
    rng = np.random.default_rng(seed)
    price = np.where(np.arange(length) // 3 % 9 == seed, 2.0, 3.0)
    price[-14:] = [2, np.nan, np.nan, 2, *[np.nan] * 10]
    values, unknown = typed(rng.random(length), price, 14)
    np.testing.assert_allclose(values[-14:], np.nan_to_num(price[-14:], nan=3))
    assert ((unknown > 0.5) == np.isnan(price[-14:])).all()


def test_blank_flags_and_categories_take_the_state_that_is_usual_on_that_day():
    rng, is_open = np.random.default_rng(0), np.arange(214) % 7 != 6
    values, _ = typed(100.0 * is_open, np.r_[is_open[:200], [np.nan] * 14], 14)
    assert (values == is_open).all()
    offer = np.r_[rng.choice(["none", "radio", "tv"], 200, p=[0.9, 0.05, 0.05]), ["tv"], [None] * 13]
    values, unknown = typed(rng.random(214), offer, 14)
    assert (values[-13:] == [1, 0, 0]).all() and unknown.tolist() == [0] + [1] * 13


@pytest.mark.parametrize("seed", range(3))
def test_blank_hours_keep_the_daily_cycle_and_short_gaps_are_bridged(seed):
    rng, hours = np.random.default_rng(seed), np.arange(24 * 40)
    usual = 15 + 6 * np.sin(hours * 2 * np.pi / 24)
    actual = usual + 3 * np.sin(hours / 23 + seed)
    planned = np.where((hours >= len(hours) - 200) | (hours == len(hours) - 220), np.nan, actual)
    values, unknown = typed(rng.random(len(hours)), planned, 240, "h")
    assert abs(values[-220] - actual[-220]) < 0.2 and unknown[20] < 0.01
    assert np.corrcoef(values[-48:], usual[-48:])[0, 1] > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_weather_for_a_week_of_a_month_gives_the_usual_load_and_a_wider_band(pipe, seed):
    rng, days = np.random.default_rng(seed), pd.date_range("2022-01-01", periods=820 + 90 * seed)
    usual = 10 - 10 * np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365.25)
    temperature = usual + np.convolve(rng.normal(0, 2, len(days) + 2), [1, 1, 1], "valid")
    temperature[-30:-23] = usual[-30:-23] - 8
    table = pd.DataFrame({"timestamp": days, "target": noisy(200 - 4 * temperature, rng), "x": temperature})
    plan = table[-30:].drop(columns="target")
    plan.iloc[7:, 1] = np.nan
    forecast = pipe.predict_df(table[:-30], plan, prediction_length=30)
    assert abs(forecast["predictions"][-18:].mean() / (200 - 4 * usual[-18:]).mean() - 1) < 0.06
    band = forecast["0.9"] - forecast["0.1"]
    assert (
        0.7 < band[-18:].mean() / (2.56 * 4 * 2 * 3**0.5) < 1.4 and band[:7].mean() < 0.5 * band[-18:].mean()
    )


@pytest.mark.parametrize("in_context", [True, False])
@pytest.mark.parametrize("spelling", ["blank", "case", "price"])
def test_tables_get_the_right_sales(pipe, spelling, in_context):
    rng = np.random.default_rng(0)
    on = np.r_[rng.random(286) < 0.12, np.arange(14) == 0]
    column = {"blank": np.where(on, 1, np.nan), "case": np.where(on, "yes", "no"), "price": 3.0 - on}[
        spelling
    ]
    expected = 100 + 80.0 * on
    table = pd.DataFrame({"timestamp": pd.date_range("2024-01-01", periods=300), "x": column})
    plan = table[-14:]
    if spelling != "blank":
        plan = plan.assign(x=plan["x"].str.title() if spelling == "case" else plan["x"].where(on[-14:]))
    history = table.assign(target=noisy(expected, rng))[:-14]
    forecast = pipe.predict_df(history, plan, prediction_length=14, in_context=in_context)
    np.testing.assert_allclose(forecast["predictions"], expected[-14:], rtol=0.08)
