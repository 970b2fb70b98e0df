"""Seasonal Naive's forecast of totals, as the baseline for a backtest of totals."""

import functools
from collections.abc import Sequence

import numpy as np

from ..results.totals import combine
from . import metrics

_PATHS = 500
_ONE_DEVIATION = 0.8413447460685429  # the level


def naive_totals(
    history: np.ndarray, lag: int, aggregation: str, of_step: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Quantiles `[targets, totals, levels]`, from paths in which each season adds an error to the last."""
    steps = metrics.seasonal_naive(history, len(of_step), lag, [0.5, _ONE_DEVIATION])
    medians, deviations = steps[..., 0], steps[:, 0, 1] - steps[:, 0, 0]
    errors = _unit_errors(len(of_step), lag)
    return np.stack(
        [
            np.quantile(combine(median + deviation * errors, aggregation, of_step), levels, axis=0).T
            for median, deviation in zip(medians, deviations, strict=True)
        ]
    )


@functools.lru_cache(maxsize=2)
def _unit_errors(horizon: int, lag: int) -> np.ndarray:
    """[paths, horizon], in mirrored pairs, so that the median of a sum is the sum of the medians."""
    draws = np.random.default_rng(0).standard_normal((_PATHS, -(-horizon // lag), min(lag, horizon)))
    errors = draws.cumsum(axis=1).reshape(_PATHS, -1)[:, :horizon]
    return np.concatenate([errors, -errors])
