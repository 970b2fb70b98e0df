import numpy as np
import pytest

from falcon_x_hf.evaluation.metrics import (
    coverage,
    crps,
    mase,
    quantile_loss,
    seasonal_naive,
    seasonal_scale,
)

NAN = np.nan
Z_90 = 1.2815515655446004


def test_scale_skips_pairs_with_a_gap():
    history = [[1, 2, 4, NAN, 10, 3], [NAN] * 6]
    np.testing.assert_allclose(seasonal_scale(history, 2), [(3 + 6) / 2, NAN])


def test_a_season_longer_than_the_history_becomes_one():
    assert seasonal_scale([1, 2, 5], 12) == 2
    np.testing.assert_allclose(seasonal_naive([1, 2, 5], 2, 12, [0.5]), [[5], [5]])


def test_seasonal_naive_repeats_the_filled_season_and_widens():
    forecast = seasonal_naive([NAN, 1, 4, NAN], 3, 2, [0.5, 0.9])  # filled: 1, 1, 4, 4
    np.testing.assert_allclose(forecast[:, 0], [4, 4, 4])
    np.testing.assert_allclose(forecast[:, 1], 4 + 3 * Z_90 * np.sqrt([1, 1, 2]))


def test_seasonal_naive_on_one_value_and_on_none():
    forecast = seasonal_naive([[7], [NAN]], 2, 1, [0.1, 0.9])
    np.testing.assert_array_equal(forecast, [np.full((2, 2), 7), np.full((2, 2), NAN)])


def test_quantile_loss_weighs_the_two_sides():
    loss = quantile_loss([10, 0], [[8, 8], [2, 2]], [0.1, 0.5])
    np.testing.assert_allclose(loss, [[0.4, 2], [3.6, 2]])


def test_mase_is_one_flat_mean_without_gaps_and_zero_scales():
    actual = [[1, 2], [6, NAN], [9, 9], [9, 9]]
    assert mase(actual, np.zeros((4, 2)), [1, 2, 0, NAN]) == pytest.approx((1 + 2 + 3) / 3)


def test_crps_is_weighted_by_the_observed_magnitude():
    quantiles = [[8, 8], [0, 0], [2, 2]]
    assert crps([10, NAN, 0], quantiles, [0.1, 0.5]) == pytest.approx((1.2 + 2.8) / 10)


def test_coverage_counts_the_edges():
    assert coverage([0, 1, 2, NAN], np.zeros(4), np.ones(4)) == pytest.approx(2 / 3)


def test_a_missing_forecast_spoils_the_score():
    forecast = np.array([1, NAN])
    assert np.isnan(mase([1, 2], forecast, 1))
    assert np.isnan(crps([1, 2], forecast[:, None], [0.5]))
    assert np.isnan(coverage([1, 2], forecast, forecast))


def test_nothing_to_score_gives_nan():
    assert np.isnan(mase([NAN], [1], 1))
    assert np.isnan(crps([0], [[1]], [0.5]))


def test_shapes_that_would_broadcast_are_refused():
    with pytest.raises(ValueError, match=r"scale of shape \(2,\)"):
        mase(np.ones((2, 2)), np.ones((2, 2)), np.ones((2, 1)))
    with pytest.raises(ValueError, match="quantiles of shape"):
        crps(np.ones(3), np.ones(3), [0.1, 0.5, 0.9])
