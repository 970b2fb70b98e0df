"""Dates held as numbers: 20240131, a spreadsheet's count of days, and Unix time."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np

from ...common.notes import note
from ..column_values import plain
from ..pandas_import import pd
from .date_text import parse_dates

COUNTS = ("excel", "unix")
_EXCEL_1970 = 25_569
_PER_SECOND = (1, 10**3, 10**6, 10**9)
_UNIX_YEARS = (3e8, 4.2e9)  # seconds, from 1979 to 2103
_SHEET_YEARS = (20_000, 70_000)  # a spreadsheet's days, from 1954 to 2091
_SHEET_PRESENT = (42_005, 49_310)  # from 2015 to 2035
_DATE_NAME = re.compile("(?<!up)date|datum|fecha|日期|日付")
_TIME_NAMES = ("timestamp", "ds", "time", "day", "week")  # which counters of steps have too


def counted_dates(numbers: pd.Index, count: str) -> pd.DatetimeIndex:
    """Dates from a count in `COUNTS`, NaT where there is none. The size of Unix times shows their unit."""
    values = numbers.to_numpy(np.float64)
    if count == "excel":
        scale, values = 1, np.round((values - _EXCEL_1970) * 86_400)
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
    if _are_spreadsheet_dates(numbers, plain(name)):
        return "excel"
    return "unix" if _are_unix_times(numbers, plain(name)) else None


def _are_spreadsheet_dates(numbers: pd.Index, name: str) -> bool:
    if numbers.min() < _SHEET_YEARS[0] or numbers.max() > _SHEET_YEARS[1]:
        return False
    if _DATE_NAME.search(name) or (numbers % 1 != 0).any():
        return True
    if name in _TIME_NAMES and _SHEET_PRESENT[0] <= numbers.max() <= _SHEET_PRESENT[1]:
        return True
    # Under any other name only a calendar's rhythm shows them: months, or weeks without their weekends.
    dates = counted_dates(numbers, "excel")
    uneven = len(set(np.diff(np.sort(numbers)))) > 1
    weekdays = len(dates) >= 15 and dates.day_of_week.max() < 5
    return uneven and bool(weekdays or dates.day.nunique() == 1 or dates.is_month_end.all())


def _are_unix_times(numbers: pd.Index, name: str) -> bool:
    low, high = _UNIX_YEARS
    if not any(low * scale <= numbers.min() and numbers.max() <= high * scale for scale in _PER_SECOND):
        return False
    if (numbers % 1 == 0).all() and integers_or_dates(numbers.astype(np.int64)).dtype.kind == "M":
        return False
    # A counter may be as large, but it goes up by one.
    by_one = len(numbers) > 1 and np.median(np.diff(np.sort(numbers))) == 1
    return not by_one or bool(re.search("unix|epoch", name) or _DATE_NAME.search(name))


def note_count(numbers: pd.Index, count: str, name: Hashable) -> None:
    kind = "a spreadsheet's dates" if count == "excel" else "Unix times"
    date = str(counted_dates(numbers[:1], count)[0]).removesuffix(" 00:00:00")
    note("dates", f'read {name!r} as {kind} ({numbers[0]} is {date}); date_format="steps" keeps integers')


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
