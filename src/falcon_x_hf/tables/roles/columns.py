"""Which columns of a table hold the time, the ids, the targets and the covariates."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...common.limits import MAX_VARIATES
from ...common.notes import note
from ...common.questions import AmbiguousInput
from ..column_values import are_digits, kind_of, kinds_of, listing, plain
from ..pandas_import import pd
from ..spec import Names, TableSpec, names_in
from ..time.counted_dates import are_unix_times, integers_or_dates, years_among_months
from ..time.date_text import looks_like_clock, looks_like_date
from ..time.parts import clock_texts, find_named_parts, find_part, find_unnamed_part
from .id_columns import find_id_columns, static_columns
from .serial_numbers import serial_columns
from .unit_columns import with_unit_ids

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
_MOST_OFFERED = 12  # answers to one question
_USUAL_TARGETS = ("target", "y")
ID_NAMES = ("item_id", "unique_id", "series_id")
_SERIES_NOUNS = ("id", "series", "item", "sku", "store", "shop", "symbol", "ticker", "sensor", "station")
# Numbers under these names label something too, and are never a part of the time.
_LABEL_NOUNS = (
    "region",
    "branch",
    "product",
    "zone",
    "site",
    "plant",
    "machine",
    "location",
    "code",
    "group",
)
# Words that show the time within a longer name, or in another language.
_TIME_WORDS = re.compile(
    r"(?:^|[\W_])(?:date|datetime|time|timestamp|ts|epoch|unix\w*|year|month|week|day|yyyy\w*|datum|zeit|jahr|monat|fecha|año|"
    r"année|mois|日期|日付)(?:$|[\W_])"
)
_START_WORDS = re.compile(r"start|begin|(?:^|[\W_])(?:from|von|début|inicio)(?:$|[\W_])")
_END_WORDS = re.compile(r"(?:^|[\W_]|time|date)(?:end(?:e|ing|time|date)?|stop|to|until|bis|fin)(?:$|[\W_])")


@dataclass(frozen=True)
class Columns:
    time: Names  # one column, the parts of a stamp, or none if the rows are the steps
    ids: Names
    targets: Names
    covariates: Names
    known: Names  # the covariates whose future is known
    statics: Names  # those that are named as such, or else all text: it may yet turn out to change
    time_name: Hashable  # of the time column in a forecast
    texts: Names  # the covariates that hold categories


def find_time_columns(df: pd.DataFrame, timestamp_column: Any, taken: Collection[Hashable] = ()) -> Names:
    """The columns named by `timestamp_column` or, if that is the default, those that hold the time."""
    if (named := _named(df, timestamp_column, "timestamp_column", "timestamp")) is not None:
        return named
    taken = set(taken)
    kinds = {name: kind for name, kind in kinds_of(df).items() if name not in taken}
    time = _dated_columns(df, kinds) or find_named_parts(df, list(kinds)) or _named_time(df, kinds)
    if len(time) == 1:
        others = [name for name in kinds if name not in time and not names_series(name)]
        return time + find_unnamed_part(df, time[0], others)
    if time:
        return time
    # With no name to go by, a column of years may still be followed by their months.
    first_two = [name for name in df.columns[:2] if name in kinds and not names_series(name)]
    if (
        len(first_two) == 2
        and kinds[first_two[0]] == "number"
        and (part := find_unnamed_part(df, first_two[0], first_two[1:]))
    ):
        return first_two[0], *part
    if _named_ids(df) or any(kind not in ("number", "flag", "empty") for kind in kinds.values()):
        raise ValueError(f"Found no time column among {listing(df.columns)}. Set timestamp_column=.")
    first = df.iloc[:, 0]
    counts = len(df.columns) > 1 and df.columns[0] in kinds and first.dtype.kind in "iu"
    is_time = counts and (_counts_steps(first) or _counts_hours(first) or years_among_months(first).any())
    return (df.columns[0],) if is_time else ()


def _dated_columns(df: pd.DataFrame, kinds: dict[Hashable, str]) -> Names:
    """The column of dates, and that of their times of day if there is one."""
    texts = {
        name: df[name].iloc[:200].dropna().astype(str).unique() for name in kinds if kinds[name] == "text"
    }
    dated = [name for name in kinds if kinds[name] == "date"]
    dated += [name for name in texts if _mostly(texts[name], partial(looks_like_date, any_language=False))]
    # Other languages come second: "Set 10" is more often a name than a month in Portugal.
    dated = dated or [name for name in texts if _mostly(texts[name], looks_like_date)]
    if len(dated) > 1:
        dated = [name for name in dated if plain(name) in _STAMP_NAMES] or dated
    dated = _without_end(dated)
    if len(dated) > 1:
        raise _ask_for_time(df, dated, f"Several columns hold dates: {listing(dated)}.")
    texts |= (
        {
            name: df[name].iloc[:200].dropna().astype(str).unique()
            for name in kinds
            if df[name].dtype.kind == "m"
        }
        if dated and "other" in kinds.values()
        else {}
    )
    clocks = [name for name in texts if _mostly(clock_texts(pd.Series(texts[name])), looks_like_clock)]
    for part in (*_without_end(clocks), *find_part(df, "hour", list(kinds))) if dated else ():
        is_attribute = len(clocks) > 1 and _follows_an_id(df.drop(columns=clocks), dated[0], df[part])
        if not is_attribute and _needs_time_of_day(df, dated[0], part):
            return dated[0], part
    return tuple(dated)


def _ask_for_time(df: pd.DataFrame, names: list[Hashable], finding: str) -> AmbiguousInput:
    """A column with empty cells cannot be the time, and one that never changes is seldom meant."""
    names = [name for name in names if df[name].notna().all()] or names
    counts = {name: df[name].nunique() for name in names[:_MOST_OFFERED]}
    readings = {}
    for name in sorted(counts, key=lambda name: counts[name] == 1):
        values = df[name].dropna().iloc[[0, -1]] if counts[name] else ["nothing"] * 2
        first, last = (str(value).removesuffix(" 00:00:00") for value in values)
        readings[name] = f"Its first row has {first:.40}, and its last {last:.40}."
    return AmbiguousInput(f"{finding} Which one dates the rows?", "timestamp_column", readings)


def _without_end(names: list[Hashable]) -> list[Hashable]:
    """Of two columns that hold the start and the end of a span, the start."""
    starts = [name for name in names if _START_WORDS.search(plain(name))]
    ends = [name for name in names if _END_WORDS.search(plain(name)) and name not in starts]
    return starts if len(names) == 2 and len(starts) == len(ends) == 1 else names


def _named_time(df: pd.DataFrame, kinds: dict[Hashable, str]) -> Names:
    """The column whose name says that it is the time."""
    by_name = {plain(name): name for name in kinds}
    for names in (_STAMP_NAMES, _STEP_NAMES):
        found = [by_name[name] for name in names if name in by_name]
        if len(found) == 2 and "year" in by_name and "period" in by_name:
            year, period = by_name["year"], by_name["period"]
            if part := find_unnamed_part(df, year, [period]):
                return year, *part
        if len(found) > 1:
            found = [name for name in found if kinds[name] != "text" or _holds_time(df[name])] or found
        if len(found) > 1:
            raise _ask_for_time(df, found, f"The time may be in {listing(found)}.")
        if found:
            return (found[0],)
    # A looser name, such as "lead time", counts only if the values agree.
    worded = [name for key, name in by_name.items() if _TIME_WORDS.search(key) and _holds_time(df[name])]
    return tuple(worded) if len(worded) == 1 else ()


def _holds_time(column: pd.Series) -> bool:
    """Whether a column has fiscal years, or integers that spell dates or are evenly spaced."""
    if column.dtype.kind not in "iu":
        texts = column.iloc[:200].astype(str)
        return column.dtype.kind == "O" and bool(texts.str.fullmatch(r"(FY ?)?\d{4}([-/\u2013]\d+)?").all())
    if years_among_months(column).any():
        return True
    distinct = pd.Index(column.dropna().unique(), dtype=np.int64).sort_values()
    if len(distinct) < 3 or distinct[0] < 1000:
        return False
    moves = column.diff().abs().dropna()  # sales per day may be evenly spaced too, but not in order
    in_order = (moves[moves > 0] == np.diff(distinct).min()).mean() > 0.8
    if integers_or_dates(distinct).dtype.kind == "M" or (in_order and _counts_steps(distinct.to_series())):
        return True
    rises = np.mean(np.sign(column.diff().dropna()[moves > 0]))
    return abs(rises) > 0.8 and are_unix_times(distinct, column.name)


def _counts_hours(column: pd.Series) -> bool:
    """Whether integers are Unix times on the hour, which amounts are not."""
    numbers = pd.Index(column.dropna().unique(), dtype=np.int64)
    return len(numbers) > 2 and not (numbers % 3600 != 0).any() and are_unix_times(numbers, column.name)


def names_series(name: Hashable) -> bool:
    return plain(name) in ID_NAMES or bool(set(plain(name).split("_")) & {*_SERIES_NOUNS, *_LABEL_NOUNS})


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
    df: pd.DataFrame, time: Names, stamps: pd.Index, spec: TableSpec, in_future: Sequence[Hashable]
) -> Columns:
    """Give the other columns their roles. Those `in_future` are known covariates, unless ids or targets."""
    target, covariates = spec.target, spec.covariates
    targets = None if target is None else _named(df, target, "target", "target")
    chosen = _named(df, covariates, "covariates") or ()
    known = _named(df, spec.known_covariates, "known_covariates") or ()
    ids = _named(df, spec.id_column, "id_column", "item_id")
    guesses_ids = ids is None
    if ids is None:
        ids = _guess_ids(df, [*time, *chosen, *known], targets or (), stamps)
    kinds = kinds_of(df)
    _named(df, spec.statics, "static_columns" if spec.hierarchy is None else "hierarchy")
    statics = [name for name in spec.statics if name not in ids]
    rest = [name for name in df.columns if name not in (*time, *ids, *statics)]
    given = {*chosen, *known, *in_future, *(targets or ())}
    unclaimed = [name for name in rest if name not in given and kinds[name] in ("number", "text")]
    serials = serial_columns(df, unclaimed, stamps, are_merged=spec.aggregate is not None)
    if targets is None and all(name in serials for name in unclaimed if kinds[name] == "number"):
        serials = [name for name in serials if kinds[name] == "text"]  # nothing else could be forecast
    if serials:
        note("left out", f"{listing(serials)}, for identifying an order or a person")
        rest = [name for name in rest if name not in serials]
    if targets is None:
        numeric = [name for name in rest if name not in given and kinds[name] == "number"]
        # Digits held as text, such as 05, are codes as long as there is something else to forecast.
        numeric = numeric or [name for name in rest if name not in given and are_digits(df[name])]
        # Without stamps, the table is only a sample of a larger one, and too short to show a constant.
        static = static_columns(df, ids, numeric) if ids and len(numeric) > 1 and len(stamps) else []
        if 0 < len(static) < len(numeric):
            static = [name for name in static if plain(name) not in _USUAL_TARGETS]
            numeric, rest = ([name for name in names if name not in static] for names in (numeric, rest))
            if static:
                note("constants", f"left out {listing(static)}, of which each series has one value")
        targets = _find_targets(df, numeric, target is None, bool(ids))
    if not targets:
        raise ValueError(f"Set target= to at least one of the columns {listing(rest)}.")
    free = [name for name in rest if kinds[name] == "text" and name not in {*chosen, *known, *targets}]
    ids = with_unit_ids(df, ids, targets, [*free, *statics], spec, may_add=guesses_ids)
    rest = [name for name in rest if name not in ids]
    statics += [name for name in rest if kinds[name] == "text" and spec.static_columns is None]

    roles = Counter([*time, *ids, *targets, *{*chosen, *known}])
    if twice := [name for name, count in roles.items() if count > 1]:
        raise ValueError(
            f"The column {twice[0]!r} is named twice. It can be the time, an id, a target or a covariate."
        )
    named, ahead = {*chosen, *known}, {*known, *in_future}
    others = [name for name in rest if name not in roles or name in named]
    usable = [name for name in others if kinds[name] in ("number", "flag", "text")]
    if unusable := [name for name in (*chosen, *known) if kinds[name] not in ("number", "flag", "text")]:
        raise ValueError(f"The covariate {unusable[0]!r} must hold numbers, booleans or categories.")
    known = tuple(name for name in usable if name in ahead)
    used = usable if covariates is None else [name for name in usable if name in named or name in ahead]
    if len(targets) + len(used) > MAX_VARIATES:
        raise ValueError(
            f"A series is limited to {MAX_VARIATES:,} variates, found {len(targets):,} targets and "
            f"{len(used):,} covariates. Set target= and covariates= to fewer columns."
        )
    time_name, texts = time[0] if len(time) == 1 else "timestamp", (n for n in used if kinds[n] == "text")
    return Columns(time, ids, targets, tuple(used), known, tuple(statics), time_name, tuple(texts))


def _guess_ids(df: pd.DataFrame, taken: list[Hashable], targets: Names, stamps: pd.Index) -> Names:
    free = df.drop(columns=[*taken, *targets])
    if named := _named_ids(free):
        return named
    # An order's total stands on its first line only. Rows without a value need no series of their own.
    valued = df[list(targets)].notna().any(axis=1).to_numpy()
    if valued.any() and not valued.all() and _repeat_a_stamp(stamps, valued):
        free, stamps = free[valued], stamps[valued]
    return find_id_columns(free, stamps) or _likely_ids(free)


def _repeat_a_stamp(stamps: pd.Index, valued: np.ndarray) -> bool:
    """Whether each row without a value has the stamp of the row above, like an order's further lines."""
    return bool(valued[0] and (stamps[1:] == stamps[:-1])[~valued[1:]].all())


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


