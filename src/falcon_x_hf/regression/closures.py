"""Finds structural zeros: the states of covariates and the phases of the cycle in which a series is zero."""

from collections.abc import Sequence

import numpy as np

from .covariates.terms import Covariate
from .smoothing import masked_quantiles, sums_by_key
from .terms import Component
from .timeline import FEWEST_CYCLES, Timeline

_NEARLY_ALWAYS = 0.97  # the share of a state's steps that must be zero
_SIGNIFICANCE = 1e-3  # so many zeros must be less likely than this, at the rate of zeros elsewhere
_MIN_OPEN_STEPS = 8  # the observations that are needed outside the state
_TRACE = 1e-3  # up to this share of a high value counts as zero, as what a solar meter shows at night does
_HIGH_QUANTILE = 0.9  # the quantile that stands for a high value


def _is_beyond_chance(zero_rate_elsewhere: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return (zero_rate_elsewhere < 0.5) & (zero_rate_elsewhere**steps < _SIGNIFICANCE)


def _candidate_states(covariate: Covariate) -> np.ndarray:
    """Indicators [rows, steps + horizon, states] of the states that might mean closed."""
    if covariate.kind == "number":
        return covariate.values == 0  # such as no sunlight
    if covariate.kind == "flag":
        return np.concatenate([covariate.values == 1, covariate.values == 0], -1)
    return covariate.values == 1


def find_closures(values: np.ndarray, covariates: Sequence[Covariate]) -> dict[Component, np.ndarray]:
    """Mark, for each covariate, the steps in a state in which `values` [rows, steps] were nearly always zero.

    The masks are [rows, steps + horizon]. Covariates without such a state are left out.
    """
    is_zero = (values == 0)[..., None]
    if not is_zero.any():
        return {}
    observed = ~np.isnan(values)[..., None]
    closures = {}
    for covariate in covariates:
        states = _candidate_states(covariate)
        past_states = states[:, : values.shape[1]]
        steps = (past_states & observed).sum(1)
        zeros = (past_states & is_zero).sum(1)
        steps_elsewhere = observed.sum(1) - steps
        zero_rate_elsewhere = (is_zero.sum(1) - zeros) / np.maximum(steps_elsewhere, 1)
        is_closed = (steps >= 2) & (steps_elsewhere >= _MIN_OPEN_STEPS) & (zeros >= _NEARLY_ALWAYS * steps)
        is_closed &= _is_beyond_chance(zero_rate_elsewhere, steps)
        if is_closed.any():
            closures[covariate.component] = (states & is_closed[:, None]).any(-1)
    return closures


def idle_phases(values: np.ndarray, timeline: Timeline) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the phases of the cycle at which `values` [rows, steps] showed no more than a trace.

    Returns:
        The values, with traces set to zero in the rows that have such phases; a mask [rows, steps + horizon]
        of the phases that were nearly always idle; and one of those that always were, beyond chance.
    """
    never = np.zeros((len(values), timeline.total), dtype=bool)
    if timeline.cycle == 1:
        return values, never, never
    sizes = np.abs(values)
    is_trace = sizes <= _TRACE * masked_quantiles(sizes, (_HIGH_QUANTILE,))[0]
    if not is_trace.any():
        return values, never, never
    phase = timeline.phase[: timeline.length]
    steps = sums_by_key(~np.isnan(values), phase, timeline.cycle)
    traces = sums_by_key(is_trace, phase, timeline.cycle)
    mostly_idle = (steps >= FEWEST_CYCLES) & (traces >= _NEARLY_ALWAYS * steps)
    traces_elsewhere = (traces * ~mostly_idle).sum(1, keepdims=True)
    steps_elsewhere = (steps * ~mostly_idle).sum(1, keepdims=True)
    zero_rate_elsewhere = (traces_elsewhere + 1) / (steps_elsewhere + 1)
    always_idle = mostly_idle & (traces == steps) & _is_beyond_chance(zero_rate_elsewhere, steps)
    values = np.where(is_trace & mostly_idle.any(1, keepdims=True), 0.0, values)
    return values, mostly_idle[:, timeline.phase], always_idle[:, timeline.phase]
