"""What is done to a drawn window [variates, context + horizon], in place, before the model sees it."""

import numpy as np

from .components import Rng, log_uniform, pick

# The share of the corpus's upheavals, after 20 steady steps, that last at least each of these many steps.
_AGES = (1, 2, 4, 8, 16, 32, 64, 4096)
STOPS_LASTING = (1.0, 0.6, 0.31, 0.215, 0.145, 0.105, 0.07, 0.0)
# Of sharp changes of level, nearly half are one odd value, and those that survive a week mostly stay.
CHANGES_LASTING = (1.0, 0.56, 0.3, 0.2, 0.16, 0.138, 0.12, 0.0)
# The slower the series, the longer a change stays. Each of these also holds for slower steps than its own.
DAILY_CHANGES_LASTING = (1.0, 0.52, 0.26, 0.195, 0.168, 0.15, 0.135, 0.0)
MONTHLY_CHANGES_LASTING = (1.0, 0.47, 0.27, 0.235, 0.215, 0.2, 0.17, 0.0)
_STOP_SHARE = 0.35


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


def duration(rng: Rng, lasting: tuple[float, ...], least: int) -> int:
    """The steps that an upheaval lasts in all, given that it has lasted `least`."""
    ages = np.log(_AGES)
    share = rng.random() * np.interp(np.log(least), ages, lasting)
    return int(np.exp(np.interp(share, lasting[::-1], ages[::-1])) + 1e-9)


def add_upheaval(
    rng: Rng, window: np.ndarray, context: int, changes_lasting: tuple[float, ...] = CHANGES_LASTING
) -> None:
    """A recent stop or change of level, which goes on for as long as real ones of its age do."""
    rows = window if rng.random() < 0.6 else window[rng.integers(len(window)), None]
    history = rows[:, :context]
    low, high = np.fmin.reduce(history, 1, keepdims=True), np.fmax.reduce(history, 1, keepdims=True)
    if not np.isfinite(low).all():
        return
    # Series that take both signs have no zero of their own to shrink towards.
    zero = np.where(low >= 0, 0, low - log_uniform(rng, 0.1, 2) * (high - low))
    is_stop, age = rng.random() < _STOP_SHARE, int(log_uniform(rng, 1, min(context / 3, 100) + 1))
    factor = 0 if is_stop else log_uniform(rng, 1.15, 3) ** pick(rng, (-1, -1, 1))
    steps = duration(rng, STOPS_LASTING if is_stop else changes_lasting, age if rng.random() < 0.85 else 1)
    span = slice(context - age, context - age + steps)
    rows[:, span] = zero + factor * (rows[:, span] - zero)


def take_logarithms(window: np.ndarray, context: int) -> None:
    """Positive rows as the in-context stage's log link hands them to the network."""
    for row in window:
        if not np.fmin.reduce(row) >= 0:
            continue
        seen = np.sort(row[:context][np.isfinite(row[:context])])
        if len(seen) and seen[len(seen) // 5] > 0:  # under a fifth are zeros
            row[:] = np.log(row + 0.05 * seen[len(seen) // 2])
