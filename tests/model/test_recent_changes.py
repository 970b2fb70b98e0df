"""Recent changes that a person would continue by eye. These rest on the bundled weights."""

import numpy as np
import pytest

WEEK = 100 * np.resize([0.9, 0.95, 1.0, 1.05, 1.2, 1.3, 0.6], 379)
seeds = pytest.mark.parametrize("seed", range(2))


def forecast_of(pipe, expected, seed):
    values = expected * (1 + 0.05 * np.random.default_rng(seed).standard_normal(len(expected)))
    return pipe({"target": values[:-14], "start": "2021-03-01", "freq": "D"}, 14)


@seeds
def test_a_level_that_halved_a_week_ago_is_followed(pipe, seed):
    expected = WEEK * np.where(np.arange(379) < 358, 1, 0.5)
    assert np.abs(forecast_of(pipe, expected, seed).median - expected[-14:]).mean() < 7


@seeds
@pytest.mark.parametrize("factor", [0.5, 2])
def test_the_band_holds_a_new_level_and_after_two_weeks_the_median_does(pipe, seed, factor):
    week_old, older = (WEEK * np.where(np.arange(379) < 365 - age, 1, factor) for age in (7, 14))
    low, high = forecast_of(pipe, week_old, seed).quantiles[:, [0, -1]].T
    assert ((low <= week_old[-14:]) & (week_old[-14:] <= high)).all()
    assert np.abs(forecast_of(pipe, older, seed).median / older[-14:] - 1).mean() < 0.1


@seeds
def test_one_odd_last_value_does_not_move_the_level(pipe, seed):
    expected = WEEK * np.where(np.arange(379) == 364, 0.5, 1)
    assert np.abs(forecast_of(pipe, expected, seed).median - expected[-14:]).mean() < 5


@seeds
def test_two_weeks_of_zeros_stay_near_zero(pipe, seed):
    median = forecast_of(pipe, WEEK * (np.arange(379) < 351), seed).median
    assert median.max() < 5  # the best weekday was 130


def test_the_band_holds_steady_growth(pipe):
    values = 10 * 1.15 ** np.arange(37)
    low, high = pipe(values[:28], 9, [0.1, 0.9]).quantiles.T
    assert ((low <= values[28:]) & (values[28:] <= high)).mean() >= 0.8


def test_a_line_of_six_points_goes_on_rising(pipe):
    line = np.arange(10, 70, 5)
    assert np.abs(pipe(line[:6], 6).median - line[6:]).mean() < 2
