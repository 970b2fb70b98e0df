"""Reads a time column of any type as stamps: integers, dates or periods."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np

from ...common.notes import note
from ..pandas_import import pd
from .counted_dates import (
    COUNTS,
    counted_dates,
    find_count,
    integers_or_dates,
    note_count,
    years_among_months,
)
from .date_text import looks_like_date, parse_dates, period_lengths
from .parts import join_parts

_FISCAL_YEAR = re.compile(r"(?:FY ?)?(\d{4}) ?[-/\u2013] ?(\d\d|\d{4})|FY ?(\d{4})", re.IGNORECASE)


def finest_periods(df: pd.DataFrame, parts: Sequence[Hashable]) -> pd.DataFrame:
    """The table without its years and quarters, if they share the time column with finer periods."""
    if len(parts) != 1 or df.empty:
        return df
    column = df[parts[0]]
    finest = "finest periods"
    coarser = years_among_months(column)
    if column.dtype.kind == "O" and all(period_lengths([str(column.iloc[0]), str(column.iloc[-1])])):
        codes, distinct = pd.factorize(column)
        lengths = np.array(period_lengths([str(value) for value in distinct]))
        if lengths.all():
            finest = "months" if lengths.min() == 1 else "quarters"
            coarser = (lengths > lengths.min())[codes] & (codes >= 0)
    if not coarser.any():
        return df
    note(
        "time",
        f"kept the {finest} of {parts[0]!r}, and left out the rows of longer periods such as "
        f"{str(column.iloc[coarser.argmax()])!r}",
    )
    return df[~coarser]


def read_stamps(
    df: pd.DataFrame, parts: Sequence[Hashable], date_format: str | None, keep_local_days: bool = True
) -> tuple[pd.Index, str | None]:
    """Integers, a DatetimeIndex or a PeriodIndex, and the date format that they were read with.

    `parts` is one column, a date and a time of day, or year, month and so on. With none, rows are steps.
    `keep_local_days` is that of `parse_dates`: switch it off if the stamps will be given a time zone.
    """
    if not parts:
        numbered = pd.api.types.is_integer_dtype(df.index.dtype) and df.index.is_unique
        return pd.Index(df.index if numbered else np.arange(len(df)), dtype=np.int64), date_format
    for part in parts:
        empty = df[part].isna()
        if empty.any():
            raise ValueError(
                f"The time column {part!r} is empty in row {df.index[empty.argmax()]} "
                f"({empty.sum()} in all). Fill in or remove such rows."
            )
    column = df[parts[0]] if len(parts) == 1 else join_parts(df, parts)
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column), date_format
    if column.dtype.kind == "M":
        if isinstance(column.dtype, pd.ArrowDtype):
            column = column.array.__arrow_array__().to_pandas()
        return pd.DatetimeIndex(column), date_format

    dates = None if "%" in (date_format or "") else _plain_iso(column)
    if dates is not None:
        return dates, date_format
    return _parse_column(column, df.index, date_format, keep_local_days)


def _parse_column(
    column: pd.Series, rows: pd.Index, date_format: str | None, keep_local_days: bool
) -> tuple[pd.Index, str | None]:
    """`read_stamps` for a column of numbers, text or objects. Each distinct value is parsed once."""

    codes, distinct = pd.factorize(column)
    values = pd.Index(distinct.tolist())
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
        return values.take(codes), date_format
    has_clock = values.dtype.kind == "O" and all(":" in str(value) for value in values[:3])
    may_count = values.dtype.kind in "iufO" and not has_clock
    numbers = pd.to_numeric(values, errors="coerce") if may_count else pd.Index([np.nan])
    whole = np.asarray(np.isfinite(numbers) & (numbers == np.floor(numbers)) & (np.abs(numbers) < 2**62))
    if date_format is None:
        date_format = find_count(numbers, column.name)
        if date_format:
            note_count(numbers, date_format, column.name)
    is_counted = date_format in COUNTS and numbers.notna().any()
    if whole.all() and "%" not in (date_format or "") and not is_counted:
        steps = numbers.astype(np.int64)
        stamps = steps if date_format == "steps" or steps.empty else integers_or_dates(steps)
        # What a history's integers are, those of its future are too.
        return stamps.take(codes), "steps" if stamps.dtype.kind == "i" else date_format
    spelled = numbers.astype(np.int64) if whole.all() and values.dtype.kind == "f" else values
    texts = [str(value) for value in spelled.tolist()]
    if date_format in (None, "fiscal", "steps"):
        years = _fiscal_years(texts, stated=date_format is not None)
        if years:
            return pd.Index(years).take(codes), "fiscal"
    if values.dtype.kind == "f" and not whole.all() and not is_counted:  # 2024.5 is no May
        bad = ~whole
    else:
        if is_counted:
            dates = counted_dates(numbers, str(date_format))
        else:  # a history of counts may have a future of dates
            spelling = None if date_format in (*COUNTS, "fiscal", "steps") else date_format
            dates, date_format = parse_dates(texts, spelling, keep_local_days)
        if not dates.hasnans:
            return dates.take(codes), date_format
        bad = ~whole if whole.mean() > 0.5 and not whole.all() else dates.isna()
    first_bad = int(np.argmax(bad))
    row = rows[np.argmax(codes == first_bad)]
    cause = (
        "is not a valid date" if looks_like_date(texts[first_bad]) else "is neither a date nor a whole number"
    )
    raise ValueError(
        f"{texts[first_bad][:80]!r} in row {row} of the time column {column.name!r} {cause}. "
        "Correct it, or set date_format= or timestamp_column=."
    )


def _plain_iso(column: pd.Series) -> pd.DatetimeIndex | None:
    """The dates of ISO 8601 text without a zone, if Arrow holds it and so can parse it many times faster."""
    if getattr(column.dtype, "storage", None) != "pyarrow" or column.dtype.kind not in "OU" or column.empty:
        return None
    try:
        dates = pd.DatetimeIndex(column.array.__arrow_array__().cast("timestamp[us]").to_numpy())
        unit = pd.to_datetime(column.iloc[:1], format="ISO8601").dt.unit  # as pandas would have it
        return pd.DatetimeIndex(dates.array.as_unit(unit, round_ok=False))
    except (ValueError, NotImplementedError):
        return None


def _fiscal_years(texts: list[str], stated: bool) -> list[int]:
    """The years in which 2005/06, 2006/07 and so on begin; none if any text is something else."""
    years = []
    for text in texts:
        match = _FISCAL_YEAR.fullmatch(text.strip())
        if not match or (match[1] and not str(int(match[1]) + 1).endswith(match[2])):
            return []
        years.append(int(match[1] or match[3]))
    return years if stated or len(years) > 1 or not looks_like_date(texts[0]) else []
