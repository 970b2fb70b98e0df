"""Steps at which a series is zero for sure: a flag that means closed, or a phase such as the night."""

from collections.abc import Sequence

import numpy as np

from .covariates import Covariate
from .features import Cause
from .smoothing import sums_by_key
from .timeline import Timeline

_ALWAYS = 0.97
_CHANCE = 1e-3


def find_closures(values: np.ndarray, covariates: Sequence[Covariate]) -> dict[Cause, np.ndarray]:
    """By covariate, the steps [B, T] in a state in which `values` [B, L] were nearly always zero."""
    observed, zero = ~np.isnan(values)[..., None], (values == 0)[..., None]
    closures = {}
    for covariate in covariates if zero.any() else ():
        if covariate.kind == "number":
            continue
        states = covariate.values == 1
        if covariate.kind == "flag":
            states = np.concatenate([states, covariate.values == 0], -1)
        past = states[:, : values.shape[1]]
        steps, zeros = (past & observed).sum(1), (past & zero).sum(1)
        elsewhere = observed.sum(1) - steps
        usual = (zero.sum(1) - zeros) / np.maximum(elsewhere, 1)
        closed = (steps >= 2) & (elsewhere >= 8) & (zeros >= _ALWAYS * steps)
        closed &= (usual < 0.5) & (usual**steps < _CHANCE)
        if closed.any():
            closures[Cause("covariate", covariate.name)] = (states & closed[:, None]).any(-1)
    return closures


def active_steps(values: np.ndarray, timeline: Timeline) -> np.ndarray:
    """[B, T], False in the phases at which the history `values` [B, L] was nearly always zero."""
    if timeline.cycle == 1 or not (values == 0).any():
        return np.ones((len(values), timeline.total), dtype=bool)
    phase = timeline.phase[: timeline.length]
    steps, zeros = (sums_by_key(x, phase, timeline.cycle) for x in (~np.isnan(values), values == 0))
    return ((steps < 3) | (zeros < _ALWAYS * steps))[:, timeline.phase]