def _find_targets(df: pd.DataFrame, numeric: list[Hashable], take_all: bool, is_long: bool) -> Names:
    if not numeric:
        raise ValueError(
            f"Found no numeric column to forecast, covariates aside, among {listing(df.columns)}. "
            "Set target=."
        )
    if take_all:
        return tuple(numeric)
    usual = [name for name in numeric if plain(name) in _USUAL_TARGETS]
    if len(usual) == 1 and (is_long or "ds" in df.columns or plain(usual[0]) == "target"):
        return (usual[0],)
    if is_long and len(numeric) > 1:
        raise _ask_for_target(df, numeric)
    return tuple(numeric)


def _ask_for_target(df: pd.DataFrame, numeric: list[Hashable]) -> AmbiguousInput:
    """A column of few values, such as a price or a switch, is more often a covariate."""
    columns = {name: pd.to_numeric(df[name], errors="coerce") for name in numeric[:_MOST_OFFERED]}
    readings: dict[Any, str] = {}
    for name in sorted(columns, key=lambda name: columns[name].nunique() <= 10):
        low, high = columns[name].astype(np.float64).agg(["min", "max"])
        readings[name] = f"Forecast these values, from {low:,.6g} to {high:,.6g}, helped by the others."
    readings[tuple(numeric)] = f"Forecast all {len(numeric):,} together."
    question = f"Several columns could be the target: {listing(numeric)}. Which should be forecast?"
    return AmbiguousInput(question, "target", readings)


