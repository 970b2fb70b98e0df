"""Finds the columns that tell apart the rows of one stamp."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from itertools import islice

import numpy as np

from ..column_values import kinds_of
from ..pandas_import import pd
from ..series_ids import first_rows, group_codes
from ..time.readings import are_moments

_MOST_CANDIDATES = 24  # of each type, from the left: their comparison takes quadratic time
_FEWEST_STATIC_ROWS = 3  # of a series, on average, before a constant shows as one
_FEWEST_STEPS = 3  # of a series, on average, in a table that is far longer
_FULL_PANEL = 0.9  # of all pairs of a series and a stamp


def static_columns(df: pd.DataFrame, ids: Sequence[Hashable], names: Sequence[Hashable]) -> list[Hashable]:
    """Those of `names` that describe the series, as a latitude does: each series has one value of its own."""
    codes = group_codes((pd.factorize(df[name])[0] for name in ids), len(df))
    first = first_rows(codes)
    if _FEWEST_STATIC_ROWS * len(first) > len(df):
        return []

    def is_static(name: Hashable) -> bool:
        values = pd.factorize(df[name])[0]
        return bool(values.max() > 0 and (values == values[first][codes]).all())

    return list(filter(is_static, names))


def find_id_columns(df: pd.DataFrame, stamps: pd.Index) -> tuple[Hashable, ...]:
    """The fewest text columns that separate the series; integer columns too, if text does not suffice."""
    time = pd.factorize(stamps)[0]
    most_rows_per_stamp = int(np.bincount(time).max())
    if most_rows_per_stamp == 1:
        return ()
    # A column with a new value in most rows is a remark or an order number, unless the series are that short.
    most_values = len(df) // 2 if time.max() >= 2 else max(len(df) // 2, most_rows_per_stamp)
    texts = _codes(df, [name for name, kind in kinds_of(df).items() if kind == "text"], most_values)
    ids = _lasting(texts, time)
    if _repeats([time, *ids.values()]):
        integers = _codes(
            df, [name for name, dtype in df.dtypes.items() if dtype.kind in "iu"], 2 * most_rows_per_stamp
        )
        wider = _lasting({**texts, **integers}, time)
        if not _repeats([time, *wider.values()]):
            series_count = group_codes(wider.values(), len(df)).max() + 1
            if 2 * series_count <= len(df):
                ids = wider
    if not ids:
        return ()
    series = len(df) - _repeats(list(ids.values()))
    if len(df) < _FULL_PANEL * series * (time.max() + 1) and are_moments(stamps):
        return ()  # the rows of one stamp are the lines of one order
    if (np.max(list(ids.values()), axis=0) < 0).any():  # a province needs its country, where it is empty
        whole = (name for name, codes in texts.items() if codes.min() >= 0)
        outer = (name for name in whole if group_codes([*ids.values(), texts[name]], len(df)).max() < series)
        ids |= {name: texts[name] for name in islice(outer, 1)}
    return tuple(name for name in df.columns if name in ids)


def _codes(df: pd.DataFrame, names: list[Hashable], most_values: int) -> dict[Hashable, np.ndarray]:
    """The factorized values of the first few columns that vary, and have at most `most_values` values."""
    candidates = {}
    for name in names:
        codes = pd.factorize(df[name])[0]
        if codes.min() < codes.max() < most_values:
            candidates[name] = codes
        if len(candidates) == _MOST_CANDIDATES:
            break
    return candidates


def _repeats(columns: list[np.ndarray]) -> int:
    """The number of rows that equal an earlier one in all these columns of codes."""
    rows = len(columns[0])
    shape = [int(column.max()) + 2 for column in columns]
    if math.prod(shape) > 8 * rows:
        return rows - int(group_codes(columns, rows).max()) - 1
    seen = np.zeros(shape, dtype=bool)  # much faster than hashing, and small for a full panel
    seen[tuple(columns)] = True
    return rows - int(np.count_nonzero(seen))


def _lasting(candidates: dict[Hashable, np.ndarray], time: np.ndarray) -> dict[Hashable, np.ndarray]:
    """The `_needed` columns, without those that cut the table into scraps, as receipts and customers do."""
    candidates = dict(candidates)
    stamps = int(time.max()) + 1
    while True:
        ids = _needed(candidates, time)
        if not ids:
            return ids
        # A table with a row for every stamp and every id needs no count.
        if len(time) == stamps * math.prod(int(codes.max()) + 1 for codes in ids.values()):
            return ids
        series = len(time) - _repeats(list(ids.values()))
        steps = len(time) - _repeats([time, *ids.values()])
        if steps >= series * min(_FEWEST_STEPS, stamps / 2):
            return ids
        del candidates[max(ids, key=lambda name: ids[name].max())]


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
