"""Conditions a forecast across a gap on the values that were observed around it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...forecasting.distribution import Distribution, interpolate_levels
from ...forecasting.paths.dependence import fit_autoregression

_JITTER = 0.03  # of an error's variance, so that the estimate does not hang on any one neighbour
_DRIFTS = (0, 0.003, 0.03, 0.3, 3, 30)  # the variances that are tried for the level's step, in the same unit
_SPIKE = 3.0  # deviations from the median of its neighbours, at which an error is capped
_NEIGHBOURS = 2  # on each side
_ONE_DEVIATION = (0.1587, 0.5, 0.8413)


def conditional_median(forecast: Distribution, actual: np.ndarray) -> np.ndarray:
    """The median of each step of one variate, given the errors at the steps where `actual` has a value."""
    quantiles = interpolate_levels(forecast.quantiles[0, : len(actual)], forecast.levels, _ONE_DEVIATION)
    median = quantiles[:, 1]
    width = (quantiles[:, 2] - quantiles[:, 0]) / 2
    observed = np.flatnonzero(~np.isnan(actual) & (width > 0))
    if len(observed):
        errors = _without_spikes((actual - median)[observed] / width[observed])
        response = _impulse_response(fit_autoregression(forecast.history[0]).weights, len(actual))
        median = median + width * _expected_errors(errors, observed, response)
    return median.clip(0 if forecast.non_negative[0] else -np.inf)


def _expected_errors(errors: np.ndarray, observed: np.ndarray, response: np.ndarray) -> np.ndarray:
    """The error to expect at every step, by a Gaussian process through the `errors` at the `observed` ones.

    Errors move together as the history's steps do, so those on either side of a gap tell its own. As far as
    they show that the level has moved, a random walk joins the two sides.
    """
    steps = np.arange(len(response))
    deviation = np.sqrt(np.cumsum(response**2))
    lags = observed[:, None] - steps
    loadings = np.where(lags >= 0, response[lags], 0) / deviation[observed, None]  # on each step's shock
    covariance = loadings @ loadings.T + _JITTER * np.eye(len(observed))
    walk = np.minimum.outer(steps, observed) + 1  # a random walk's covariance
    drift = min(_DRIFTS, key=lambda drift: _deviance(errors, covariance + drift * walk[observed]))
    weights = np.linalg.solve(covariance + drift * walk[observed], errors)
    from_shocks = np.convolve(weights @ loadings, response)[: len(steps)] / deviation
    return from_shocks + drift * walk @ weights


def _without_spikes(errors: np.ndarray) -> np.ndarray:
    neighbours = sliding_window_view(np.pad(errors, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    usual = np.median(neighbours, axis=1)
    return errors.clip(usual - _SPIKE, usual + _SPIKE)


def _deviance(errors: np.ndarray, covariance: np.ndarray) -> float:
    """Twice the negative log likelihood. Errors may be larger than the forecast's band, at no cost."""
    squares = errors @ np.linalg.solve(covariance, errors)
    scale = max(squares / len(errors), 1)
    return float(squares / scale + len(errors) * np.log(scale) + np.linalg.slogdet(covariance)[1])


def _impulse_response(weights: np.ndarray, steps: int) -> np.ndarray:
    """The path of an autoregression after one shock of size 1."""
    order = len(weights)
    response = np.eye(1, order + steps, order)[0]
    for step in range(1, steps):
        response[order + step] = weights @ response[step : order + step]
    return response[order:]
