"""Finds the columns that tell apart the rows of one stamp."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable

import numpy as np

from .column_values import kind_of
from .pandas_import import pd


def group_codes(columns: Iterable[np.ndarray], rows: int) -> np.ndarray:
    """Number the distinct combinations of codes (-1 allowed), in order of first appearance."""
    codes = np.zeros(rows, dtype=np.int64)
    for column in columns:
        codes = pd.factorize(codes * (int(column.max()) + 2) + column + 1)[0]
    return codes


def find_id_columns(df: pd.DataFrame, stamps: pd.Index) -> tuple[Hashable, ...]:
    """The fewest text columns that separate the series; integer columns too, if text does not suffice."""
    time = pd.factorize(stamps)[0]
    crowd = int(np.bincount(time).max())
    if crowd == 1:
        return ()
    # A column with a new value in most rows is a remark or an order number, unless the series are that short.
    texts = _codes(
        df, [n for n in df.columns if kind_of(df[n]) == "text"], max(len(df) // 2, crowd * (time.max() < 2))
    )
    ids = _needed(texts, time)
    if _repeats([time, *ids.values()]):
        integers = _codes(df, [name for name in df.columns if df[name].dtype.kind in "iu"], 2 * crowd)
        wider = _needed({**texts, **integers}, time)
        if not _repeats([time, *wider.values()]) and 2 * (
            group_codes(wider.values(), len(df)).max() + 1
        ) <= len(df):
            ids = wider
    return tuple(name for name in df.columns if name in ids)


def _codes(df: pd.DataFrame, names: list[Hashable], most_values: int) -> dict[Hashable, np.ndarray]:
    codes = {name: pd.factorize(df[name])[0] for name in names}
    return {name: values for name, values in codes.items() if 0 < values.max() < most_values}


def _repeats(columns: list[np.ndarray]) -> int:
    """The rows that equal an earlier one."""
    rows = len(columns[0])
    shape = [int(column.max()) + 2 for column in columns]
    if math.prod(shape) > 8 * rows:
        return rows - int(group_codes(columns, rows).max()) - 1
    seen = np.zeros(shape, dtype=bool)  # much faster than hashing, and small for a full panel
    seen[tuple(columns)] = True
    return rows - int(np.count_nonzero(seen))


def _needed(candidates: dict[Hashable, np.ndarray], time: np.ndarray) -> dict[Hashable, np.ndarray]:
    """Drop columns, those with the most values first, while the rest tell the rows apart about as well."""
    kept = dict(candidates)
    for name in sorted(candidates, key=lambda name: candidates[name].max())[::-1]:
        without = group_codes((codes for other, codes in kept.items() if other != name), len(time))
        within = group_codes([without, kept[name]], len(time))
        resolved = _repeats([time, without]) - _repeats([time, within])
        # Rows that the column moves out of their group's largest part. If few of them needed it, it is
        # a category that happens to differ on a repeated row, and not an id.
        sizes = np.bincount(within)
        group_of = np.empty(len(sizes), dtype=np.int64)
        group_of[within] = without
        moved = len(time) - pd.Series(sizes).groupby(group_of).max().sum()
        if resolved <= 0.2 * moved:
            del kept[name]
    return kept
