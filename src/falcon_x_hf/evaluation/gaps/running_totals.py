"""Keeps a running total, such as a meter's reading, from falling in its filled steps."""

import numpy as np

_MIN_RISES = 10  # fewer may all be rises by chance
_RISES_PER_RESET = 100  # a total that falls more rarely than this has only been reset or corrected


def is_running_total(observed: np.ndarray) -> bool:
    """Whether the values, with NaN in their gaps, often rise and hardly ever fall."""
    changes = np.diff(observed[~np.isnan(observed)])
    rises = int(np.count_nonzero(changes > 0))
    falls = int(np.count_nonzero(changes < 0))
    return rises >= max(_MIN_RISES, _RISES_PER_RESET * falls)


def without_falls(filled: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Make the `filled` values rise from the reading before each gap to the one after it."""
    result = filled.copy()
    is_estimate = np.isnan(observed) & ~np.isnan(filled)
    readings = np.pad(observed, 1, constant_values=np.nan)
    for start, end in np.flatnonzero(np.diff(is_estimate, prepend=False, append=False)).reshape(-1, 2):
        result[start:end] = _rising(readings[start], filled[start:end], readings[end + 1])
    return result


def _rising(before: float, estimates: np.ndarray, after: float) -> np.ndarray:
    """One gap's `estimates`, between the readings `before` and `after` it. Either is NaN at a series' end."""
    if np.isnan(before) or np.isnan(after):
        return np.fmin(np.fmax(np.sort(estimates), before), after)
    if after < before:  # the total was reset within the gap
        return estimates
    # The readings tell how much was added, and the estimates how it was spread over the steps.
    added = np.diff(np.r_[before, estimates, after]).clip(0).cumsum()
    return np.minimum(before + (after - before) * added[:-1] / (added[-1] or 1), after)
