"""Converts between a table's stamps and ticks, the 64-bit integers that calendars count in.

Dated arrays use this module too, and they must work without pandas. So it is imported only on demand.
"""

from __future__ import annotations

import datetime
import importlib
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

Index = Any  # of pandas
DatetimeIndex = Any


def load_pandas() -> Any:
    return importlib.import_module("pandas")


_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d{1,2}\W+\d{1,2}\b")  # 01/02/2027 could be either


@dataclass(frozen=True)
class Clock:
    """Converts between the user's stamps and ticks.

    An integer stamp is its own tick. The tick of a date is the time since 1970 in UTC.
    """

    dtype: Any
    unit: str | None  # of a tick; None for integer steps
    tz: Any = None

    @classmethod
    def of(cls, stamps: Index) -> Clock:
        """The clock that can hold these stamps and give them back in their type."""
        pd = load_pandas()
        if isinstance(stamps, pd.PeriodIndex):
            return cls(stamps.dtype, "us")
        if not isinstance(stamps, pd.DatetimeIndex):
            return cls(stamps.dtype, None)
        # Nanoseconds end in 2262, so they are used only where the stamps need them.
        fine = stamps.unit == "ns" and (stamps.asi8 % 1000).any()
        return cls(stamps.dtype, "ns" if fine else "us", stamps.tz)

    @property
    def day(self) -> int:
        """The number of ticks in a day."""
        return 86_400 * (10**9 if self.unit == "ns" else 10**6)

    @property
    def last_tick(self) -> int:
        """The latest tick that can be written as a stamp."""
        end_of_9999 = 2_932_896 * self.day
        return min(end_of_9999, 2**63 - 1) if self.unit else 2**63 - 1

    def ticks(self, stamps: Index) -> np.ndarray:
        pd = load_pandas()
        if self.unit is None:
            return stamps.to_numpy(np.int64)
        dates = stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps
        return dates.as_unit(self.unit).asi8

    def stamps(self, ticks: np.ndarray) -> Index:
        """The ticks in the type and zone of the table's time column."""
        pd = load_pandas()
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

    def dates(self, ticks: np.ndarray) -> DatetimeIndex:
        """The ticks as dates without a zone."""
        return load_pandas().DatetimeIndex(np.asarray(ticks, dtype=np.int64).view(f"datetime64[{self.unit}]"))

    def to_wall(self, ticks: np.ndarray) -> np.ndarray:
        """The ticks that the local wall clock shows at these instants."""
        if self.tz is None:
            return ticks
        return self.dates(ticks).tz_localize("UTC").tz_convert(self.tz).tz_localize(None).asi8

    def from_wall(self, wall: np.ndarray) -> np.ndarray:
        """The instants of local times. Of a repeated hour the first counts, and a skipped time moves on."""
        if self.tz is None:
            return wall
        first = np.ones(len(wall), dtype=bool)
        return self.dates(wall).tz_localize(self.tz, ambiguous=first, nonexistent="shift_forward").asi8

    def last_tick_of(self, stamp: Any, option: str) -> int:
        """The last tick of the stamp that a user gave as an `option`. A date, or a month, counts whole."""
        pd = load_pandas()
        try:
            if self.unit is None:
                return int(stamp)
            if isinstance(stamp, str) and _DAY_OR_MONTH_FIRST.match(stamp):
                raise ValueError(stamp)
            is_text = isinstance(stamp, str | np.datetime64) or type(stamp) is datetime.date
            if isinstance(stamp, pd.Period) or (is_text and ":" not in str(stamp)):
                last = pd.Period(str(stamp) if is_text else stamp).end_time.floor(self.unit)
            else:
                last = pd.Timestamp(str(stamp) if is_text else stamp.isoformat())
            if pd.isna(last):
                raise ValueError(stamp)
            ticks = self.ticks(pd.DatetimeIndex([last]))
        except (ValueError, TypeError, AttributeError):
            example = "a whole number" if self.unit is None else "a date such as 2024-06-30"
            raise ValueError(f"{option}= must be {example}, found {stamp!r:.60}.") from None
        return int((ticks if last.tz else self.from_wall(ticks))[0])

    def show(self, tick: int) -> str:
        """A tick as messages spell it."""
        return str(self.stamps(np.array([tick]))[0]).removesuffix(" 00:00:00")
