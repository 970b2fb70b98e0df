"""Finds the columns of a table that hold the time."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable
from functools import partial
from typing import Any

import numpy as np

from ...common.questions import AmbiguousInput
from ..column_values import kinds_of, listing, plain
from ..pandas_import import pd
from ..spec import Names
from ..time.counted_dates import are_unix_times, integers_or_dates, years_among_months
from ..time.date_text import looks_like_clock, looks_like_date
from ..time.parts import clock_texts, find_named_parts, find_part, find_unnamed_part
from .column_names import MOST_OFFERED, named_columns, named_ids, names_series
from .id_columns import find_id_columns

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
# Words that show the time within a longer name, or in another language.
_TIME_WORDS = re.compile(
    r"(?:^|[\W_])(?:date|datetime|time|timestamp|ts|epoch|unix\w*|year|month|week|day|yyyy\w*|datum|zeit|jahr|monat|fecha|año|"
    r"année|mois|日期|日付)(?:$|[\W_])"
)
_START_WORDS = re.compile(r"start|begin|(?:^|[\W_])(?:from|von|début|inicio)(?:$|[\W_])")
_END_WORDS = re.compile(r"(?:^|[\W_]|time|date)(?:end(?:e|ing|time|date)?|stop|to|until|bis|fin)(?:$|[\W_])")


def find_time_columns(df: pd.DataFrame, timestamp_column: Any, taken: Collection[Hashable] = ()) -> Names:
    """The columns named by `timestamp_column` or, if that is the default, those that hold the time."""
    named = named_columns(df, timestamp_column, "timestamp_column", "timestamp")
    if named is not None:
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
    if len(first_two) == 2 and kinds[first_two[0]] == "number":
        part = find_unnamed_part(df, first_two[0], first_two[1:])
        if part:
            return first_two[0], *part
    if named_ids(df) or any(kind not in ("number", "flag", "empty") for kind in kinds.values()):
        raise ValueError(f"Found no time column among {listing(df.columns)}. Set timestamp_column=.")
    first = df.iloc[:, 0]
    counts = len(df.columns) > 1 and df.columns[0] in kinds and first.dtype.kind in "iu"
    is_time = counts and (_counts_steps(first) or _counts_hours(first) or years_among_months(first).any())
    return (df.columns[0],) if is_time else ()


def _dated_columns(df: pd.DataFrame, kinds: dict[Hashable, str]) -> Names:
    """The column of dates, and that of their times of day if there is one."""
    texts = {name: _sample_texts(df[name]) for name in kinds if kinds[name] == "text"}
    dated = [name for name in kinds if kinds[name] == "date"]
    dated += [name for name in texts if _mostly(texts[name], partial(looks_like_date, any_language=False))]
    # Other languages come second: "Set 10" is more often a name than a month in Portugal.
    dated = dated or [name for name in texts if _mostly(texts[name], looks_like_date)]
    if len(dated) > 1:
        dated = [name for name in dated if plain(name) in _STAMP_NAMES] or dated
    dated = _without_end(dated)
    if len(dated) > 1:
        raise _ask_for_time(df, dated, f"Several columns hold dates: {listing(dated)}.")
    if not dated:
        return ()
    if "other" in kinds.values():  # a time of day may be held as a duration
        texts |= {name: _sample_texts(df[name]) for name in kinds if df[name].dtype.kind == "m"}
    clocks = [name for name in texts if _mostly(clock_texts(pd.Series(texts[name])), looks_like_clock)]
    for part in (*_without_end(clocks), *find_part(df, "hour", list(kinds))):
        is_attribute = len(clocks) > 1 and _follows_an_id(df.drop(columns=clocks), dated[0], df[part])
        if not is_attribute and _needs_time_of_day(df, dated[0], part):
            return dated[0], part
    return tuple(dated)


def _sample_texts(column: pd.Series) -> np.ndarray:
    return column.iloc[:200].dropna().astype(str).unique()


def _ask_for_time(df: pd.DataFrame, names: list[Hashable], finding: str) -> AmbiguousInput:
    """The question which of the columns `names` is the time.

    A column with empty cells cannot be, and one that never changes is offered last.
    """
    names = [name for name in names if df[name].notna().all()] or names
    counts = {name: df[name].nunique() for name in names[:MOST_OFFERED]}
    readings = {}
    for name in sorted(counts, key=lambda name: counts[name] == 1):
        values = df[name].dropna().iloc[[0, -1]] if counts[name] else ["nothing"] * 2
        first, last = [str(value).removesuffix(" 00:00:00") for value in values]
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
        candidates = [by_name[name] for name in names if name in by_name]
        if len(candidates) == 2 and "year" in by_name and "period" in by_name:
            year = by_name["year"]
            period = by_name["period"]
            if part := find_unnamed_part(df, year, [period]):
                return year, *part
        if len(candidates) > 1:
            candidates = [
                name for name in candidates if kinds[name] != "text" or _holds_time(df[name])
            ] or candidates
        if len(candidates) > 1:
            raise _ask_for_time(df, candidates, f"The time may be in {listing(candidates)}.")
        if candidates:
            return (candidates[0],)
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
    crowd = df[date].value_counts().max()
    left = pd.concat([df[date], clock], axis=1).duplicated().sum()
    labels = (name for name, kind in kinds_of(df).items() if kind == "text" or names_series(name))
    return any(
        name != date and df[name].nunique() <= crowd and df.duplicated([date, name]).sum() <= left
        for name in labels
    )


def _counts_steps(column: pd.Series) -> bool:
    gaps = np.diff(column.dropna().unique().astype(np.int64))
    return len(gaps) > 1 and gaps.min() > 0 and np.mean(gaps == gaps.min()) > 0.8 and column.is_unique
