"""Running means and seasonal profiles of many series at once."""

import math
from functools import cache, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .timeline import Timeline

_LARGEST_EXPONENT = 400  # that a float64 holds with room to spare
_BEND = 1.5  # mean misses, past which a step loses weight in a profile
_PROFILE_ROUNDS = 3
_MANY_WINDOWS = 400  # for each step of one, from which they are sorted side by side
TINY = 1e-12  # keeps a divisor from zero


def delayed(values: np.ndarray, steps: int) -> np.ndarray:
    """`values` [B, T, ...] as they were `steps` earlier. The ends are held."""
    return values[:, (np.arange(values.shape[1]) - steps).clip(0, values.shape[1] - 1)]


def running_mean(values: np.ndarray, memory: float) -> np.ndarray:
    """The exponential mean along the steps of `values` [B, T, K], which starts at the first value."""
    keep = 1 - 1 / memory
    means, state = np.empty_like(values), values[:, :1]
    # A cumulative sum of values that are scaled up step by step, in blocks over which that stays finite.
    block = int(_LARGEST_EXPONENT / -math.log(keep))
    for start in range(0, values.shape[1], block):
        part = values[:, start : start + block]
        decay = keep ** np.arange(1.0, part.shape[1] + 1)[:, None]
        sums = part * (1 / memory / decay)
        sums[:, :1] += state
        np.multiply(np.cumsum(sums, 1, out=sums), decay, out=means[:, start : start + block])
        state = means[:, start + part.shape[1] - 1, None]
    return means


@cache
def _exchanges(count: int) -> list[tuple[int, int]]:
    """Batcher's odd-even merge sort: the pairs to put in order, one by one, to sort `count` values."""
    powers = [1 << exponent for exponent in range((count - 1).bit_length())]
    return [
        (at, at + gap)
        for run in powers
        for gap in powers[::-1]
        if gap <= run
        for start in range(gap % run, count - gap, 2 * gap)
        for at in range(start, min(start + gap, count - gap))
        if at // (2 * run) == (at + gap) // (2 * run)
    ]


def running_median(values: np.ndarray, reach: int, stride: int = 1) -> np.ndarray:
    """Of each step of `values` [B, T] and `reach` more on both sides, `stride` apart, skipping NaN."""
    edge = np.full((len(values), reach * stride), np.nan)
    padded = np.hstack([edge, values, edge], dtype=np.float32)
    shifts = [slice(start, start + values.shape[1]) for start in range(0, 2 * reach * stride + 1, stride)]
    observed = (~np.isnan(padded)).view(np.int8)
    middle = reduce(np.add, (observed[:, shift] for shift in shifts)) // 2
    if values.size < _MANY_WINDOWS * len(shifts):
        windows = sliding_window_view(padded, 2 * reach * stride + 1, axis=1)[..., ::stride]
        return np.take_along_axis(np.sort(windows), middle[..., None], -1)[..., 0]
    around = [padded[:, shift] for shift in shifts]
    for low, high in _exchanges(len(around)):  # NaN goes to the end, as in a sort
        around[low], around[high] = np.fmin(around[low], around[high]), np.maximum(around[low], around[high])
    return np.take_along_axis(np.stack(around[: reach + 1]), middle[None], 0)[0]


def sums_by_key(values: np.ndarray, key: np.ndarray, size: int) -> np.ndarray:
    """[B, size]: the sums of `values` [B, T] over the steps that share each value of `key` [T]."""
    cells = key + size * np.arange(len(values))[:, None]
    return np.bincount(cells.ravel(), values.ravel(), len(values) * size).reshape(-1, size)


def latest_observed(observed: np.ndarray) -> np.ndarray:
    """For each step of `observed` [B, T], the last observed one up to it, or else the first there is."""
    steps = np.where(observed, np.arange(observed.shape[1]), observed.argmax(1)[:, None])
    return np.maximum.accumulate(steps, 1)


def masked_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[B, 1], and zero where there is no weight. The values must be finite."""
    return (values * weights).sum(1, keepdims=True) / np.maximum(weights.sum(1, keepdims=True), TINY)


def masked_quantiles(values: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """[levels, B, 1]: the nearest order statistics of `values` [B, T], skipping NaN."""
    last = np.maximum((~np.isnan(values)).sum(1, keepdims=True) - 1, 0)
    return np.take_along_axis(np.sort(values, 1), np.rint(last * np.array(levels)).astype(int), 1).T[
        ..., None
    ]


def seasonal_profile(values: np.ndarray, timeline: Timeline, half_life: float | None = None) -> np.ndarray:
    """[B, cycle]: how far each phase of the history `values` [B, L] lies above the cycle around it.

    It is a Huber mean, so that holidays do not bend it. Old cycles lose half their weight in `half_life`.
    """
    length, cycle = timeline.length, timeline.cycle
    if cycle == 1:
        return np.zeros((len(values), 1))
    observed, phase = ~np.isnan(values), timeline.phase[:length]
    values = np.where(observed, values, 0.0)
    first = (np.arange(length) - cycle // 2).clip(0, max(length - cycle, 0))
    totals = np.zeros((2, len(values), length + 1))
    np.cumsum([values, observed], -1, out=totals[..., 1:])
    total, count = totals[..., np.minimum(first + cycle, length)] - totals[..., first]
    excess = values - total / np.maximum(count, 1)
    weights = usual = observed * (
        0.5 ** (np.arange(length)[::-1] / (half_life * cycle)) if half_life else 1.0
    )
    for round_ in range(_PROFILE_ROUNDS):
        mass = sums_by_key(weights, phase, cycle)
        profile = sums_by_key(excess * weights, phase, cycle) / np.maximum(mass, np.finfo(float).tiny)
        if round_ < _PROFILE_ROUNDS - 1:
            misses = np.abs(excess - profile[:, phase])
            bend = _BEND * masked_mean(misses, usual) + TINY
            weights = usual * bend / np.maximum(misses, bend)
    return profile
