"""What is done to a drawn window [variates, context + horizon], in place, before the model sees it."""

import numpy as np

from .components import Rng, log_uniform, pick


def add_faults(rng: Rng, history: np.ndarray, gaps: bool, outliers: bool) -> None:
    length, kind = history.shape[1], rng.random()
    rows = slice(None) if rng.random() < 0.5 else int(rng.integers(len(history)))
    if not (gaps if kind < 0.1 else outliers):
        return
    if kind < 0.04:
        history[rows, rng.random(length) < log_uniform(rng, 0.02, 0.5)] = np.nan
    elif kind < 0.08:
        size = int(log_uniform(rng, 1, max(2, length / 4)))
        start = length - size if rng.random() < 0.3 else int(rng.integers(length))
        history[rows, start : start + size] = np.nan
    elif kind < 0.1 and len(history) > 1:  # a variate that began later than the others
        history[rng.integers(len(history)), : int(length * rng.uniform(0.2, 0.95))] = np.nan
    elif kind < 0.11 and length > 64:  # a sensor's error code
        history[rows, rng.integers(length)] += (
            pick(rng, (-1, 1)) * log_uniform(rng, 10, 1000) * np.ptp(np.nan_to_num(history[rows]))
        )


def add_upheaval(rng: Rng, window: np.ndarray, context: int) -> None:
    """A recent change of level or a stop, which mostly lasts; or one odd value, which never does."""
    rows = window if rng.random() < 0.6 else window[rng.integers(len(window)), None]
    history = rows[:, :context]
    low, high = np.fmin.reduce(history, 1, keepdims=True), np.fmax.reduce(history, 1, keepdims=True)
    if not np.isfinite(low).all():
        return
    # Series that take both signs have no zero of their own to shrink towards.
    zero = np.where(low >= 0, 0, low - log_uniform(rng, 0.1, 2) * (high - low))
    kind, factor = rng.random(), log_uniform(rng, 1.15, 3) ** pick(rng, (-1, -1, 1))
    if kind < 0.25:
        start = context - int(log_uniform(rng, 1, 8))
        stop = start + 1
    else:
        age = int(log_uniform(rng, 2.5, max(4.0, min(context / 4, 150))))
        start, stop = context - age, window.shape[1]
        if rng.random() < 0.25:
            stop = start + int(log_uniform(rng, 2, 4 * age + 8))
        factor *= kind > 0.43
    rows[:, start:stop] = zero + factor * (rows[:, start:stop] - zero)


def take_logarithms(window: np.ndarray, context: int) -> None:
    """Positive rows as the in-context stage's log link hands them to the network."""
    for row in window:
        seen = row[:context][np.isfinite(row[:context])]
        if len(seen) and np.nanmin(row) >= 0 and (seen == 0).mean() < 0.2:
            row[:] = np.log(row + 0.05 * np.median(seen))
