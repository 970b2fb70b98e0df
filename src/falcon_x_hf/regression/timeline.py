"""The steps of a history and its horizon: their dates, if they have any, and their cycle."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

_DAY = 86_400_000_000  # in microseconds
YEAR = 365.2425
YEAR_DAYS = 360  # of history, from which the year shows
WEDNESDAY, SATURDAY, SUNDAY = 2, 5, 6
FEWEST_CYCLES = 3  # from which a cycle counts
LONG_HISTORY = 100  # steps, which bear more than the fewest lags and products
_MEMORY, _MEMORY_WITHIN_DAY = 8, 48  # steps over which a level lasts where no cycle says more
_STEPS_PER_LAG = 6


def weekday_of(days: np.ndarray) -> np.ndarray:
    return (days + 3) % 7


def year_of(day: int) -> int:
    return int(np.datetime64(int(day), "D").astype("datetime64[Y]").view(np.int64)) + 1970


class Days(NamedTuple):
    """Where each step lies in the calendar."""

    number: np.ndarray  # days since 1970
    weekday: np.ndarray  # Monday is 0
    slot: np.ndarray  # the step's place in its day
    step: float  # the usual step, in days
    slots: int

    @property
    def within_day(self) -> bool:
        return round(self.step, 1) < 1

    @property
    def up_to_daily(self) -> bool:
        return round(self.step, 1) <= 1

    @property
    def weekly(self) -> bool:
        return round(self.step, 1) == 7

    @property
    def months(self) -> int:
        """In a step, or 0 if it is much less than one."""
        return round(self.step / YEAR * 12) if self.step >= 28 else 0


@dataclass(frozen=True, eq=False)
class Timeline:
    """Series with the same timeline are fitted together, and share the features of its calendar."""

    length: int  # of the history
    phase: np.ndarray  # [length + horizon]: each step's place in the cycle, from 0
    cycle: int  # steps in one cycle: 5 for business days, 168 for hours, 1 for none
    short_cycle: int  # the day inside a week of hours, or else the cycle
    days: Days | None = None

    @property
    def total(self) -> int:
        return len(self.phase)

    @property
    def span(self) -> int:
        """The days that the history covers."""
        return 0 if self.days is None else int(self.days.number[self.length - 1] - self.days.number[0])

    @property
    def memory(self) -> int:
        """The steps over which a level is taken to last."""
        if self.within_day and self.cycle == 1:
            return _MEMORY_WITHIN_DAY
        return max(_MEMORY, 2 * self.short_cycle) if self.is_fine else _MEMORY

    @property
    def is_fine(self) -> bool:
        """Whether the steps are days or shorter, as far as one can tell."""
        return self.short_cycle not in (1, 4, 12, 52) if self.days is None else self.days.up_to_daily

    @property
    def within_day(self) -> bool:
        return self.is_fine and self.cycle > 7 if self.days is None else self.days.within_day

    @property
    def lags(self) -> list[int]:
        """The earlier steps that say most about a step's noise."""
        cycle = self.short_cycle
        lags = {1, 2, 3, cycle, cycle + 1, 2 * cycle} if self.is_fine else {1, 2, cycle}
        lags = lags if self.length > LONG_HISTORY else {1, cycle if self.is_fine else 2}
        return sorted(lag for lag in lags if lag == 1 or _STEPS_PER_LAG * lag < self.length)

    def phase_on(self, weekday: int) -> np.ndarray | None:
        """[T]: the phase at each step's time of day on `weekday`, if the cycle is a week that has it."""
        if self.days is None or not self.days.up_to_daily or self.cycle == self.days.slots:
            return None
        phases, own = np.full(self.days.slots, -1), self.days.weekday == weekday
        phases[self.days.slot[own]] = self.phase[own]
        return found if (found := phases[self.days.slot]).min() >= 0 else None

    def latest(self, length: int) -> "Timeline":
        """With no more than the last `length` steps of the history."""
        if (cut := self.length - length) <= 0:
            return self
        if days := self.days:
            days = days._replace(number=days.number[cut:], weekday=days.weekday[cut:], slot=days.slot[cut:])
        return replace(self, length=length, phase=self.phase[cut:], days=days)


def undated_timeline(length: int, horizon: int, period: int) -> Timeline:
    period = period if length >= FEWEST_CYCLES * period else 1
    return Timeline(length, np.arange(length + horizon) % period, period, period)


def dated_timeline(stamps: np.ndarray, length: int) -> Timeline:
    """From the local times `stamps` of the history and the horizon, as datetime64[us]."""
    ticks = stamps.view(np.int64)
    number, time = np.divmod(ticks, _DAY)
    # Not from the horizon, whose length must not change how the history is read.
    step = max(int(np.median(np.diff(ticks[: max(length, 2)]))), 1)
    span = number[length - 1] - number[0]
    slots = _DAY // step if _DAY % step == 0 and span >= FEWEST_CYCLES else 1
    days = Days(number, weekday_of(number), time * slots // _DAY, step / _DAY, slots)

    phase = np.zeros_like(number)
    if days.up_to_daily and span + 1 >= 7 * FEWEST_CYCLES and (slots > 1 or not days.within_day):
        phase = days.weekday * slots + days.slot
    elif slots > 1:
        phase = days.slot
    elif days.months in (1, 3) and length * days.months >= 12 * FEWEST_CYCLES:
        phase = stamps.astype("datetime64[M]").view(np.int64) % 12 // days.months
    seen, numbered = np.unique(phase, return_inverse=True)
    short_cycle = len(np.unique(days.slot)) if slots > 1 else len(seen)
    return Timeline(length, numbered, len(seen), short_cycle, days)
