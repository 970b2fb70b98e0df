"""Dates held as numbers: 20240131, counts of days, and Unix time."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np

from ...common.notes import note
from ...common.questions import AmbiguousInput
from ..column_values import plain
from ..pandas_import import pd
from .date_text import parse_dates

_DAY_OF_1970 = {"excel": 25_569, "sas": 3653, "unix_days": 0}
_COUNTED_BY = {
    "excel": "spreadsheets count from 1900",
    "sas": "SAS and Stata count from 1960",
    "unix_days": "R and Parquet count from 1970",
}
COUNTS = (*_DAY_OF_1970, "unix")
_PER_SECOND = (1, 10**3, 10**6, 10**9)
_UNIX_YEARS = (3e8, 4.2e9)  # seconds, from 1979 to 2103
_SHEET_YEARS = (20_000, 70_000)  # a spreadsheet's days, from 1954 to 2091
_SHEET_PRESENT = (42_005, 49_310)  # from 2015 to 2035
_DATE_NAME = re.compile("(?<!up)date|datum|fecha|日期|日付")
_TIME_NAMES = ("timestamp", "ds", "time", "day", "week")  # which counters of steps have too


def counted_dates(numbers: pd.Index, count: str) -> pd.DatetimeIndex:
    """Dates from a count in `COUNTS`, NaT where there is none. The size of Unix times shows their unit."""
    values = numbers.to_numpy(np.float64)
    if count in _DAY_OF_1970:
        scale = 1
        values = np.round((values - _DAY_OF_1970[count]) * 86_400)
    else:
        typical = np.median(np.abs(np.nan_to_num(values)))
        scale = next((scale for scale in _PER_SECOND if typical < 1e11 * scale), _PER_SECOND[-1])
    valid = np.abs(values / scale) < 9e9
    ticks = np.round(np.where(valid, values, 0) * (10**6 / scale)).astype(np.int64)
    dates = pd.DatetimeIndex(ticks.view("datetime64[us]")).where(valid)
    return dates.tz_localize("UTC") if count == "unix" else dates


def find_count(numbers: pd.Index, name: Hashable) -> str | None:
    """Which of `COUNTS` the distinct numbers of a time column are; None if they are steps or spell dates."""
    if numbers.empty or numbers.hasnans:
        return None
    if numbers.min() >= _SHEET_YEARS[0] and numbers.max() <= _SHEET_YEARS[1]:
        return _count_of_days(numbers, name)
    return "unix" if are_unix_times(numbers, name) else None


def _count_of_days(numbers: pd.Index, name: Hashable) -> str | None:
    """Which of `COUNTS` a column of days is, or a question. Programs count days from different years.

    A count that would end the table years from now is ruled out.
    """
    latest = pd.Timestamp.now() + pd.DateOffset(years=5)
    dates = {count: counted_dates(numbers, count) for count in _DAY_OF_1970}
    counts = [count for count in dates if count == "excel" or dates[count].max() <= latest]
    uneven = len(set(np.diff(np.sort(numbers)))) > 1
    counts_in_rhythm = [count for count in counts if uneven and _keep_a_rhythm(dates[count])]
    is_present = plain(name) in _TIME_NAMES and _SHEET_PRESENT[0] <= numbers.max() <= _SHEET_PRESENT[1]
    if not (counts_in_rhythm or is_present or _DATE_NAME.search(plain(name)) or (numbers % 1 != 0).any()):
        return None
    counts = counts_in_rhythm or counts
    if len(counts) == 1:
        return counts[0]
    readings = {
        count: f"It is {dates[count].max():%d %B %Y}, as {_COUNTED_BY[count]}."
        for count in sorted(counts, key=lambda count: dates[count].max(), reverse=True)
    }
    if (numbers % 1 == 0).all():
        readings["steps"] = "It is no date, and only numbers the steps."
    raise AmbiguousInput(
        f"The column {name!r} counts days, but not from when. Which date is its last, {numbers.max():g}?",
        "date_format",
        readings,
    )


def _keep_a_rhythm(dates: pd.DatetimeIndex) -> bool:
    """Whether dates are months, or weeks without their weekends."""
    weekdays = len(dates) >= 15 and dates.day_of_week.max() < 5
    return bool(weekdays or dates.day.nunique() == 1 or dates.is_month_end.all())


def are_unix_times(numbers: pd.Index, name: Hashable) -> bool:
    """Whether the distinct numbers of the column `name` are Unix times, in any unit."""
    low, high = _UNIX_YEARS
    if not any(low * scale <= numbers.min() and numbers.max() <= high * scale for scale in _PER_SECOND):
        return False
    if (numbers % 1 == 0).all() and integers_or_dates(numbers.astype(np.int64)).dtype.kind == "M":
        return False
    # A counter may be as large, but it goes up by one.
    by_one = len(numbers) > 1 and np.median(np.diff(np.sort(numbers))) == 1
    return not by_one or bool(re.search("unix|epoch", plain(name)) or _DATE_NAME.search(plain(name)))


def note_count(numbers: pd.Index, count: str, name: Hashable) -> None:
    """Tells the user as which of `COUNTS` a column was read."""
    kind = {"excel": "a spreadsheet's dates", "unix": "Unix times"}.get(count)
    kind = kind or f"days, as {_COUNTED_BY[count]}"
    date = str(counted_dates(numbers[:1], count)[0]).removesuffix(" 00:00:00")
    note("dates", f'read {name!r} as {kind} ({numbers[0]} is {date}); date_format="steps" keeps integers')


def years_among_months(column: pd.Series) -> np.ndarray:
    """Which rows hold a year such as 2023, if all others spell a month or a day, as 202301 does."""
    none = np.zeros(len(column), dtype=bool)
    if column.dtype.kind not in "iu" or column.hasnans or not 1800 <= column.min() <= 2100:
        return none
    is_year = (column <= 2100).to_numpy(bool)
    others = pd.Index(column[~is_year].unique(), dtype=np.int64)
    return is_year if len(others) > 2 and integers_or_dates(others).dtype.kind == "M" else none


def integers_or_dates(numbers: pd.Index) -> pd.Index:
    """Integers stay integers, unless all spell dates: the step after 20240131 is not 20240132."""
    for digits, pattern in (
        (6, "%Y%m"),
        (8, "%Y%m%d"),
        (10, "%Y%m%d%H"),
        (12, "%Y%m%d%H%M"),
        (14, "%Y%m%d%H%M%S"),
    ):
        years = numbers // 10 ** (digits - 4)
        if years.min() >= 1800 and years.max() <= 2100:
            dates = pd.to_datetime(numbers.astype(str), format=pattern, errors="coerce")
            if dates.hasnans and digits == 6 and years.nunique() > 1:
                dates, _ = parse_dates([f"{n // 100}W{n % 100}" for n in numbers], None)
            if not dates.hasnans:
                return dates
    return numbers
