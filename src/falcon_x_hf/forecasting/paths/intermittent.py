"""Demand that is often zero, whose mean lies in the few highest quantiles."""

import numpy as np

from .dependence import wanders

_MIN_ZEROS = 0.25  # Syntetos and Boylan's bound for intermittent demand
_MIN_STEPS = 20
_CHANCE = 0.005  # of taking steady demand for a cycle, or for one that has ended


def is_intermittent(observed: np.ndarray) -> bool:
    return bool(
        len(observed) >= _MIN_STEPS
        and observed.min() == 0 < observed.max()
        and np.mean(observed == 0) >= _MIN_ZEROS
    )


def steady_rate(observed: np.ndarray) -> float | None:
    """The mean of intermittent demand, if it shows no trend, cycle or end that a forecast could use."""
    since_launch = observed[np.argmax(observed > 0) + 1 :]
    return next((float(part.mean()) for part in (observed, since_launch) if _is_steady(part)), None)


def _is_steady(demand: np.ndarray) -> bool:
    if not is_intermittent(demand):
        return False
    sold = (demand > 0).astype(np.float64)
    has_ended = (1 - sold.mean()) ** np.argmax(sold[::-1]) < _CHANCE
    power = np.abs(np.fft.rfft(sold - sold.mean(), 2 * len(sold))) ** 2
    has_cycle = power.max() > power.mean() * np.log(len(power) / _CHANCE)
    return not (has_ended or has_cycle or wanders(sold) or wanders(demand / demand.max()))
