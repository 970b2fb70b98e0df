"""Series that are the total of others in the same table, and that a hierarchy would count twice."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..pandas_import import pd
from ..spec import Names

LATEST_STEPS = 12  # at which a total must add up
_ROUNDING = 0.002  # of a total


def find_subtotals(keys: pd.DataFrame, values: np.ndarray, levels: Sequence[Names]) -> np.ndarray:
    """Which series are the sum of the others in the table, or in their group of a level.

    Args:
        keys: A row for each series, with the levels' columns.
        values: `[series, steps]`, with zero for none.
    """
    is_subtotal = np.zeros(len(keys), dtype=bool)
    order = np.argsort(-values.sum(axis=1), kind="stable")
    for level in ((), *levels):
        groups = keys.groupby(list(level) or np.zeros(len(keys)), dropna=False, observed=True).ngroup()
        by_size = pd.DataFrame(values[order], order).groupby(groups.to_numpy()[order])
        sums = by_size.sum().to_numpy()
        sizes = by_size.size().to_numpy()
        ranked = order[np.argsort(groups.to_numpy()[order], kind="stable")]
        firsts = (sizes.cumsum() - sizes)[sizes > 2]
        largest = ranked[firsts]
        is_subtotal[largest] |= _is_total(values[largest], values[ranked[firsts + 1]], sums[sizes > 2])
    return is_subtotal


def _is_total(largest: np.ndarray, second: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Whether each group's `largest` series is the total of its others. All are `[groups, steps]`."""
    tolerance = _ROUNDING * np.abs(largest)
    size = np.maximum(largest.sum(axis=1, keepdims=True), 1e-300)
    # Beside its subtotals, a grand total is a third of the table's sum.
    times = np.rint(sums.sum(axis=1, keepdims=True) / size)
    adds_up = (np.abs(sums - times * largest) <= tolerance).all(axis=1) & (times[:, 0] >= 2)
    # Fixed shares of one amount add up too, as a half does to the rest.
    fixed_share = second.sum(axis=1, keepdims=True) / size
    moves_apart = (np.abs(second - fixed_share * largest) > 3 * _ROUNDING * np.abs(second)).any(axis=1)
    has_values = 2 * np.count_nonzero(largest, axis=1) >= LATEST_STEPS
    return adds_up & moves_apart & has_values
