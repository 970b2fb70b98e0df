"""Plans that go beyond the history, and histories that mislead."""

import numpy as np
import pandas as pd
import pytest
from made_up import days, entity, error, noisy, week

from falcon_x_hf.common.notes import collecting_notes

SEEDS = range(3)
BAND = [0.1, 0.5, 0.9]


def bands(pipe, entities, horizon):
    return np.stack([forecast.quantiles for forecast in pipe(entities, horizon, BAND)]).transpose(2, 0, 1)


@pytest.mark.parametrize("prices", [[9, 9.5, 10, 10.5, 11], [9.75, 10.25]])
def test_a_price_cut_goes_on_and_the_band_widens_with_the_distance(pipe, prices):
    entities, plan = [], np.repeat([10, 8, 6], 7)
    for seed in SEEDS:
        price = np.r_[np.random.default_rng(seed).choice(prices, 57).repeat(7), plan]
        entities.append(entity(noisy(week(420) * (price / 10) ** -1.5, seed, 0.03), 21, price=price))
    low, middle, high = (
        (bands(pipe, entities, 21) / (week(21) * (plan / 10) ** -1.5)).reshape(3, -1, 3, 7).mean(-1)
    )
    assert (np.abs(middle - 1) < [0.05, 0.12, 0.25]).all() and (low < 1).all() and (high > 1).all()
    assert (np.diff(high - low) > 0).all()


def test_a_first_cold_snap(pipe):
    entities, cold = [], np.linspace(12, -2, 10)
    for seed in SEEDS:
        mild = 20 + np.convolve(np.random.default_rng(seed).normal(0, 1.2, 192), [1, 1, 1], "valid")
        entities.append(entity(noisy(400 - 12 * np.r_[mild, cold], seed, 0.02), 10, heat=np.r_[mild, cold]))
    low, middle, high = bands(pipe, entities, 10) / (400 - 12 * cold)
    assert np.abs(middle.mean(1) - 1).max() < 0.15 and (low < 1).all() and (high > 1).all()


@pytest.mark.parametrize(("usual", "planned"), [(0, 1), (4.0, 2.0), ("none", "tv"), (None, "fair")])
def test_what_was_never_tried_widens_the_band_and_is_named(pipe, usual, planned):
    column = np.array([usual] * 295 + [planned] * 5)
    with collecting_notes() as notes:
        low, middle, high = bands(pipe, [entity(noisy(week(300), seed), 10, x=column) for seed in SEEDS], 10)
    width = (high - low) / middle
    assert width[:, :5].max() < 0.25 and width[:, 5:].min() > 0.9
    assert any(line.startswith("covariate 'x': never varied") for line in notes)


def test_twins_share_an_effect_and_the_band_is_wider_when_they_part(pipe):
    entities = []
    for seed in SEEDS:
        discount = np.r_[np.random.default_rng(seed).random(397) < 0.15, False, True, False]
        tv = discount | (np.arange(400) == 399)
        entities.append(entity(noisy(100 + 40.0 * tv + 40 * discount, seed, 0.03), 3, tv=tv, off=discount))
    low, middle, high = bands(pipe, entities, 3)
    np.testing.assert_allclose(middle, np.tile([100, 180, 140], (3, 1)), rtol=0.08)
    assert ((high - low)[:, 2] > 2 * (high - low)[:, 1]).all()


def test_a_price_that_hardly_varied_has_no_wild_effect(pipe):
    entities = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        price = np.r_[rng.choice([2.99, 3.0], 100, p=[0.1, 0.9]), 3.6, 2.4]
        entities.append(entity(22 * rng.lognormal(0, 0.3, 102), 2, "W", price=price))
    _, middle, high = bands(pipe, entities, 2)
    assert middle.min() > 11 and middle.max() < 44 and high.max() < 400


@pytest.mark.parametrize("length", [365, 420])
def test_a_year_of_growth_is_no_yearly_cycle(pipe, length):
    expected = 100 + 240 / 365 * np.arange(length + 180)
    for forecast in pipe([entity(noisy(expected, seed, 0.02), 180) for seed in range(6)], 180):
        assert np.abs(forecast.effects.get("calendar", 0)).max() < 0.03 * expected[-1]
        assert abs(forecast.median[-1] / expected[-1] - 1) < 0.15


@pytest.mark.parametrize(("start", "depth"), [(804, 0.2), (430, 0.4), (830, 2)])
def test_what_was_seen_once_in_three_years_does_not_return(pipe, start, depth):
    steps = np.arange(1262)
    expected = week(1262) * (1 + 0.15 * np.sin((steps - 100) / 365.25 * 2 * np.pi))
    expected *= np.interp(steps - start, [0, 10, 70, 170], [1, depth, depth, 1])
    assert error(pipe(entity(noisy(expected, start, 0.04), 120), 120), expected) < 5


def test_an_episode_that_a_covariate_explains_returns_with_it(pipe):
    steps = np.arange(1130)
    campaign = (np.abs(steps - 600) < 40) | (steps > 1110)
    expected = week(1130) * (1 + 0.5 * campaign)
    for forecast in pipe([entity(noisy(expected, seed), 30, campaign=campaign) for seed in SEEDS], 30):
        assert error(forecast, expected) < 5


def test_the_total_of_skewed_noise_stays_near_the_history(pipe):
    histories = np.random.default_rng(0).lognormal(0, 1, (4, 120))
    for history, forecast in zip(histories, pipe(list(histories), 365), strict=True):
        assert 0.75 < forecast.total().median / (365 * history.mean()) < 1.3


@pytest.mark.parametrize("seed", range(2))
def test_a_trace_at_night_counts_as_zero(pipe, seed):
    rng, hours = np.random.default_rng(seed), np.arange(24 * 42)
    sun = np.maximum(np.sin((hours - 6) * np.pi / 12) + 0.4 - hours / 2000, 0)  # the days get shorter
    clear, heat = rng.uniform(0.2, 1, 42).repeat(24), 15 + 8 * sun + rng.normal(0, 3, 42).repeat(24)
    power = noisy(3000 * sun * clear, seed) + rng.uniform(0, 0.01, len(hours))
    forecast = pipe(entity(power, 48, "h", light=sun * clear, heat=heat), 48)
    assert forecast.quantiles[sun[-48:] == 0].max() < 3 and error(forecast, power) < 60


def test_earlier_years_count_for_hours(pipe):
    stamps = pd.date_range("2020-10-01", "2023-12-26 23:00", freq="h")
    day = 200 + 20_000 * np.maximum(np.sin((stamps.hour.to_numpy() - 7) * np.pi / 14), 0)
    christmas = (stamps.month == 12) & (stamps.day == 25)
    expected = day * week(7, 1)[stamps.day_of_week] * np.where(christmas, 0.08, 1)
    entities = [entity(noisy(expected, seed, 0.1), 96, "h") | {"start": stamps[0]} for seed in range(2)]
    for forecast in pipe(entities, 96):
        assert forecast.median[christmas[-96:]].max() < 3000 and error(forecast, expected) < 500


def test_a_yearly_event_that_the_latest_hours_lack_comes_from_earlier_years(pipe):
    date = days(1100).day_of_year.to_numpy().repeat(24)
    fair = date == date[-1]
    expected = (100 + 30 * np.sin(np.arange(len(date)) * np.pi / 12)) * (1 + fair)
    assert error(pipe(entity(noisy(expected), 48, "h", fair=fair), 48), expected) < 8
