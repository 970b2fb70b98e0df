"""A time column of any type as stamps, and stamps as the 64-bit ticks that calendars count in."""

from __future__ import annotations

import zoneinfo
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..pandas_import import pd
from .date_text import looks_like_date, parse_dates


def read_stamps(
    df: pd.DataFrame, parts: Sequence[Hashable], date_format: str | None, zone: str | None = None
) -> tuple[pd.Index, str | None]:
    """Integers, a DatetimeIndex or a PeriodIndex, and the date format that text was read with.

    `parts` is one column, a date and a time of day, or year, month and so on. With none, rows are steps.
    Dates are converted to the time zone `zone`; those without one are taken as its local time.
    """
    if zone is None:
        return _read(df, parts, date_format, keep_local_days=True)
    try:
        tz = zoneinfo.ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{zone!r} is not a time zone. Give a name such as Europe/Berlin or UTC.") from None
    stamps, date_format = _read(df, parts, date_format, keep_local_days=False)
    if not isinstance(stamps, pd.DatetimeIndex):
        raise ValueError(f"The time zone {zone} needs dates, but the time column holds {stamps.dtype} steps.")
    if stamps.tz is not None:
        return stamps.tz_convert(tz), date_format
    # When the clock goes back an hour comes twice, and only the order of the rows says which is which.
    try:
        return stamps.tz_localize(tz, ambiguous="infer", nonexistent="shift_forward"), date_format
    except Exception:  # its type depends on the version of pandas
        first = np.ones(len(stamps), dtype=bool)
        return stamps.tz_localize(tz, ambiguous=first, nonexistent="shift_forward"), date_format


def _read(
    df: pd.DataFrame, parts: Sequence[Hashable], date_format: str | None, keep_local_days: bool
) -> tuple[pd.Index, str | None]:
    if not parts:
        numbered = pd.api.types.is_integer_dtype(df.index.dtype) and df.index.is_unique
        return pd.Index(df.index if numbered else np.arange(len(df)), dtype=np.int64), date_format
    for part in parts:
        if (empty := df[part].isna()).any():
            raise ValueError(
                f"The time column {part!r} is empty in row {df.index[empty.argmax()]} "
                f"({empty.sum()} in all). Fill in or remove such rows."
            )
    column = df[parts[0]] if len(parts) == 1 else _join(df, parts)
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column), date_format
    if column.dtype.kind == "M":
        if isinstance(column.dtype, pd.ArrowDtype):
            column = column.array.__arrow_array__().to_pandas()
        return pd.DatetimeIndex(column), date_format

    codes, distinct = pd.factorize(column)
    values = pd.Index(distinct.tolist())
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
        return values.take(codes), date_format
    numbers = pd.to_numeric(values, errors="coerce") if values.dtype.kind in "iufO" else pd.Index([np.nan])
    whole = np.asarray(np.isfinite(numbers) & (numbers == np.floor(numbers)) & (np.abs(numbers) < 2**62))
    if whole.all() and "%" not in (date_format or ""):
        return _integers_or_dates(numbers.astype(np.int64)).take(codes), date_format
    texts = [
        str(value)
        for value in (numbers.astype(np.int64) if whole.all() and values.dtype.kind == "f" else values)
    ]
    if values.dtype.kind == "f" and not whole.all():  # 2024.5 is no May
        bad = ~whole
    else:
        dates, date_format = parse_dates(texts, date_format, keep_local_days)
        if not dates.hasnans:
            return dates.take(codes), date_format
        bad = ~whole if whole.mean() > 0.5 and not whole.all() else dates.isna()
    at = int(np.argmax(bad))
    row = df.index[np.argmax(codes == at)]
    cause = "is not a valid date" if looks_like_date(texts[at]) else "is neither a date nor a whole number"
    raise ValueError(
        f"{texts[at]!r} in row {row} of the time column {column.name!r} {cause}. "
        "Correct it, or set date_format= or timestamp_column=."
    )


