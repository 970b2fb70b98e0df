"""The structure of a hierarchy: the keys of its items and of the nodes above them, and its summing matrix.

An item is one of the table's series. A node sums the items that agree in the columns of a level, and its key
is null in all other columns.
"""

from __future__ import annotations

import importlib
from collections.abc import Hashable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from ...tables.pandas_import import pd
from ...tables.series import TablePanel
from ...tables.spec import Names

LEVEL = "level"  # the column that names each row's level in a result
TOTAL = "total"  # its value for the top node
SERIES = "series"  # its value for the items


def is_hierarchy(table: pd.DataFrame, ids: Sequence[Hashable]) -> bool:
    """Whether a result is a hierarchy's. A user's id may be named "level" too, but is never null."""
    if len(ids) < 2 or ids[-1] != LEVEL:
        return False
    return bool(table[LEVEL].eq(SERIES).all() or table[list(ids[:-1])].isna().any(axis=None))


def _level_columns(levels: Sequence[Names]) -> list[Hashable]:
    return list(dict.fromkeys(chain.from_iterable(levels)))


def level_keys(table: TablePanel) -> pd.DataFrame:
    """The keys of a table's items, as `with_levels` gives them. Each needs a value for every level."""
    columns = _level_columns(table.spec.hierarchy)
    keys = with_levels(table.ids, table.statics, table.spec.hierarchy)
    is_missing = keys[columns].isna().to_numpy()
    if is_missing.any():
        row, column = np.argwhere(is_missing)[0]
        raise ValueError(
            f"The {table.describe(row)} has no {columns[column]!r}, so it has no place in the hierarchy."
        )
    return keys


def with_levels(ids: pd.DataFrame, statics: pd.DataFrame, levels: Sequence[Names]) -> pd.DataFrame:
    """Add to `ids` the `statics` that the `levels` name, and the column `LEVEL`. All can then hold nulls."""
    further = [name for name in _level_columns(levels) if name not in ids]
    keys = pd.concat([ids, statics[further]], axis=1)
    if LEVEL in keys:
        raise ValueError(
            f"A hierarchy adds the column {LEVEL!r}, which the table has too. Rename the table's."
        )
    nullable = {name: keys[name].convert_dtypes().dtype for name in keys if keys[name].dtype.kind in "iub"}
    return keys.astype(nullable).assign(**{LEVEL: SERIES})


def key_numbers(keys: pd.DataFrame) -> np.ndarray:
    """Number the distinct rows of `keys` in the order in which they first occur. Nulls equal each other."""
    return keys.groupby(list(keys), dropna=False, observed=True, sort=False).ngroup().to_numpy()


def indicator_matrix(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Any:
    """A SciPy sparse array with ones at these `rows` and `columns`."""
    return importlib.import_module("scipy.sparse").csc_array((np.ones(len(rows)), (rows, columns)), shape)


def find_nodes(keys: pd.DataFrame, levels: Sequence[Names]) -> tuple[pd.DataFrame, Any]:
    """The keys of the nodes above the items with these `keys`, and the summing matrix [nodes, items]."""
    keys_by_level = []
    node_of_item = []
    count = 0
    for level in ((), *levels):  # the total comes first
        groups = keys.groupby(list(level) or np.zeros(len(keys)), observed=True).ngroup().to_numpy()
        _, first_items = np.unique(groups, return_index=True)
        nodes = keys.iloc[first_items].copy()
        for name in keys.columns.difference(level):
            nodes[name] = nodes[name].where(np.zeros(len(nodes), dtype=bool))  # nulls of the column's type
        keys_by_level.append(nodes.assign(**{LEVEL: "/".join(map(str, level)) or TOTAL}))
        node_of_item.append(count + groups)
        count += len(nodes)
    items = np.tile(np.arange(len(keys)), len(node_of_item))
    summing = indicator_matrix(np.concatenate(node_of_item), items, (count, len(keys)))
    return pd.concat(keys_by_level, ignore_index=True), summing
