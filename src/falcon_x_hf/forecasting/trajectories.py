"""Forecasting by analogy: a new series' quantiles, from the trajectories that similar series took."""

from collections.abc import Sequence

import numpy as np

from ..common.normal import add_normal_error
from .distribution import interpolate_levels

_EMPIRICAL_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)  # the quantile levels that a few trajectories can tell
_ANCHOR_STEPS = 3  # the most steps of a young series by which the trajectories are moved to its level
_LOG_SHIFT = 0.1  # what is added before taking a logarithm, as a share of the median
_MAX_LOG_EXCESS = 3  # on the log scale, the most by which a quantile may exceed every trajectory


def quantiles_by_analogy(
    history: np.ndarray, trajectories: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Forecast a series as its analogues went on. The result is [variates, horizon, levels].

    Args:
        history: [variates, age], the series' steps so far, of which there may be none.
        trajectories: [analogues, spans, variates, age + horizon], how the analogues went over as many steps.

    Returns:
        The quantiles, with NaN for a variate that has no trajectory, or whose latest steps are all gaps.
    """
    variates, age = history.shape
    anchor = slice(age - min(max(age // 2, 1), _ANCHOR_STEPS), age)
    quantiles = np.full((variates, trajectories.shape[-1] - age, len(levels)), np.nan)
    for variate, values in enumerate(history):
        paths = _without_gaps(np.concatenate(trajectories[:, :, variate]))
        if len(paths) and not (age and np.isnan(values[anchor]).all()):
            quantiles[variate] = _variate_quantiles(values, paths, anchor, len(trajectories), levels)
    return quantiles


def _variate_quantiles(
    values: np.ndarray, paths: np.ndarray, anchor: slice, analogues: int, levels: Sequence[float]
) -> np.ndarray:
    """The quantiles [horizon, levels] after `values` [age], from the `paths` [paths, age + horizon]."""
    age = len(values)
    # Sizes compare by ratios, unless there are negative values.
    is_logged = min(paths.min(), np.nanmin(values, initial=0)) >= 0
    shift = _LOG_SHIFT * (np.median(paths) or paths.mean()) + 1e-12
    if is_logged:
        paths = np.log(paths + shift)
        values = np.log(values + shift)

    future = paths[:, age:]
    if age:
        starts = paths[:, anchor].mean(1)
        offsets = np.nanmean(values[anchor]) - starts
        future = future + _persistence(starts, future.mean(1)) * offsets[:, None]
        median_error = 0.0
    else:  # with few analogues and no history, even their median is uncertain
        median_error = (1 if is_logged else np.abs(paths).mean()) / analogues

    empirical = np.quantile(future, _EMPIRICAL_LEVELS, axis=0, method="weibull").T
    quantiles = interpolate_levels(empirical, _EMPIRICAL_LEVELS, levels)
    quantiles = add_normal_error(quantiles, np.median(future, 0)[:, None], median_error, levels)
    if not is_logged:
        return quantiles
    return np.exp(np.minimum(quantiles, future.max() + _MAX_LOG_EXCESS)) - shift


def _persistence(starts: np.ndarray, later: np.ndarray) -> float:
    """The share of a difference at the start that lasts: the slope of the `later` levels on the `starts`.

    It is often well below 1, since a first step may be only a trial, or a part of a period.
    """
    if not np.ptp(starts):
        return 1.0
    return float(np.clip(np.cov(starts, later)[0, 1] / starts.var(ddof=1), 0, 1))


def _without_gaps(paths: np.ndarray) -> np.ndarray:
    """Interpolate the gaps in `paths` [paths, steps], and leave out those that have no value."""
    steps = np.arange(paths.shape[1])
    filled = []
    for path in paths:
        observed = np.isfinite(path)
        if observed.any():
            filled.append(np.interp(steps, steps[observed], path[observed]))
    return np.array(filled)
