"""Forecasts that a person would see to be wrong at a glance."""

import numpy as np
import pytest
from made_up import entity, error, noisy, week
from scipy.signal import lfilter

seeds = pytest.mark.parametrize("seed", range(2))


@seeds
def test_a_flag_seen_twice_counts(pipe, seed):
    flag = np.isin(np.arange(379), [100, 250, 370])
    expected = week(379) * (1 + 2 * flag)
    forecast = pipe(entity(noisy(expected, seed), 14, event=flag), 14)
    assert 0.8 < forecast.median[5] / expected[370] < 1.15 and error(forecast, expected) < 6


@seeds
def test_a_growing_shop_sells_nothing_when_closed(pipe, seed):
    is_open = np.random.default_rng(seed).random(414) > 0.05
    is_open[[403, 409]] = False
    expected = week(414) * np.linspace(0.5, 3, 414) * is_open
    forecast = pipe(entity(noisy(expected, seed), 14, open=is_open * 1), 14)
    assert not forecast.quantiles[~is_open[-14:]].any() and error(forecast, expected) < 9


@seeds
def test_a_promotion_scales_with_a_declining_level(pipe, seed):
    promotion = np.random.default_rng(seed).random(514) < 0.15
    promotion[-10:-6] = True
    expected = week(514) * np.geomspace(8, 0.7, 514) * (1 + promotion)
    assert error(pipe(entity(noisy(expected, seed), 14, promotion=promotion), 14), expected) < 5


@seeds
def test_clouds_scale_with_the_sun(pipe, seed):
    shocks = lfilter([0.45], [1, -0.9], np.random.default_rng(seed).standard_normal(1008))
    cloud = 1 / (1 + np.exp(-1.5 * shocks))
    expected = 500 * np.maximum(np.sin((np.arange(1008) - 6) * np.pi / 12), 0).round(6) * (1 - 0.8 * cloud)
    forecast = pipe(entity(noisy(expected, seed), 48, "h", cloud=cloud), 48)
    assert (
        error(forecast, expected) < 0.1 * expected.mean() and forecast.median[expected[-48:] == 0].max() < 5
    )


@seeds
def test_a_river_follows_the_rain_late_and_slowly(pipe, seed):
    rng = np.random.default_rng(seed)
    rain = rng.exponential(10, 814) * (rng.random(814) < 0.25)
    rain[-11] = 30
    expected = 2 + lfilter([0, 0, 1], [1, -0.8], rain)
    flow = noisy(expected, seed)
    assert error(pipe(entity(flow, 14, rain=rain), 14), expected) < 0.25 * error(
        pipe(entity(flow, 14), 14), expected
    )


@pytest.mark.parametrize(("length", "allowed"), [(730, 4), (380, 7)])
@seeds
def test_the_year_shows_from_one_year_of_history(pipe, seed, length, allowed):
    expected = week(length + 182) + 30 * np.sin(2 * np.pi * np.arange(length + 182) / 365.25 + 2 * seed)
    assert error(pipe(entity(noisy(expected, seed), 182), 182), expected) < allowed


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("past", ["wave", "unit"])
def test_huge_old_values_do_not_flatten_the_present(pipe, past, dated):
    expected, steps = week(614, 20), np.arange(614)
    factor = 1 + 1000 * (np.exp(-(((steps - 235) / 25) ** 2)) if past == "wave" else steps < 400)
    inputs = entity(noisy(expected * factor), 14)
    assert error(pipe(inputs if dated else inputs["target"], 14), expected) < 1.5


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("shift", [0, -100])
def test_the_week_survives_one_huge_value(pipe, shift, dated):
    values = noisy(week(379)) + shift
    values[183] = 10_000
    inputs = entity(values, 14)
    assert error(pipe(inputs if dated else inputs["target"], 14), week(379) + shift) < 4
