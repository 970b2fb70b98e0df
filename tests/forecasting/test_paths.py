"""The mean, sample paths and totals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from falcon_x_hf.forecasting.distribution import Distribution
from falcon_x_hf.forecasting.forecast import Forecast
from falcon_x_hf.forecasting.paths.intermittent import steady_rate

LEVELS = np.array([0.01, *np.arange(1, 20) / 20, 0.99])
SCORES = stats.norm.ppf(LEVELS)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def made(history, horizon=12, quantiles=SCORES, non_negative=False):
    """A forecast whose steps all have the same quantiles, by default those of a standard normal."""
    history = np.atleast_2d(history)
    every = np.tile(quantiles, (len(history), horizon, 1))
    whole = Distribution(LEVELS, every, np.full(len(history), non_negative), history)
    return Forecast(every, every[..., 10], LEVELS, distribution=whole)


def test_the_mean_counts_the_tails_and_the_floor():
    assert made(noise(50), quantiles=np.exp(SCORES)).mean == pytest.approx(np.exp(0.5), rel=0.02)
    assert made(noise(50), non_negative=True).mean == pytest.approx(stats.norm.pdf(0), rel=1e-6)
    assert (made(noise(50), quantiles=np.full(21, 0.3)).mean == 0.3).all()


@pytest.mark.parametrize("chance", [0.03, 0.1, 0.3])
def test_the_mean_of_intermittent_demand(pipe, chance):
    random = np.random.default_rng(1)
    demand = (random.random((20, 400)) < chance) * (1 + random.poisson(4, (20, 400)))
    forecasts = pipe(list(demand), 14)
    assert np.mean([forecast.mean for forecast in forecasts]) == pytest.approx(5 * chance, rel=0.15)
    first = forecasts[0]
    paths = first.sample(20_000)
    assert paths.min() >= 0 and paths.mean() == pytest.approx(first.mean.mean(), rel=0.05)
    assert (paths <= first.quantiles[:, -1]).mean() == pytest.approx(0.9, abs=0.01)


def test_only_steady_demand_sets_the_mean():
    random, steps = np.random.default_rng(0), np.arange(364)
    steady = 1.0 * (random.random(364) < 0.3)
    assert steady_rate(steady) == steady.mean()
    assert steady_rate(steady * (steps > 200)) == pytest.approx(0.3, abs=0.06)  # launched late
    assert steady_rate(steady * (steps < 340)) is None
    assert steady_rate(steady * (steps % 7 < 3)) is None
    assert steady_rate(steady * (1 + steps)) is None


def test_paths_match_the_quantiles_whatever_levels_were_asked_for(pipe):
    history = np.exp(noise(2, 100))
    forecast = pipe(history, 6, [0.995, 0.1, 0.62])
    paths = forecast.sample(20_000)
    assert paths.shape == (20_000, 2, 6) and forecast.mean.shape == (2, 6)
    below = (paths[..., None] <= forecast.quantiles).mean(0)
    np.testing.assert_allclose(below, np.broadcast_to([0.995, 0.1, 0.62], below.shape), atol=0.012)
    np.testing.assert_allclose(paths.mean(0), forecast.mean, rtol=0.04)
    np.testing.assert_array_equal(pipe(history, 6, [0.5]).mean, forecast.mean)


@pytest.mark.parametrize(("memory", "expected"), [(0, 0), (0.6, 0.6), (-0.6, -0.6), (1, 0.95)])
def test_steps_depend_on_each_other_as_in_the_history(memory, expected):
    history = signal.lfilter([1], [1, -memory], noise(600))
    history[::37] = np.nan
    paths = made(history).sample(4000)[:, 0]
    assert np.corrcoef(paths[:, 10], paths[:, 11])[0, 1] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("walk", [False, True])
def test_variates_depend_on_each_other_as_in_the_history(walk):
    first, slip, other = noise(3, 300).cumsum(1) if walk else noise(3, 300)
    paths = made([first, 0.2 * slip - first, other]).sample(4000)
    opposed, unrelated = np.corrcoef(paths[..., 5].T)[0, 1:]
    assert opposed < -0.8 and abs(unrelated) < 0.2


def test_more_variates_than_factors_keep_their_spread_and_their_common_part():
    paths = made(noise(60, 200) + noise(200, seed=1), horizon=1).sample(4000)[..., 0]
    np.testing.assert_allclose(paths.std(0), 1, atol=0.06)
    assert np.median(np.corrcoef(paths.T)) == pytest.approx(0.5, abs=0.1)


def test_paths_depend_on_the_seed_and_not_on_the_batch_or_the_unit(pipe):
    one, other = noise(2, 90)
    alone, (neighbour, together, scaled) = pipe(one, 5), pipe([other, one, one * 1e6], 5)
    paths = alone.sample(500, seed=3)
    assert paths.shape == (500, 5)
    np.testing.assert_array_equal(paths, alone.sample(500, seed=3))
    np.testing.assert_allclose(paths, together.sample(500, seed=3), atol=1e-3)
    np.testing.assert_allclose(paths, scaled.sample(500, seed=3) / 1e6, atol=1e-3)
    for unrelated in (alone.sample(500, seed=4), alone.sample(500, seed=None), neighbour.sample(500, seed=3)):
        assert abs(np.corrcoef(paths[:, 0], unrelated[:, 0])[0, 1]) < 0.3


def test_a_long_horizon_carries_on_across_its_blocks():
    forecast = made(noise(500).cumsum(), horizon=600)
    paths = forecast.sample(2000)[:, 0]
    np.testing.assert_allclose(paths.std(0), 1, atol=0.07)
    assert np.corrcoef(paths[:, 255], paths[:, 256])[0, 1] > 0.98
    assert forecast.total().quantiles[0, 18] == pytest.approx(np.quantile(paths.sum(1), 0.9), rel=0.1)


def test_totals_of_independent_normal_steps():
    forecast, inner = made(noise(500), horizon=16), slice(2, -2)
    np.testing.assert_allclose(forecast.total().quantiles[0, inner], 4 * SCORES[inner], atol=0.3)
    np.testing.assert_allclose(forecast.total("sum", [3]).quantiles[0], SCORES, atol=0.01)
    highest = stats.norm.ppf(LEVELS[inner] ** (1 / 3))
    np.testing.assert_allclose(forecast.total("max", [9, 0, 4]).quantiles[0, inner], highest, atol=0.07)
    lowest = forecast.total("min", range(3))
    np.testing.assert_allclose(lowest.quantiles[0, inner], -highest[::-1], atol=0.07)
    assert lowest.mean[0] == pytest.approx(-1.5 / np.sqrt(np.pi), abs=0.03)


@given(
    st.lists(st.sampled_from([0.0, 1.0, 5.0, -2.0, np.nan, np.inf]), min_size=1, max_size=12),
    st.integers(1, 30),
    st.sampled_from([1e-200, 1, 1e200]),
)
@pytest.mark.filterwarnings("error")
def test_any_history_gives_finite_answers(pattern, repeats, unit):
    forecast = made(np.tile([pattern, pattern[::-1]], repeats) * unit, 300, SCORES * unit)
    totals = forecast.total()
    assert np.isfinite(forecast.sample(3)).all() and np.isfinite(forecast.mean).all()
    assert (np.diff(totals.quantiles) >= 0).all()
    np.testing.assert_allclose(totals.mean / unit, forecast.mean.sum(1) / unit, atol=1e-9)


def test_a_variate_without_a_forecast_does_not_spoil_the_others(pipe):
    with pytest.warns(UserWarning, match="no observation"):
        forecast = pipe(np.stack([noise(40), np.full(40, np.nan)]), 4)
    for values in (forecast.mean, forecast.sample(1)[0], forecast.total().quantiles):
        assert np.isfinite(values[0]).all() and np.isnan(values[1]).all()


def test_a_forecast_of_quantiles_alone_has_a_mean_but_no_paths():
    forecast = Forecast(np.array([[4.0, 1.0]]), np.array([2.0]), np.array([0.9, 0.1]))
    assert 2.2 < forecast.mean[0] < 2.5
    with pytest.raises(ValueError, match="only quantiles"):
        forecast.sample(5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.sample(0), "number of paths"),
        (lambda f: f.sample(10**9), "Draw fewer"),
        (lambda f: f.sample(1, seed=-1), "seed"),
        (lambda f: f.total("count"), "set aggregate="),
        (lambda f: f.total("sum", []), "must list steps"),
        (lambda f: f.total("sum", [True, False]), "must list steps"),
        (lambda f: f.total("sum", [12]), "from 0 to 11"),
        (lambda f: f.total("sum", [1, 1]), "repeat"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call(made(noise(30)))
