"""Calendars: ways to number ticks so that one step of a series is a constant difference.

Each works on whole arrays, so that a table of many series costs no loop over them. Dated arrays use them
too, so only rare frequencies may import pandas.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .clock import Clock, load_pandas

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_OLD_ALIASES = {
    **{"S": "s", "T": "min", "H": "h", "BH": "bh", "L": "ms", "U": "us", "N": "ns", "d": "D", "w": "W"},
    **{"M": "ME", "BM": "BME", "SM": "SME", "Q": "QE", "BQ": "BQE", "Y": "YE", "A": "YE", "AS": "YS"},
    "AE": "YE",
}
_FREQUENCY = re.compile(r"([1-9]\d*)?([A-Za-z]+)(-[A-Z]{3})?")
_NANOSECONDS = {"h": 3600 * 10**9, "min": 60 * 10**9, "s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}
_DAYS = {"D": 1, "W": 7}
MONTHS_IN_UNIT = {"MS": 1, "ME": 1, "QS": 3, "QE": 3, "YS": 12, "YE": 12}
_FEW_MONTHS = 200  # so few are converted to days more quickly than a table of them is built


@dataclass(frozen=True)
class Calendar:
    """Steps of a fixed number of ticks. Subclasses count in days or months."""

    clock: Clock
    every: int  # units in a step
    local: bool = False  # whether it counts on the local clock, which jumps, or in absolute time

    def number(self, ticks: np.ndarray) -> np.ndarray:
        """The unit that each tick falls in."""
        return ticks

    def anchors(self, ticks: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Where within its unit each series has its stamps. `starts` are the series' first rows."""
        return np.zeros(len(starts), dtype=np.int64)

    def tick(self, numbers: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        """The tick of each unit's stamp, which lies `anchors` into the unit. It undoes `number`."""
        return numbers

    def closed(self, ticks: np.ndarray) -> np.ndarray:
        """Which ticks fall on the days or hours that the calendar skips."""
        return np.zeros(len(ticks), dtype=bool)

    @property
    def unit_ticks(self) -> float:
        """The average length of a unit."""
        return 1

    @property
    def step_days(self) -> float:
        """The average length of a step. A numbered step counts as a day."""
        return self.every * self.unit_ticks / self.clock.day if self.clock.unit else 1

    @property
    def name(self) -> str:
        """The frequency as messages and summaries spell it."""
        if self.clock.unit is None:
            return str(self.every)
        days, rest = divmod(self.every, self.clock.day)
        if not rest and self.local:
            return _frequency_name(days // 7, "W") if days % 7 == 0 else _frequency_name(days, "D")
        nanoseconds = self.every * _NANOSECONDS[self.clock.unit]
        unit = next(unit for unit, size in _NANOSECONDS.items() if nanoseconds % size == 0)
        return _frequency_name(nanoseconds // _NANOSECONDS[unit], unit)

    @property
    def season(self) -> int:
        """Steps in the calendar's natural cycle; 1 if it has none."""
        day = self.clock.day
        if self.clock.unit is None:
            return 1
        if self.every >= day:
            return {day: 7, 7 * day: 52, 14 * day: 26, 28 * day: 13}.get(self.every, 1)
        cycle = day if self.every >= day // 1440 else day // 24
        return cycle // self.every if cycle % self.every == 0 else 1


@dataclass(frozen=True)
class Months(Calendar):
    """Months, quarters and years, on any day of the month or on its last."""

    local: bool = True

    def number(self, ticks: np.ndarray) -> np.ndarray:
        return (ticks // self.clock.day).view("datetime64[D]").astype("datetime64[M]").view(np.int64)

    def anchors(self, ticks: np.ndarray, starts: np.ndarray) -> np.ndarray:
        days = ticks // self.clock.day
        first, length = _month_bounds(self.number(ticks))
        at_end = np.logical_and.reduceat(days - first == length - 1, starts)
        day = np.where(at_end, 30, np.maximum.reduceat(days - first, starts))
        return day * self.clock.day + ticks[starts] % self.clock.day

    def tick(self, numbers: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        first, length = _month_bounds(numbers)
        day, time = np.divmod(anchors, self.clock.day)
        return (first + np.minimum(day, length - 1)) * self.clock.day + time

    @property
    def unit_ticks(self) -> float:
        return 30.44 * self.clock.day

    @property
    def name(self) -> str:
        size, unit = next(pair for pair in ((12, "Y"), (3, "Q"), (1, "M")) if self.every % pair[0] == 0)
        return _frequency_name(self.every // size, unit)

    @property
    def season(self) -> int:
        return 12 // self.every if 12 % self.every == 0 else 1


@dataclass(frozen=True)
class OpenDays(Calendar):
    """Some days of the week only, such as business days."""

    local: bool = True
    weekmask: tuple[bool, ...] = (True,) * 5 + (False,) * 2
    holidays: tuple[np.datetime64, ...] = ()

    @property
    def days(self) -> np.busdaycalendar:
        """NumPy's calendar of these days. It is made on demand, since it cannot be pickled."""
        return np.busdaycalendar(self.weekmask, self.holidays)

    def closed(self, ticks: np.ndarray) -> np.ndarray:
        return ~np.is_busday((ticks // self.clock.day).view("datetime64[D]"), busdaycal=self.days)

    def number(self, ticks: np.ndarray) -> np.ndarray:
        days = ticks // self.clock.day
        # Counted through a table: np.busday_count is slow, and counts backwards differently.
        span = np.arange(min(days.min(), 0), max(days.max(), 0) + 1)
        is_open = np.is_busday(span.view("datetime64[D]"), busdaycal=self.days)
        before: np.ndarray = np.cumsum(is_open) - is_open
        return before[days - span[0]] - before[-span[0]]

    def anchors(self, ticks: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return ticks[starts] % self.clock.day

    def tick(self, numbers: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        days = np.busday_offset("1970-01-01", numbers, roll="forward", busdaycal=self.days)
        return days.view(np.int64) * self.clock.day + anchors

    @property
    def unit_ticks(self) -> float:
        return 7 / sum(self.weekmask) * self.clock.day

    @property
    def name(self) -> str:
        names = tuple(name for name, is_open in zip(WEEKDAYS, self.weekmask, strict=True) if is_open)
        return _frequency_name(self.every, "B" if names == WEEKDAYS[:5] else " ".join(names))

    @property
    def season(self) -> int:
        return sum(self.weekmask) if self.every == 1 else 1


@dataclass(frozen=True)
class OpenHours(Calendar):
    """Some times of the week only, such as a shop's hours. The week is cut into slots from Monday on."""

    local: bool = True
    slot: int = 1  # its length in ticks
    open_slots: tuple[int, ...] = ()

    @cached_property
    def _is_open(self) -> np.ndarray:
        """Whether each slot is open, as `[weekday, slot of the day]`."""
        slots = np.arange(7 * self.clock.day // self.slot)
        return np.isin(slots, self.open_slots).reshape(7, -1)

    def _week_and_slot(self, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod((ticks + 3 * self.clock.day) // self.slot, self._is_open.size)  # 1970: a Thursday

    def number(self, ticks: np.ndarray) -> np.ndarray:
        week, slot = self._week_and_slot(ticks)
        return week * len(self.open_slots) + np.searchsorted(self.open_slots, slot)

    def closed(self, ticks: np.ndarray) -> np.ndarray:
        return ~self._is_open.ravel()[self._week_and_slot(ticks)[1]]

    def anchors(self, ticks: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return ticks[starts] % self.slot

    def tick(self, numbers: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        week, place = np.divmod(numbers, len(self.open_slots))
        return (7 * week - 3) * self.clock.day + np.take(self.open_slots, place) * self.slot + anchors

    @property
    def unit_ticks(self) -> float:
        return 7 * self.clock.day / len(self.open_slots)

    @property
    def name(self) -> str:
        days = self._is_open.any(axis=1)
        step = Calendar(self.clock, self.slot).name
        return f"{step} ({self._is_open.sum(axis=1).max()} steps a day, {days.sum()} days a week)"

    @property
    def season(self) -> int:
        lengths = set(self._is_open.sum(axis=1).tolist()) - {0}
        return lengths.pop() if len(lengths) == 1 else len(self.open_slots)


@dataclass(frozen=True)
class RetailMonths(Calendar):
    """Months of whole weeks, such as 4, 4 and 5. Month 0 has its stamp on `first_day`."""

    local: bool = True
    first_day: int = 0
    weeks: tuple[int, ...] = (4, 4, 5)  # from the stamps of months 0, 1 and 2 to the next
    late_from: tuple[int, ...] = ()  # the months that a 53rd week has put off

    def number(self, ticks: np.ndarray) -> np.ndarray:
        # No stamp is half a month away from where months of average length would have it.
        days = ticks // self.clock.day - self.first_day - self._lag(ticks)
        return np.rint(days / (91 / 3)).astype(np.int64)

    def _lag(self, ticks: np.ndarray) -> np.ndarray:
        """By how many days the 53rd weeks before each tick have put it off."""
        late = self.tick(np.array(self.late_from, dtype=np.int64), np.zeros(1, dtype=np.int64))
        return 7 * np.searchsorted(late, ticks, side="right")

    def anchors(self, ticks: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return ticks[starts] % self.clock.day

    def tick(self, numbers: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        quarter, month = np.divmod(numbers, 3)
        weeks = 13 * quarter + np.cumsum([0, *self.weeks])[month]
        weeks += np.searchsorted(self.late_from, numbers, side="right")
        return (self.first_day + 7 * weeks) * self.clock.day + anchors

    @property
    def unit_ticks(self) -> float:
        return 91 / 3 * self.clock.day

    @property
    def name(self) -> str:
        return "months of 4, 4 and 5 weeks"

    @property
    def season(self) -> int:
        return 12


@dataclass(frozen=True)
class Listed(Calendar):
    """Any other pandas offset, such as business month ends or business hours, by listing its dates."""

    local: bool = True
    offset: Any = None  # of one unit
    origin: Any = None  # its last date before the table starts

    def number(self, ticks: np.ndarray) -> np.ndarray:
        end = self.clock.dates(ticks.max(keepdims=True))[0]
        return np.searchsorted(self._list(end=end), ticks, side="right") - 1

    def anchors(self, ticks: np.ndarray, starts: np.ndarray) -> np.ndarray:
        first = ticks[starts]
        past_date = first - self.tick(self.number(first), np.zeros_like(first))
        return past_date % min(self.clock.day, int(self.unit_ticks))

    def tick(self, numbers: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        # One more than needed: pandas 2.2 cannot list a single last weekday of a month.
        return self._list(periods=int(numbers.max()) + 2)[numbers] + anchors

    def _list(self, **extent: Any) -> np.ndarray:
        return load_pandas().date_range(self.origin, freq=self.offset, unit=self.clock.unit, **extent).asi8

    @property
    def unit_ticks(self) -> float:
        return float(np.diff(self._list(periods=25)).mean())

    @property
    def name(self) -> str:
        return _frequency_name(self.every, self.offset.freqstr)

    @property
    def season(self) -> int:
        if self.unit_ticks < self.clock.day:
            days = self._list(periods=100) // self.clock.day
            cycle = int(np.bincount(days - days[0]).max())
        else:
            cycle = round(365.25 * self.clock.day / self.unit_ticks)
        return cycle // self.every if cycle and cycle % self.every == 0 else 1


def to_offset(freq: Any) -> Any:
    """A pandas offset from its name in the spelling of any pandas version."""
    name = freq
    match = re.fullmatch(r"(\d*)([A-Za-z]+)(-.+)?", freq.strip()) if isinstance(freq, str) else None
    if match:
        count, unit, anchor = match.groups("")
        if unit == "m":
            raise ValueError(
                f'The frequency {freq!r} is ambiguous: set freq="{count}min" or freq="{count}M".'
            )
        name = count + _OLD_ALIASES.get(unit, unit) + anchor
    try:
        offset = load_pandas().tseries.frequencies.to_offset(name)
    except (ValueError, TypeError):
        offset = None
    if offset is None or offset.n < 1:
        raise ValueError(
            f"{freq!r} is not a frequency. Set freq= to one such as 15min, h, D, B, W, MS, QS or YS."
        )
    return offset


def split_frequency(name: str) -> tuple[int, str]:
    """The count and the unit of a frequency, such as 15 and "min" for "15T".

    The unit is empty if the name has another form, such as "1h30min".
    """
    match = _FREQUENCY.fullmatch(name)
    if match is None:
        return 1, ""
    return int(match[1] or 1), _OLD_ALIASES.get(match[2], match[2])


def common_calendars(count: int, unit: str, clock: Clock) -> list[Calendar]:
    """The calendars with steps of `count` units, the likeliest first. Empty if only pandas knows the unit."""
    if unit in _DAYS:
        return fixed_calendars(clock, count * _DAYS[unit] * clock.day)
    if unit in _NANOSECONDS:
        return fixed_calendars(clock, count * _NANOSECONDS[unit] // _NANOSECONDS[str(clock.unit)])
    if unit in MONTHS_IN_UNIT:
        return [Months(clock, count * MONTHS_IN_UNIT[unit])]
    if unit == "B":
        return [OpenDays(clock, count)]
    return []


def calendars_for(freq: Any, clock: Clock, first_tick: int) -> list[Calendar]:
    """The calendars that `freq` may mean, the likeliest first."""
    if isinstance(freq, Calendar):
        return [freq]
    if clock.unit is None:
        step = "1" if freq in ("Y", "YS", "YE", "A") else str(freq)
        if not step.isdecimal() or not 0 < int(step) < 2**62:
            raise ValueError(
                f"The time column holds integers, so freq= must be a whole step, found {freq!r}."
            )
        return [Calendar(clock, int(step))]
    offset = to_offset(freq)
    count, unit = split_frequency(offset.freqstr)
    if unit == "ns" and count % _NANOSECONDS[clock.unit]:
        raise ValueError(f"The frequency {freq!r} is finer than the stamps. Set freq= to a coarser one.")
    if calendars := common_calendars(count, unit, clock):
        return calendars
    kinds = load_pandas().offsets
    if type(offset) in (kinds.BusinessDay, kinds.CustomBusinessDay):
        days = getattr(offset, "calendar", None) or np.busdaycalendar()
        return [OpenDays(clock, offset.n, True, tuple(days.weekmask.tolist()), tuple(days.holidays))]
    start = clock.dates(clock.to_wall(np.array([first_tick])))[0].normalize()
    origin = offset.base.rollforward(offset.base.rollback(start).normalize())  # business hours: at opening
    return [Listed(clock, offset.n, offset=offset.base, origin=origin)]


def fixed_calendars(clock: Clock, step: int) -> list[Calendar]:
    """The calendars with steps of `step` ticks, the likeliest first.

    Days are counted on the local clock, and shorter steps in absolute time. In a zone, the other way comes
    second.
    """
    daily = clock.unit is not None and step % clock.day == 0
    readings = [daily] if clock.tz is None else [daily, not daily]
    return [Calendar(clock, step, local) for local in readings]


def _first_days(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").view(np.int64)


def _month_bounds(months: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first day and the length of each month."""
    if months.size <= _FEW_MONTHS or np.ptp(months) > 12 * months.size:
        firsts = _first_days(months)
        return firsts, _first_days(months + 1) - firsts
    low = months.min()
    firsts = _first_days(np.arange(low, months.max() + 2))
    return firsts[months - low], np.diff(firsts)[months - low]


def _frequency_name(count: int, unit: str) -> str:
    return unit if count == 1 else f"{count}{unit}"
