"""The ways in which steps are combined into a total."""

from collections.abc import Mapping
from typing import Any

import numpy as np

AGGREGATE_HINT = "To merge the table's rows that fall in one step, set aggregate= instead."
AGGREGATIONS = ("sum", "mean", "last", "max", "min")
LINEAR = ("sum", "mean", "last")  # these totals of means are the means of the totals, and so for effects
_OPERATIONS: dict[str, np.ufunc] = {"sum": np.add, "mean": np.add, "max": np.maximum, "min": np.minimum}


def check_aggregation(aggregation: object) -> str:
    if not isinstance(aggregation, str) or aggregation not in AGGREGATIONS:
        raise ValueError(
            f"aggregation= must be one of {', '.join(AGGREGATIONS)}, found {aggregation!r}. {AGGREGATE_HINT}"
        )
    return aggregation


def check_aggregations(aggregation: Any) -> str | dict[str, str]:
    """One aggregation, or one for each target by its name as text."""
    if isinstance(aggregation, Mapping) and aggregation:
        return {str(target): check_aggregation(kind) for target, kind in aggregation.items()}
    return check_aggregation(aggregation)


def combine(values: np.ndarray, aggregation: str, of_step: np.ndarray) -> np.ndarray:
    """Totals [..., totals] of values [..., steps]. One missing value that counts makes its total missing.

    `of_step` numbers each step's total, in rising order. A step with -1 is in none.
    """
    used = np.flatnonzero(of_step >= 0)
    starts = np.flatnonzero(np.diff(of_step[used], prepend=-1))
    counts = np.diff(starts, append=len(used))
    if aggregation == "last":
        return values[..., used[starts + counts - 1]]
    totals = _OPERATIONS[aggregation].reduceat(values[..., used], starts, axis=-1)
    return totals / counts if aggregation == "mean" else totals


def merge(aggregation: str, earlier: Any, earlier_steps: int, later: Any, later_steps: int) -> Any:
    """The total over two spans in a row, from the total and the number of steps of each."""
    if aggregation == "last" or not earlier_steps:
        return later
    if aggregation == "mean":
        return (earlier_steps * earlier + later_steps * later) / (earlier_steps + later_steps)
    return _OPERATIONS[aggregation](earlier, later)


def total_so_far(observed: np.ndarray, aggregation: str) -> tuple[float, int]:
    """The total of a period's `observed` steps, and how many of them count. Only a sum needs them all."""
    if aggregation == "sum":
        return float(np.where(np.isinf(observed), np.nan, observed).sum()), len(observed)
    observed = observed[np.isfinite(observed)]
    if not len(observed):
        return np.nan, 0
    return float(combine(observed, aggregation, np.zeros(len(observed), dtype=np.int64))[0]), len(observed)


def with_observed(
    totals: np.ndarray, kind: str, of_step: np.ndarray, so_far: float, count: int
) -> np.ndarray:
    """The `totals` [..., totals] of a horizon, with that of `count` observed steps merged into the first."""
    totals[..., 0] = merge(kind, so_far, count, totals[..., 0], int(np.count_nonzero(of_step == 0)))
    return totals
