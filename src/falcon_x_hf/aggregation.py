"""A request for totals over steps of the horizon, checked before any work is done."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

OPERATIONS: dict[str, np.ufunc] = {"sum": np.add, "max": np.maximum, "min": np.minimum}
AGGREGATE_HINT = "To merge the table's rows that fall in one step, set aggregate= instead."
AGGREGATION_HINT = "For a forecast of the total over several steps, set aggregation= instead."


def check_aggregation(aggregation: object) -> str:
    if not isinstance(aggregation, str) or aggregation not in OPERATIONS:
        raise ValueError(
            f"aggregation= must be one of {', '.join(OPERATIONS)}, found {aggregation!r}. {AGGREGATE_HINT}"
        )
    return aggregation


def chosen_steps(indices: Any, horizon: int) -> np.ndarray:
    """A mask [horizon] of the steps that `aggregation_indices` names; None names all."""
    if indices is None:
        return np.ones(horizon, dtype=bool)
    indices = indices.tolist() if hasattr(indices, "tolist") else indices
    steps = list(indices) if isinstance(indices, Iterable) else []
    if not steps or any(isinstance(step, bool) or not isinstance(step, numbers.Integral) for step in steps):
        raise ValueError(f"aggregation_indices= must list steps as whole numbers, found {indices!r:.60}.")
    if outside := [step for step in steps if not 0 <= step < horizon]:
        raise ValueError(
            f"aggregation_indices= counts the horizon's steps from 0 to {horizon - 1}, found {outside[0]}."
        )
    counts = np.bincount(steps, minlength=horizon)
    if counts.max() > 1:
        raise ValueError(f"aggregation_indices= must not repeat a step, found {counts.argmax()} again.")
    return counts > 0