def _mostly(texts: Any, test: Any) -> bool:
    return len(texts) > 0 and np.mean([test(text) for text in texts]) > 0.5


def _needs_time_of_day(df: pd.DataFrame, date: Hashable, time: Hashable) -> bool:
    """Whether `time` tells rows of one date apart, unlike a column of sunrise times."""
    if df.duplicated([date]).sum() <= df.duplicated([date, time]).sum() + 0.1 * len(df):
        return False
    if df[time].nunique() <= 2 * df.groupby(date, observed=True)[time].nunique().max():
        return True
    # Times that differ from day to day are those of transactions, unless labels make a panel of the days.
    days = pd.Index(pd.factorize(df[date])[0])
    ids = list(find_id_columns(df.drop(columns=[date, time]), days))
    is_panel = ids and len(df.drop_duplicates(ids)) <= 2 * days.value_counts().max()
    return not (df[time].hasnans or (is_panel and df.duplicated([date, *ids]).mean() < 0.01))


def _follows_an_id(df: pd.DataFrame, date: Hashable, clock: pd.Series) -> bool:
    """Whether a label tells the rows of a date apart at least as well, as a shop does beside its hours."""
    crowd, left = df[date].value_counts().max(), pd.concat([df[date], clock], axis=1).duplicated().sum()
    labels = (name for name, kind in kinds_of(df).items() if kind == "text" or names_series(name))
    return any(
        name != date and df[name].nunique() <= crowd and df.duplicated([date, name]).sum() <= left
        for name in labels
    )


def _counts_steps(column: pd.Series) -> bool:
    gaps = np.diff(column.dropna().unique().astype(np.int64))
    return len(gaps) > 1 and gaps.min() > 0 and np.mean(gaps == gaps.min()) > 0.8 and column.is_unique
