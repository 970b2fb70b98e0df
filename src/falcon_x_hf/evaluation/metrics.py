"""Forecast scores and the Seasonal Naive baseline, as GIFT-Eval defines them.

Time is the last axis of `history` and `actual`, and quantile levels are one more axis after it. NaN in
`history` or `actual` is a missing value and is left out. NaN in a forecast is never left out: it makes
the score NaN, so that failing to forecast cannot improve a score.
"""

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike


def seasonal_scale(history: ArrayLike, season: int) -> np.ndarray:
    """Mean of `|y[t] - y[t - season]|` over the observed pairs: `[..., T]` -> `[...]`, NaN without any."""
    history = _floats(history)
    lag = _usable_season(season, history.shape[-1])
    return _observed_mean(np.abs(history[..., lag:] - history[..., :-lag]))


def seasonal_naive(history: ArrayLike, horizon: int, season: int, levels: ArrayLike) -> np.ndarray:
    """Repeat the last season, with Gaussian bands that widen each season: `[..., T]` -> `[..., H, Q]`.

    Gaps take the value before them, and leading gaps the first value. A series with no value gives NaN.
    """
    history = _floats(history)
    if history.shape[-1] == 0:
        raise ValueError("Seasonal Naive needs at least one step of history, found none.")
    filled = _fill_gaps(history)
    lag = _usable_season(season, filled.shape[-1])
    cycle, position = np.divmod(np.arange(horizon), lag)
    median = filled[..., position - lag]
    sigma = np.sqrt(np.nan_to_num(_observed_mean((filled[..., lag:] - filled[..., :-lag]) ** 2)))
    deviation = sigma[..., None] * np.sqrt(cycle + 1)
    z = np.array([NormalDist().inv_cdf(level) for level in _floats(levels)])
    return median[..., None] + deviation[..., None] * z


def quantile_loss(actual: ArrayLike, quantiles: ArrayLike, levels: ArrayLike) -> np.ndarray:
    """Twice the pinball loss, so the absolute error at level 0.5: `[..., H, Q]`, NaN where `actual` is."""
    actual, quantiles, levels = _floats(actual), _floats(quantiles), _floats(levels)
    _check_shape("quantiles", quantiles, (*actual.shape, len(levels)))
    error = actual[..., None] - quantiles
    return 2 * np.abs(error * ((error <= 0) - levels))


def mase(actual: ArrayLike, median: ArrayLike, scale: ArrayLike) -> float:
    """One flat mean of `|actual - median| / scale`, without the series whose scale is zero or NaN."""
    actual, median, scale = _floats(actual), _floats(median), _floats(scale)
    _check_shape("median", median, actual.shape)
    _check_shape("scale", scale, actual.shape[:-1])
    scale = np.broadcast_to(scale[..., None], actual.shape)
    scored = ~np.isnan(actual) & (scale > 0)
    return _ratio((np.abs(actual - median)[scored] / scale[scored]).sum(), scored.sum())


def crps(actual: ArrayLike, quantiles: ArrayLike, levels: ArrayLike) -> float:
    """Weighted quantile loss: the loss averaged over levels and summed, over the sum of `|actual|`."""
    actual = _floats(actual)
    observed = ~np.isnan(actual)
    loss = quantile_loss(actual, quantiles, levels).mean(axis=-1)
    return _ratio(loss[observed].sum(), np.abs(actual[observed]).sum())


def coverage(actual: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> float:
    """Share of the observed values that lie in the band, its edges included."""
    actual, lower, upper = _floats(actual), _floats(lower), _floats(upper)
    _check_shape("lower", lower, actual.shape)
    _check_shape("upper", upper, actual.shape)
    observed = ~np.isnan(actual)
    inside = np.where(np.isnan(lower) | np.isnan(upper), np.nan, (lower <= actual) & (actual <= upper))
    return _ratio(inside[observed].sum(), observed.sum())


def _floats(values: ArrayLike) -> np.ndarray:
    return np.asarray(values, dtype=np.float64)


def _check_shape(name: str, values: np.ndarray, expected: tuple[int, ...]) -> None:
    # Broadcasting would turn a misplaced axis into a plausible but wrong score.
    if values.shape != expected:
        raise ValueError(f"Expected {name} of shape {expected} to match actual, found {values.shape}.")


def _usable_season(season: int, length: int) -> int:
    if season < 1:
        raise ValueError(f"The season must be at least 1 step, found {season}.")
    return season if season <= length else 1


def _fill_gaps(history: np.ndarray) -> np.ndarray:
    observed = ~np.isnan(history)
    first = observed.argmax(axis=-1, keepdims=True)
    source = np.maximum.accumulate(np.where(observed, np.arange(history.shape[-1]), first), axis=-1)
    return np.take_along_axis(history, source, axis=-1)


def _observed_mean(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis=-1) / (~np.isnan(values)).sum(axis=-1))


def _ratio(total: float, weight: float) -> float:
    return float(total / weight) if weight > 0 else float("nan")
