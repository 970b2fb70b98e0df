"""Forecasting by analogy: a new series' quantiles, from the trajectories that similar series took."""

from collections.abc import Sequence

import numpy as np

from ..common.normal import add_normal_error
from .distribution import interpolate_levels, mixture_quantiles

_EMPIRICAL_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)  # the quantile levels that a few trajectories can tell
_ANCHOR_STEPS = 3  # the most steps of a young series by which the trajectories are moved to its level
_LOG_SHIFT = 0.1  # what is added before taking a logarithm, as a share of the median
_MAX_LOG_EXCESS = 3  # on the log scale, the most by which a quantile may exceed every trajectory
_OWN_SCALE_ODDS = 0.03  # the prior odds that a series has a scale of its own, unlike its analogues'
_STRAY_CHANCE = 0.005  # that a value says nothing of its series' scale, as a trial or a part of a period
_OWN_SCALE_SPREAD = 2.0  # of the Cauchy prior on the logarithm of such a scale, around the analogues'


def quantiles_of_new(trajectories: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Forecast a series without a history as its analogues went. The result is [variates, horizon, levels].

    Args:
        trajectories: [analogues, spans, variates, horizon]. A variate that has none gets NaN.
    """
    quantiles = np.full((*trajectories.shape[2:], len(levels)), np.nan)
    for variate in range(len(quantiles)):
        paths = _without_gaps(np.concatenate(trajectories[:, :, variate]))
        if len(paths):
            quantiles[variate] = _follow(np.empty(0), paths, levels, median_error=1 / len(trajectories))
    return quantiles


def quantiles_of_young(
    history: np.ndarray, alone: np.ndarray, trajectories: np.ndarray, weight: float, levels: Sequence[float]
) -> np.ndarray:
    """Blend a young series' forecast with the way its analogues went on.

    The result is a mixture of two readings, weighed by the series' values. Either it is one of its analogues,
    and borrows from them, or it has a scale of its own, and stands alone.

    Args:
        history: [variates, age], the series' steps so far.
        alone: [variates, horizon, levels], its forecast from those alone.
        trajectories: [analogues, spans, variates, age + horizon], how the analogues went over as many steps.
        weight: The share of the analogues in the blend.
    """
    quantiles = alone.copy()
    for variate, values in enumerate(history):
        paths = _without_gaps(np.concatenate(trajectories[:, :, variate]))
        if not len(paths) or np.isnan(values[_anchor(len(values))]).all():
            continue
        own = alone[variate]
        blend = own + weight * np.nan_to_num(_follow(values, paths, levels) - own)
        chance = _chance_of_own_scale(values, paths)
        quantiles[variate] = mixture_quantiles(np.stack([own, blend]), [chance, 1 - chance], levels)
    return quantiles


def _anchor(age: int) -> slice:
    """The latest steps of a young series, which tell its level."""
    return slice(age - min(max(age // 2, 1), _ANCHOR_STEPS), age)


def _are_amounts(values: np.ndarray, paths: np.ndarray) -> bool:
    """Whether sizes compare by ratios. With negative values they compare by differences."""
    return bool(min(paths.min(), np.nanmin(values, initial=0)) >= 0)


def _typical_size(values: np.ndarray) -> float:
    """A positive size in the unit of the `values`, even if most of them are zero."""
    sizes = np.abs(values)
    return float(np.median(sizes) or sizes.mean() or np.finfo(np.float32).tiny)


def _levels_so_far(values: np.ndarray, paths: np.ndarray) -> tuple[float, np.ndarray]:
    """The level of the series with these `values`, and that of each of the `paths` at the same age."""
    anchor = _anchor(len(values))
    return float(np.nanmean(values[anchor])), paths[:, anchor].mean(1)


def _chance_of_own_scale(values: np.ndarray, paths: np.ndarray) -> float:
    """The posterior probability that the series with these `values` is not of the size of the `paths`."""
    level, starts = _levels_so_far(values, paths)
    size = _typical_size(paths)
    if _are_amounts(values, paths):
        shift = _LOG_SHIFT * min(size, level or size)
        offsets = np.log((starts + shift) / (level + shift))
    else:
        offsets = (starts - level) / size
    distance = offsets.mean()
    spread = np.hypot(offsets.std(), _LOG_SHIFT)  # analogues that agree exactly still leave some room
    density_if_alike = np.exp(-((distance / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi))
    density_if_own = _OWN_SCALE_SPREAD / (np.pi * (_OWN_SCALE_SPREAD**2 + distance**2))
    # One value far from the analogues' may be a stray one, but hardly two.
    all_stray = _STRAY_CHANCE ** np.isfinite(values).sum()
    odds = _OWN_SCALE_ODDS / (density_if_alike / density_if_own + all_stray)
    return float(odds / (1 + odds))


def _follow(
    values: np.ndarray, paths: np.ndarray, levels: Sequence[float], median_error: float = 0.0
) -> np.ndarray:
    """The quantiles [horizon, levels] after `values` [age], from the `paths` [paths, age + horizon].

    `median_error` is the uncertainty of the paths' median, as a share of their size.
    """
    age = len(values)
    is_logged = _are_amounts(values, paths)
    shift = _LOG_SHIFT * _typical_size(paths)
    if is_logged:
        paths = np.log(paths + shift)
        values = np.log(values + shift)
    else:
        median_error *= np.abs(paths).mean()

    future = paths[:, age:]
    if age:
        level, starts = _levels_so_far(values, paths)
        future = future + _persistence(starts, future.mean(1)) * (level - starts)[:, None]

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
    paths = paths[np.isfinite(paths).any(1)].astype(np.float64)
    observed = np.isfinite(paths)
    for row in np.flatnonzero(~observed.all(1)):
        paths[row] = np.interp(steps, steps[observed[row]], paths[row, observed[row]])
    return paths
