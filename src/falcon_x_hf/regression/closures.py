"""Steps at which a series is zero for sure: a flag that means closed, an amount that is zero, or a phase."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .covariates.terms import Covariate
from .smoothing import masked_quantiles, sums_by_key
from .terms import Component
from .timeline import FEWEST_CYCLES, Timeline

_ALWAYS = 0.97
_CHANCE = 1e-3
_FEWEST_OPEN = 8
_TRACE = 1e-3  # of a high value: what a meter shows at night
_HIGH = 0.9  # the quantile that stands for one


def find_closures(values: np.ndarray, covariates: Sequence[Covariate]) -> dict[Component, np.ndarray]:
    """By covariate, the steps [B, T] in a state in which `values` [B, L] were nearly always zero."""
    observed, zero = ~np.isnan(values)[..., None], (values == 0)[..., None]
    closures = {}
    for covariate in covariates if zero.any() else ():
        states = covariate.values == (covariate.kind != "number")  # such as no sunlight
        if covariate.kind == "flag":
            states = np.concatenate([states, covariate.values == 0], -1)
        past = states[:, : values.shape[1]]
        steps, zeros = (past & observed).sum(1), (past & zero).sum(1)
        elsewhere = observed.sum(1) - steps
        usual = (zero.sum(1) - zeros) / np.maximum(elsewhere, 1)
        closed = (steps >= 2) & (elsewhere >= _FEWEST_OPEN) & (zeros >= _ALWAYS * steps)
        closed &= (usual < 0.5) & (usual**steps < _CHANCE)
        if closed.any():
            closures[covariate.cause] = (states & closed[:, None]).any(-1)
    return closures


class Idle(NamedTuple):
    """The phases at which a history showed no more than a trace."""

    mostly: np.ndarray  # [B, T]
    surely: np.ndarray  # [B, T]: always, and too often for chance
    values: np.ndarray  # [B, L]: the history, with zero for its traces if it has such phases


def idle_phases(values: np.ndarray, timeline: Timeline) -> Idle:
    phase, sizes = timeline.phase[: timeline.length], np.abs(values)
    if timeline.cycle == 1 or not (is_trace := sizes <= _TRACE * masked_quantiles(sizes, (_HIGH,))[0]).any():
        never = np.zeros((len(values), timeline.total), dtype=bool)
        return Idle(never, never, values)
    steps, traces = (sums_by_key(x, phase, timeline.cycle) for x in (~np.isnan(values), is_trace))
    mostly = (steps >= FEWEST_CYCLES) & (traces >= _ALWAYS * steps)
    usual = ((traces * ~mostly).sum(1, keepdims=True) + 1) / ((steps * ~mostly).sum(1, keepdims=True) + 1)
    surely = mostly & (traces == steps) & (usual < 0.5) & (usual**steps < _CHANCE)
    values = np.where(is_trace & mostly.any(1, keepdims=True), 0.0, values)
    return Idle(mostly[:, timeline.phase], surely[:, timeline.phase], values)
