"""Running means and seasonal profiles of many series at once."""

import math

import numpy as np

from .timeline import Timeline


def delayed(values: np.ndarray, steps: int) -> np.ndarray:
    """`values` [B, T, ...] as they were `steps` earlier. The ends are held."""
    return values[:, (np.arange(values.shape[1]) - steps).clip(0, values.shape[1] - 1)]


def running_mean(values: np.ndarray, memory: float) -> np.ndarray:
    """The exponential mean along the steps of `values` [B, T, K], which starts at the first value."""
    keep = 1 - 1 / memory
    means, state = np.empty_like(values), values[:, :1]
    # A cumulative sum of values that are scaled up step by step, in blocks over which that stays finite.
    block = int(400 / -math.log(keep))
    for start in range(0, values.shape[1], block):
        part = values[:, start : start + block]
        decay = keep ** np.arange(1.0, part.shape[1] + 1)[:, None]
        sums = part * (1 / memory / decay)
        sums[:, :1] += state
        np.multiply(np.cumsum(sums, 1, out=sums), decay, out=means[:, start : start + block])
        state = means[:, start + part.shape[1] - 1, None]
    return means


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
    return (values * weights).sum(1, keepdims=True) / np.maximum(weights.sum(1, keepdims=True), 1e-30)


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
    for round_ in range(3):
        mass = sums_by_key(weights, phase, cycle)
        profile = sums_by_key(excess * weights, phase, cycle) / np.maximum(mass, 1e-200)
        if round_ < 2:
            misses = np.abs(excess - profile[:, phase])
            bend = 1.5 * masked_mean(misses, usual) + 1e-12
            weights = usual * bend / np.maximum(misses, bend)
    return profile
