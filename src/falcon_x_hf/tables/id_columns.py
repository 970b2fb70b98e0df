"""Finds the columns that tell apart the rows of one stamp, and numbers the series that they name."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections.abc import Hashable, Iterable, Sequence
from itertools import islice

import numpy as np

from .column_values import kinds_of, listing
from .pandas_import import pd

_MOST_CANDIDATES = 24  # of each type, from the left: their comparison takes quadratic time
_MARKS = r"[\s!-/:-@\[-`{-~\u00ad\u00b4\u00b7\u200b-\u2027\u2060\ufeff]"
# Marks between digits stay: 1-11 is not 11-1.
_ORNAMENT = re.compile(rf"[\u0300-\u036f]|(?<![0-9]){_MARKS}|{_MARKS}(?![0-9])")


def number_series(df: pd.DataFrame, id_columns: Sequence[Hashable]) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's series, in order of first appearance, and the ids of each series."""
    parts = []
    for name in id_columns:
        part, distinct = pd.factorize(df[name])
        if part.min() < 0:
            raise ValueError(
                f"The id column {name!r} is empty in row {df.index[part.argmin()]} "
                f"({(part < 0).sum()} in all). Fill in or remove such rows."
            )
        if df[name].dtype.kind in "OU":
            _warn_of_lookalikes(name, distinct.tolist())
        parts.append(part)
    codes = parts[0] if len(parts) == 1 else group_codes(parts, len(df))
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return codes, df[list(id_columns)].iloc[first_rows].reset_index(drop=True)


def bare_id(label: str) -> str:
    """An id without case, accents, width, spaces and punctuation."""
    return _ORNAMENT.sub("", unicodedata.normalize("NFKD", label).casefold())


def _warn_of_lookalikes(column: Hashable, ids: list[object]) -> None:
    spellings: dict[str, list[str]] = {}
    for label in ids:
        if isinstance(label, str):
            spellings.setdefault(bare_id(label) or label, []).append(label)
    if alike := [labels for labels in spellings.values() if len(labels) > 1]:
        warnings.warn(
            f"The ids {listing(alike[0], 4)} in the column {column!r} differ only in case, accents, width, "
            f"spaces or punctuation ({len(alike):,} such groups). Each is a series of its own: if they are "
            "one, spell them alike.",
            stacklevel=2,
        )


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
        df,
        [name for name, kind in kinds_of(df).items() if kind == "text"],
        max(len(df) // 2, crowd * (time.max() < 2)),
    )
    ids = _needed(texts, time)
    if _repeats([time, *ids.values()]):
        integers = _codes(df, [name for name, dtype in df.dtypes.items() if dtype.kind in "iu"], 2 * crowd)
        wider = _needed({**texts, **integers}, time)
        if not _repeats([time, *wider.values()]) and 2 * (
            group_codes(wider.values(), len(df)).max() + 1
        ) <= len(df):
            ids = wider
    return tuple(name for name in df.columns if name in ids)


def _codes(df: pd.DataFrame, names: list[Hashable], most_values: int) -> dict[Hashable, np.ndarray]:
    codes = ((name, pd.factorize(df[name])[0]) for name in names)
    return dict(islice(((name, own) for name, own in codes if 0 < own.max() < most_values), _MOST_CANDIDATES))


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