def _join(df: pd.DataFrame, parts: Sequence[Hashable]) -> pd.Series:
    texts = [df[part].astype(str).str.strip().str.removesuffix(".0") for part in parts]
    if not texts[0].str.fullmatch(r"\d{4}").all():
        date, time = texts[0].str.removesuffix(" 00:00:00"), texts[1]
        joined = date + " " + time.where(~time.str.fullmatch(r"\d\d?"), time + ":00")
    else:
        joined = texts[0]
        if str(parts[1]).lower() == "quarter":
            texts[1] = "Q" + texts[1].str.lstrip("Qq")
        elif str(parts[1]).lower() == "week":
            texts[1] = "W" + texts[1].str.lstrip("Ww")
        for mark, text in zip("-- ::", texts[1:], strict=False):
            joined = joined + mark + (text.str.zfill(2) if mark == ":" else text)
        if len(parts) == 4:
            joined = joined + ":00"
    return joined.rename(" + ".join(map(str, parts)))


def _integers_or_dates(numbers: pd.Index) -> pd.Index:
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


@dataclass(frozen=True)
class Clock:
    """Converts between the user's stamps and ticks: integers as they are, dates as time since 1970 UTC."""

    dtype: Any
    unit: str | None  # of a tick; None for integer steps
    tz: Any = None

    @classmethod
    def of(cls, stamps: pd.Index) -> Clock:
        if isinstance(stamps, pd.PeriodIndex):
            return cls(stamps.dtype, "us")
        if not isinstance(stamps, pd.DatetimeIndex):
            return cls(stamps.dtype, None)
        # Nanoseconds end in 2262, so they are used only where the stamps need them.
        fine = stamps.unit == "ns" and (stamps.asi8 % 1000).any()
        return cls(stamps.dtype, "ns" if fine else "us", stamps.tz)

    @property
    def day(self) -> int:
        return 86_400 * (10**9 if self.unit == "ns" else 10**6)

    @property
    def last_tick(self) -> int:
        end_of_9999 = 2_932_896 * self.day
        return min(end_of_9999, 2**63 - 1) if self.unit else 2**63 - 1

    def ticks(self, stamps: pd.Index) -> np.ndarray:
        if self.unit is None:
            return stamps.to_numpy(np.int64)
        dates = stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps
        return dates.as_unit(self.unit).asi8

    def stamps(self, ticks: np.ndarray) -> pd.Index:
        if self.unit is None:
            return pd.Index(ticks)
        dates = self.dates(ticks)
        if isinstance(self.dtype, pd.PeriodDtype):
            return dates.to_period(pd.PeriodIndex([], dtype=self.dtype).freq)
        if self.tz is not None:
            dates = dates.tz_localize("UTC").tz_convert(self.tz)
        try:
            unit = pd.DatetimeIndex([], dtype=self.dtype).unit
            return pd.DatetimeIndex(dates.array.as_unit(unit, round_ok=False))
        except ValueError:  # the user's unit cannot hold them
            return dates

    def dates(self, ticks: np.ndarray) -> pd.DatetimeIndex:
        """Ticks as dates without a zone."""
        return pd.DatetimeIndex(np.asarray(ticks, dtype=np.int64).view(f"datetime64[{self.unit}]"))

    def to_wall(self, ticks: np.ndarray) -> np.ndarray:
        """What the local clock shows at these instants."""
        if self.tz is None:
            return ticks
        return self.dates(ticks).tz_localize("UTC").tz_convert(self.tz).tz_localize(None).asi8

    def from_wall(self, wall: np.ndarray) -> np.ndarray:
        if self.tz is None:
            return wall
        first = np.ones(len(wall), dtype=bool)
        return self.dates(wall).tz_localize(self.tz, ambiguous=first, nonexistent="shift_forward").asi8

    def show(self, tick: int) -> str:
        return str(self.stamps(np.array([tick]))[0]).removesuffix(" 00:00:00")
