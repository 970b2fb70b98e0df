"""Dates held as numbers: 20240131, a spreadsheet's count of days, and Unix time."""

from __future__ import annotations

import warnings
from collections.abc import Hashable

import numpy as np

from ..pandas_import import pd
from .date_text import parse_dates

COUNTS = ("excel", "unix")
_EXCEL_1970 = 25_569
_PER_SECOND = (1, 10**3, 10**6, 10**9)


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


def may_be_spreadsheet_dates(numbers: pd.Index | pd.Series) -> bool:
    return bool(len(numbers) and numbers.min() >= 20_000 and numbers.max() <= 70_000 and not numbers.hasnans)


def must_be_spreadsheet_dates(numbers: pd.Index) -> bool:
    """Whether distinct numbers make no sense as steps: they have times of day, or lie months apart."""
    if not may_be_spreadsheet_dates(numbers):
        return False
    if (numbers % 1 != 0).any():
        return True
    dates = counted_dates(numbers, "excel")
    uneven = len(set(np.diff(np.sort(numbers)))) > 1
    return uneven and bool(dates.day.nunique() == 1 or dates.is_month_end.all())


def warn_of_spreadsheet_dates(example: float | str, name: Hashable) -> None:
    date = counted_dates(pd.Index([float(example)]), "excel")[0]
    warnings.warn(f"Read the numbers in {name!r} as spreadsheet dates: {example} is {date}.", stacklevel=2)


def hint_at_dates(steps: pd.Index, name: Hashable) -> None:
    """Say so if integer steps may be dates."""
    low, high = steps.min(), steps.max()
    if low >= 29_221 and high <= 55_000:  # 1980 to 2050
        count, kind = "excel", "a spreadsheet's dates"
    elif any(3e8 * scale <= low and high <= 4.2e9 * scale for scale in _PER_SECOND):
        count, kind = "unix", "Unix times"
    else:
        return
    date = str(counted_dates(steps[:1], count).tz_localize(None)[0]).removesuffix(" 00:00:00")
    warnings.warn(
        f"The time column {name!r} was read as integer steps. If it holds {kind} ({steps[0]} would be "
        f'{date}), set date_format="{count}".',
        stacklevel=2,
    )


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
