"""Seasonal Naive's forecast of totals, as the baseline for a backtest of totals."""

import functools
import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from ..common.aggregations import combine
from . import metrics

_PATHS = 500
_LEVEL_AT_ONE_DEVIATION = NormalDist().cdf(1)


def naive_totals(
    history: np.ndarray, lag: int, aggregation: str, total_of_step: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Quantiles `[targets, totals, levels]`, from paths in which each season adds an error to the last."""
    horizon = len(total_of_step)
    steps = metrics.seasonal_naive(history, horizon, lag, [0.5, _LEVEL_AT_ONE_DEVIATION])
    medians = steps[..., 0]
    deviations = steps[:, 0, 1] - steps[:, 0, 0]
    quantiles = []
    for median, deviation in zip(medians, deviations, strict=True):
        paths = median + deviation * _unit_errors(horizon, lag)
        quantiles.append(np.quantile(combine(paths, aggregation, total_of_step), levels, axis=0).T)
    return np.stack(quantiles)


@functools.lru_cache(maxsize=4)
def _unit_errors(horizon: int, lag: int) -> np.ndarray:
    """Errors `[paths, horizon]` in mirrored pairs, so that the median of a sum is the sum of the medians."""
    seasons = math.ceil(horizon / lag)
    # The steps come first, so that a longer horizon leaves the errors of the earlier steps as they are.
    draws = np.random.default_rng(0).standard_normal((seasons, min(lag, horizon), _PATHS))
    errors = draws.cumsum(axis=0).reshape(-1, _PATHS)[:horizon].T
    return np.concatenate([errors, -errors])
