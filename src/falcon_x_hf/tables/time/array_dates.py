"""The dates of an array's steps, on the calendars that tables use. Common frequencies need no pandas."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from .calendars import Calendar, Listed, Months, OpenDays, common_calendars, split_frequency, to_offset
from .clock import Clock

_NO_ZONE = Clock(None, "us")
_NANOSECONDS = Clock(None, "ns")
_MIDNIGHT = np.zeros(1, dtype=np.int64)


class _StandardLibraryClock(Clock):
    """A clock in microseconds that follows its zone without pandas."""

    def to_wall(self, ticks: np.ndarray) -> np.ndarray:
        instants = ticks.view("datetime64[us]").tolist()
        zoned = (instant.replace(tzinfo=datetime.UTC).astimezone(self.tz) for instant in instants)
        return np.array([time.replace(tzinfo=None) for time in zoned], "datetime64[us]").view(np.int64)


@dataclass(frozen=True)
class ArrayDates:
    """Gives the local time of each step. A step of months or business days is dated at its beginning."""

    calendar: Calendar
    origin: int  # the calendar's number for step 0

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        calendar = self.calendar
        numbers = np.asarray(steps, dtype=np.int64) * calendar.every + self.origin
        ticks = calendar.clock.to_wall(calendar.tick(numbers, _MIDNIGHT))
        if calendar.clock.unit == "ns":
            ticks = ticks // 1000
        return ticks.view("datetime64[us]")


def dates_from_start(start: np.datetime64, freq: Any, zoned: datetime.datetime | None = None) -> ArrayDates:
    """The dates of steps of `freq`.

    Args:
        start: The local time of the first step, in microseconds.
        zoned: The same moment with its zone, if it has one. Steps within a day then pass in absolute time.

    Raises:
        ValueError: If `freq` is no frequency.
        ImportError: If `freq` is a rare one, and pandas is not installed.
    """
    count, unit = split_frequency(str(getattr(freq, "freqstr", freq)))
    clock = _NANOSECONDS if unit == "ns" else _NO_ZONE
    calendars = common_calendars(count, unit, clock)
    if not calendars:
        return ArrayDates(Listed(clock, 1, offset=to_offset(freq), origin=start), 0)
    calendar = calendars[0]
    if calendar.every >= 2**63:
        raise ValueError(f"A step of {freq!r} is longer than dates reach.")
    if isinstance(calendar, Months):
        return ArrayDates(calendar, _since_1970(start, "M"))
    if isinstance(calendar, OpenDays):
        first_day = np.busday_offset(start.astype("datetime64[D]"), 0, "forward")
        return ArrayDates(calendar, int(np.busday_count("1970-01-01", first_day)))
    if zoned is not None and unit not in ("D", "W", "ns"):
        absolute = Calendar(_StandardLibraryClock(None, "us", zoned.tzinfo), calendar.every)
        return ArrayDates(absolute, _since_1970(start - np.timedelta64(zoned.utcoffset()), "us"))
    return ArrayDates(calendar, _since_1970(start, str(clock.unit)))


def dates_of_even_stamps(stamps: np.ndarray) -> ArrayDates | None:
    """The dates of stamps in microseconds, if they are a fixed number of months or a fixed time apart."""
    months = stamps.astype("datetime64[M]")
    is_monthly = not (np.ptp(stamps - months) and np.ptp(stamps - (months + 1)))  # from either end
    gaps = np.diff(months if is_monthly else stamps).view(np.int64)
    if len(gaps) < 2 or gaps[0] <= 0 or (gaps != gaps[0]).any():
        return None
    return dates_from_start(stamps[0], f"{gaps[0]}{'MS' if is_monthly else 'us'}")


def _since_1970(time: np.datetime64, unit: str) -> int:
    return int(time.astype(f"datetime64[{unit}]").view(np.int64))
