"""How a forecast's errors move together, over steps and over variates, judged from the history.

Each variate gets an autoregression. Only the correlations of its forecast errors are used: their sizes and
shapes remain the model's.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..distribution import normal_scores

_MAX_ORDER = 180  # reaches a week back in hourly data
_ORDER_PENALTY = 2.0  # Akaike's
_WANDERING = 0.74  # independent values exceed this KPSS statistic once in a hundred times
_MIN_STEPS = 8
_MAX_FACTORS = 32


class Autoregression(NamedTuple):
    weights: np.ndarray  # [order], of the steps before, the oldest first
    shocks: np.ndarray  # [time]: what it left unexplained in the history; zero where that is unknown


@functools.lru_cache(maxsize=64)
def even_scores(count: int) -> np.ndarray:
    """Normal scores that each stand for the same share of probability."""
    return normal_scores(((np.arange(count) + 0.5) / count).tolist())


def wanders(values: np.ndarray) -> bool:
    """Whether the level moves more than that of independent values would."""
    centred = values - values.mean()
    return bool(np.square(centred.cumsum()).sum() > _WANDERING * len(values) * (centred @ centred))


def fit_autoregression(history: np.ndarray) -> Autoregression:
    """Fitted to ranks, which outliers cannot sway, and to their changes if the level wanders."""
    seen = np.flatnonzero(np.isfinite(history))
    shocks = np.zeros(len(history))
    if len(seen) < 2:
        return Autoregression(np.ones(1), shocks)
    _, which, ties = np.unique(history[seen], return_inverse=True, return_counts=True)
    scores = (np.add.reduceat(even_scores(len(seen)), ties.cumsum() - ties) / ties)[which]
    # Where the history cannot tell, a random walk errs on the side of wide totals.
    integrated = len(seen) < _MIN_STEPS or len(ties) == 1 or wanders(scores)
    values = np.diff(scores) if integrated else scores
    polynomial, left = _burg(values - values.mean(), min(_MAX_ORDER, len(values) // 4))
    shocks[seen[len(seen) - len(left) :]] = left
    if integrated:
        polynomial = np.convolve(polynomial, [1, -1])
    return Autoregression(-polynomial[:0:-1], shocks)


def _burg(values: np.ndarray, max_order: int) -> tuple[np.ndarray, np.ndarray]:
    """Burg's stable lag polynomial, of the order that the penalty favours, and its residuals."""
    forward = backward = residuals = values
    reflections: list[float] = []
    order, cost, negligible = 0, 0.0, 1e-6 * (values @ values)
    for _ in range(max_order):
        forward, backward = forward[1:], backward[:-1]
        if (energy := forward @ forward + backward @ backward) <= negligible:
            break
        reflection = min(max(-2 * (forward @ backward) / energy, -0.99), 0.99)
        forward, backward = forward + reflection * backward, backward + reflection * forward
        reflections.append(reflection)
        cost += len(values) * np.log1p(-(reflection**2)) + _ORDER_PENALTY
        if cost < 0:
            order, cost, residuals = len(reflections), 0.0, forward
    polynomial = np.eye(1, order + 1)[0]
    for lag, reflection in enumerate(reflections[:order], 1):
        polynomial[: lag + 1] += reflection * polynomial[lag::-1]
    return polynomial, residuals


def shared_factors(fits: Sequence[Autoregression]) -> np.ndarray:
    """Loadings [variates, factors] that give the correlations of the variates' shocks."""
    if len(fits) == 1:
        return np.zeros((1, 0))
    shocks = np.stack([fit.shocks for fit in fits])
    shocks /= np.maximum(np.linalg.norm(shocks, axis=1, keepdims=True), 1e-9)
    directions, sizes, _ = np.linalg.svd(shocks, full_matrices=False)
    loadings = (directions * sizes)[:, :_MAX_FACTORS]
    return loadings * np.where(loadings[0] < 0, -1, 1)  # the signs are otherwise the library's choice


def correlated_scores(weights: np.ndarray, shock_blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Standard normal errors of the autoregression, for consecutive blocks of shocks [steps, paths]."""
    order, variance = len(weights), 0.0
    carried = None
    for shocks in shock_blocks:
        # One more path follows a single first shock. Its squares add up to each step's variance.
        errors = np.zeros((order + len(shocks), shocks.shape[1] + 1))
        errors[order:, :-1] = shocks
        if carried is None:
            errors[order, -1] = 1
        else:
            errors[:order] = carried
        for step in range(len(shocks) if order else 0):
            errors[order + step] += weights @ errors[step : order + step]
        variances = variance + np.square(errors[order:, -1]).cumsum()
        carried, variance = errors[len(shocks) :], variances[-1]
        yield errors[order:, :-1] / np.sqrt(variances)[:, None]
