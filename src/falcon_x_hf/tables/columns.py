"""Which columns of a table hold the time, the ids, the targets and the covariates."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .column_values import kind_of, listing
from .id_columns import find_id_columns
from .pandas_import import pd
from .time.date_text import looks_like_clock, looks_like_date

_STAMP_NAMES = ("timestamp", "ds", "datetime", "date_time", "date", "time")
_STEP_NAMES = (
    "time_idx",
    "time_step",
    "timestep",
    "step",
    "t",
    "period",
    "year",
    "quarter",
    "month",
    "week",
    "day",
    "hour",
)
TIME_NAMES = _STAMP_NAMES + _STEP_NAMES
ID_NAMES = ("item_id", "unique_id", "series_id")
_SERIES_NOUNS = ("id", "series", "item", "sku", "store", "shop", "symbol", "ticker", "sensor", "station")
_DATE_PARTS = (("year", "month", "day", "hour", "minute", "second"), ("year", "quarter"), ("year", "week"))

Names = tuple[Hashable, ...]


@dataclass(frozen=True)
class Columns:
    time: Names  # one column, the parts of a stamp, or none if the rows are the steps
    ids: Names
    targets: Names
    covariates: Names
    known: Names  # the covariates whose future is known

    @property
    def time_name(self) -> Hashable:
        """The name of the time column in a forecast."""
        return self.time[0] if len(self.time) == 1 else "timestamp"


def plain(name: Hashable) -> str:
    return re.sub(r"[\s_-]+", "_", str(name).strip().lower())


def find_time_columns(df: pd.DataFrame, timestamp_column: Any, taken: Collection[Hashable] = ()) -> Names:
    """The columns named by `timestamp_column` or, if that is the default, those that hold the time."""
    if (named := _named(df, timestamp_column, "timestamp_column", "timestamp")) is not None:
        return named
    kinds = {name: kind_of(df[name]) for name in df.columns if name not in taken}
    texts = {name: df[name].iloc[:200].dropna().astype(str) for name in kinds if kinds[name] == "text"}
    dated = [n for n in kinds if kinds[n] == "date" or (n in texts and _mostly(texts[n], looks_like_date))]
    if len(dated) > 1:
        dated = [name for name in dated if plain(name) in _STAMP_NAMES] or dated
    if len(dated) == 1:
        clocks = [name for name in texts if _mostly(texts[name], looks_like_clock)]
        hours = [name for name in kinds if plain(name) == "hour"]
        parts = clocks if len(clocks) == 1 else hours
        return (dated[0], parts[0]) if parts and _needs_time_of_day(df, dated[0], parts[0]) else (dated[0],)
    if dated:
        raise ValueError(
            f"Several columns hold dates: {listing(dated)}. Set timestamp_column= to one of them."
        )

    by_name = {plain(name): name for name in kinds}
    for parts_names in _DATE_PARTS:
        count = next((i for i, part in enumerate(parts_names) if part not in by_name), len(parts_names))
        if count >= 2:
            return tuple(by_name[part] for part in parts_names[:count])
    for names in (_STAMP_NAMES, _STEP_NAMES):
        if len(found := [by_name[name] for name in names if name in by_name]) == 1:
            return (found[0],)
        if found:
            raise ValueError(f"The time may be in {listing(found)}. Set timestamp_column= to one of them.")
    if not _named_ids(df) and all(kind in ("number", "flag", "empty") for kind in kinds.values()):
        first = df.iloc[:, 0]
        counts = len(df.columns) > 1 and df.columns[0] in kinds and first.dtype.kind in "iu"
        return (df.columns[0],) if counts and _counts_steps(first) else ()
    raise ValueError(f"Found no time column among {listing(df.columns)}. Set timestamp_column=.")


def _named_ids(df: pd.DataFrame) -> Names:
    """Columns whose name says that they are the id."""
    return tuple(name for name in df.columns if plain(name) in ID_NAMES)[:1]


def _likely_ids(df: pd.DataFrame) -> Names:
    """Series that never share a stamp show only in the name of a text column."""
    return tuple(
        name
        for name in df.columns
        if plain(name).removesuffix("_id") in _SERIES_NOUNS
        and kind_of(df[name]) == "text"
        and 2 * df[name].nunique() <= len(df)
    )


def choose_columns(
    df: pd.DataFrame,
    time: Names,
    stamps: pd.Index,
    id_column: Any,
    target: Any,
    covariates: Sequence[Hashable] | None,
    known: Sequence[Hashable],
    in_future: Sequence[Hashable],
) -> Columns:
    """Give the other columns their roles.

    `known` are covariates known in advance. So are those `in_future`, the columns of the future table,
    unless they are ids or named as targets.
    """
    targets = None if target is None else _named(df, target, "target", "target")
    chosen = _named(df, covariates, "covariates") or ()
    known = _named(df, list(known), "known_covariates") or ()
    ids = _named(df, id_column, "id_column", "item_id")
    if ids is None:
        free = [name for name in df.columns if name not in (*time, *(targets or ()), *chosen, *known)]
        ids = _named_ids(df[free]) or find_id_columns(df[free], stamps) or _likely_ids(df[free])
    rest = [name for name in df.columns if name not in (*time, *ids)]
    if targets is None:
        given = {*chosen, *known, *in_future}
        targets = _find_targets(df, [name for name in rest if name not in given], target is None, bool(ids))
    if not targets:
        raise ValueError(f"Set target= to at least one of the columns {listing(rest)}.")

    roles = Counter([*time, *ids, *targets, *{*chosen, *known}])
    if twice := [name for name, count in roles.items() if count > 1]:
        raise ValueError(
            f"The column {twice[0]!r} is named twice. It can be the time, an id, a target or a covariate."
        )
    others = [name for name in rest if name not in roles or name in chosen or name in known]
    usable = [name for name in others if kind_of(df[name]) in ("number", "flag", "text")]
    if unusable := [name for name in (*chosen, *known) if name not in usable]:
        raise ValueError(f"The covariate {unusable[0]!r} must hold numbers, booleans or categories.")
    known = tuple(name for name in usable if name in known or name in in_future)
    used = usable if covariates is None else [name for name in usable if name in chosen or name in known]
    return Columns(time, ids, targets, tuple(used), known)


def names_in(argument: Any) -> Names:
    if argument is None:
        return ()
    return tuple(argument) if pd.api.types.is_list_like(argument) else (argument,)


def _named(df: pd.DataFrame, value: Any, argument: str, default: str | None = None) -> Names | None:
    """The columns that an argument names; None if it is the default and the table has no such column."""
    if isinstance(value, str) and value == default and value not in df.columns:
        return None
    if absent := [name for name in names_in(value) if name not in df.columns]:
        raise ValueError(
            f"The table has no column {listing(absent)}. "
            f"Set {argument}= from its columns: {listing(df.columns, 30)}."
        )
    return names_in(value)


def _find_targets(df: pd.DataFrame, free: list[Hashable], take_all: bool, is_long: bool) -> Names:
    numeric = [name for name in free if kind_of(df[name]) == "number"]
    if not numeric:
        raise ValueError(
            f"Found no numeric column to forecast, covariates aside, among {listing(df.columns)}. "
            "Set target=."
        )
    if take_all:
        return tuple(numeric)
    usual = [name for name in numeric if plain(name) in ("target", "y")]
    if len(usual) == 1 and (is_long or "ds" in df.columns or plain(usual[0]) == "target"):
        return (usual[0],)
    if is_long and len(numeric) > 1:
        raise ValueError(
            f"Several columns could be the target: {listing(numeric)}. "
            "Set target= to one of them, or to a list."
        )
    return tuple(numeric)


def _mostly(texts: pd.Series, test: Any) -> bool:
    return len(texts) > 0 and np.mean([test(text) for text in texts]) > 0.5


def _needs_time_of_day(df: pd.DataFrame, date: Hashable, time: Hashable) -> bool:
    """Whether `time` tells rows of one date apart, unlike a column of sunrise times."""
    return bool(df.duplicated([date]).sum() > df.duplicated([date, time]).sum() + 0.1 * len(df)) and (
        df[time].nunique() <= 2 * df.groupby(date, observed=True)[time].nunique().max()
    )


def _counts_steps(column: pd.Series) -> bool:
    gaps = np.diff(column.dropna().unique().astype(np.int64))
    return len(gaps) > 1 and gaps.min() > 0 and np.mean(gaps == gaps.min()) > 0.8 and column.is_unique
