"""Finds the columns that tell apart the rows of one stamp, and numbers the series that they name."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from ..common.notes import note
from .column_values import as_labels, kinds_of, listing
from .pandas_import import pd

_MOST_CANDIDATES = 24  # of each type, from the left: their comparison takes quadratic time
_FEWEST_STATIC_ROWS = 3  # of a series, on average, before a constant shows as one
_INVISIBLE = re.compile(r"[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_MANY_REPEATS = 0.1  # of its stamps, which make a series a list of transactions
_FULL_PANEL = 0.9  # of all pairs of a series and a stamp
_MARKS = r"[\s!-/:-@\[-`{-~\u00ad\u00b4\u00b7\u200b-\u2027\u2060\ufeff]"
# Marks between digits stay: 1-11 is not 11-1.
_ORNAMENT = re.compile(rf"[\u0300-\u036f]|(?<![0-9]){_MARKS}|{_MARKS}(?![0-9])")


def number_series(
    df: pd.DataFrame, id_columns: Sequence[Hashable], stamps: pd.Index | None = None
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's series, in order of first appearance, and the ids of each series.

    Given the rows' `stamps`, ids that differ only in case, spaces or Unicode form are one series, with the
    commonest spelling, unless their stamps collide. A part of an id may be empty, but not the whole.
    """
    parts = [pd.factorize(df[name])[0] for name in id_columns]
    if parts and (empty := np.max(parts, axis=0) < 0).any():
        raise ValueError(
            f"The id column {listing(id_columns)} is empty in row {df.index[empty.argmax()]} "
            f"({empty.sum()} in all). Fill in or remove such rows."
        )
    codes = parts[0] if len(parts) == 1 else group_codes(parts, len(df))
    ids = df[list(id_columns)].take(_first_rows(codes)).reset_index(drop=True)
    if stamps is not None and (usual := _usual_spellings(ids, codes, stamps)) is not None:
        codes, kept = pd.factorize(usual[codes])
        ids = ids.iloc[kept].reset_index(drop=True)
    return codes, ids


def labels_like(column: pd.Series, known: pd.Series) -> np.ndarray:
    """`as_labels(column)`, respelled as in `known`: how the ids of future_df meet those of the history.

    A label stays as it is if `known` has that very spelling, or several that it could stand for.
    """
    codes, labels = pd.factorize(as_labels(column))
    own = set(as_labels(known)) - {None}
    if not own.issuperset(labels):
        spellings: dict[str, list[str]] = {}
        for label in own:
            spellings.setdefault(folded_id(label), []).append(label)
        labels = [alike[0] if len(alike := spellings.get(folded_id(x), [])) == 1 else x for x in labels]
    return np.array([*labels, None], dtype=object)[codes]


def bare_id(label: str) -> str:
    """An id without case, accents, width, spaces and punctuation. Spellings of one id share it."""
    return _ORNAMENT.sub("", unicodedata.normalize("NFKD", folded_id(label)))


def folded_id(label: Any) -> Any:
    """The same for the spellings that `number_series` may take for one id."""
    if not isinstance(label, str):
        return label
    visible = label if label.isascii() else _INVISIBLE.sub("", unicodedata.normalize("NFKC", label))
    return " ".join(visible.casefold().split())


def _first_rows(codes: np.ndarray) -> np.ndarray:
    """Of codes that are numbered in order of first appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def _usual_spellings(ids: pd.DataFrame, codes: np.ndarray, stamps: pd.Index) -> np.ndarray | None:
    """For each row of `ids`, the row that spells its series most often. None if no id has two spellings."""
    if len(ids) < 2:
        return None
    folded = (
        ids[name].astype(object).map(folded_id) if ids[name].dtype.kind in "OU" else ids[name]
        for name in ids.columns
    )
    groups = group_codes((pd.factorize(column)[0] for column in folded), len(ids))
    alike = np.bincount(groups)[groups] > 1
    if not alike.any():
        return None
    rows = np.flatnonzero(alike[codes])
    pairs = pd.DataFrame({"group": groups[codes[rows]], "id": codes[rows], "stamp": stamps[rows]})
    repeated = pairs.duplicated()
    collide = (pairs.duplicated(["group", "stamp"]) & ~repeated).groupby(pairs["group"]).any()
    # Transactions share their stamps anyway, so a collision among them shows nothing.
    apart = collide & (repeated.groupby(pairs["group"]).mean() < _MANY_REPEATS)
    commonest = pd.Series(np.bincount(codes)).groupby(groups).idxmax().to_numpy()[groups]
    usual = np.where(np.isin(groups, apart.index[apart]), np.arange(len(ids)), commonest)
    if len(merged := np.flatnonzero(usual != np.arange(len(ids)))):
        one, other = (listing(ids.iloc[at].tolist()) for at in (merged[0], usual[merged[0]]))
        note("ids", f"read {one} as {other} ({len(merged):,} such spellings)")
    return usual


def static_columns(df: pd.DataFrame, ids: Sequence[Hashable], names: Sequence[Hashable]) -> list[Hashable]:
    """Those of `names` that describe the series, as a latitude does: each series has one value of its own."""
    codes = group_codes((pd.factorize(df[name])[0] for name in ids), len(df))
    first = _first_rows(codes)
    if _FEWEST_STATIC_ROWS * len(first) > len(df):
        return []

    def is_static(name: Hashable) -> bool:
        values = pd.factorize(df[name])[0]
        return bool(values.max() > 0 and (values == values[first][codes]).all())

    return list(filter(is_static, names))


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
    if not ids:
        return ()
    series = int(group_codes(ids.values(), len(df)).max()) + 1
    if len(df) < _FULL_PANEL * series * (time.max() + 1) and _are_moments(stamps):
        return ()  # the rows of one stamp are the lines of one order
    if (np.max(list(ids.values()), axis=0) < 0).any():  # a province needs its country, where it is empty
        whole = (name for name, own in texts.items() if own.min() >= 0)
        outer = (name for name in whole if group_codes([*ids.values(), texts[name]], len(df)).max() < series)
        ids |= {name: texts[name] for name in islice(outer, 1)}
    return tuple(name for name in df.columns if name in ids)


def _are_moments(stamps: pd.Index) -> bool:
    """Whether the stamps say when something happened, to the minute or finer, rather than keep a rhythm."""
    if not isinstance(stamps, pd.DatetimeIndex):
        return False
    gaps = np.diff(np.sort(stamps.unique().as_unit("ms").asi8))
    return (
        len(gaps) > 2
        and np.gcd.reduce(gaps) <= 60_000
        and 2 * pd.Series(gaps).value_counts().max() < len(gaps)
    )


def _codes(df: pd.DataFrame, names: list[Hashable], most_values: int) -> dict[Hashable, np.ndarray]:
    codes = ((name, pd.factorize(df[name])[0]) for name in names)
    return dict(
        islice(((name, own) for name, own in codes if own.min() < own.max() < most_values), _MOST_CANDIDATES)
    )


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
