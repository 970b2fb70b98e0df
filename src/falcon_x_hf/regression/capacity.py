"""Finds series that level off at a capacity, as a wind farm or a hotel does, and holds forecasts to it."""

from typing import NamedTuple

import numpy as np

_OVERSHOOT_RAMP = (0.005, 0.015)  # a capacity goes from no weight to all between these shares of overshoots
_MIN_STEPS = 1000  # that share is of at least so many steps, since a few overshoots happen by chance
_MARGIN = 0.02  # of the history's range: a plateau is this near the maximum, and an overshoot further up


class Capacity(NamedTuple):
    """The level at which each row of a batch may saturate."""

    limit: np.ndarray  # [rows, horizon]
    weights: np.ndarray  # [rows, 1]: the share that a forecast loses of its excess over the limit

    def take(self, rows: np.ndarray) -> "Capacity":
        return Capacity(self.limit[rows], self.weights[rows])

    def saturate(self, values: np.ndarray) -> np.ndarray:
        """Pull `values` [rows, horizon, levels] that are above the limit down towards it."""
        limit = self.limit[..., None]
        return np.minimum(values, limit) + (1 - self.weights[..., None]) * np.maximum(values - limit, 0)


def find_capacity(remainder: np.ndarray, effect: np.ndarray, cycle: int) -> Capacity:
    """Weigh the history's maximum as a capacity, by how often the effects should have led beyond it.

    This is a predictive check. Each step is predicted from its `effect` [rows, steps + horizon] and the
    `remainder` [rows, steps] of a `cycle` before. Without a capacity, hardly any prediction overshoots the
    maximum, even in a series that grows.
    """
    past_effect, planned_effect = np.split(effect, [remainder.shape[1]], axis=1)
    if not past_effect.any():
        return Capacity(np.full_like(planned_effect, np.inf), np.zeros((len(effect), 1)))
    history = remainder + past_effect
    highest = np.fmax.reduce(history, 1, keepdims=True)
    lowest = np.fmin.reduce(history, 1, keepdims=True)
    predicted = remainder[:, :-cycle] + past_effect[:, cycle:]
    margin = _MARGIN * (highest - lowest)
    overshoots = (predicted > highest + margin) & ~np.isnan(history[:, cycle:])
    # Noise that is larger at low levels overshoots too, as in small counts. But it leaves no plateau.
    on_plateau = history > highest - margin
    evidence = np.minimum(overshoots.sum(1, keepdims=True), on_plateau.sum(1, keepdims=True))
    steps = np.maximum((~np.isnan(history)).sum(1, keepdims=True), _MIN_STEPS)
    weights = np.interp(evidence / steps, _OVERSHOOT_RAMP, (0, 1))

    # A plateau is trusted for as far again as the effects have tested it. So a record storm stays on it,
    # but sales that were alike under one discount can still rise under a deeper one.
    strongest = past_effect.max(1, keepdims=True)
    weakest = np.where(overshoots, past_effect[:, cycle:], np.inf).min(1, keepdims=True, initial=np.inf)
    untested = np.maximum(planned_effect - strongest - np.maximum(strongest - weakest, 0), 0)
    return Capacity(np.where(weights > 0, highest + untested, np.inf), weights)
