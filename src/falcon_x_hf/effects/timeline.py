"""The steps of a history and its horizon: their dates, if they have any, and their cycle."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_DAY = 86_400_000_000  # in microseconds
SUNDAY = 6


class Days(NamedTuple):
    """Where each step lies in the calendar."""

    number: np.ndarray  # days since 1970
    weekday: np.ndarray  # Monday is 0
    step: float  # the usual step, in days
    slot: np.ndarray  # the step's place in its day
    slots: int

    @property
    def within_day(self) -> bool:
        return self.step < 0.99

    @property
    def up_to_daily(self) -> bool:
        return self.step < 1.01

    @property
    def weekly(self) -> bool:
        return 6.9 < self.step < 7.1

    @property
    def monthly(self) -> bool:
        return 27 < self.step < 36


@dataclass(frozen=True, eq=False)
class Timeline:
    """Series with the same timeline are fitted together, and share the features of its calendar."""

    length: int  # of the history
    phase: np.ndarray  # [length + horizon]: each step's place in the cycle, from 0
    cycle: int  # steps in one cycle: 5 for business days, 168 for hours, 1 for none
    short_cycle: int  # the day inside a week of hours, or else the cycle
    days: Days | None = None
    sunday: np.ndarray | None = None  # [length + horizon]: the phase at that time on a Sunday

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
            return 48
        return max(8, 2 * self.short_cycle) if self.is_fine else 8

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
        lags = lags if self.length > 100 else {1, cycle if self.is_fine else 2}
        return sorted(lag for lag in lags if lag == 1 or 6 * lag < self.length)


def undated_timeline(length: int, horizon: int, period: int) -> Timeline:
    period = period if length >= 3 * period else 1
    return Timeline(length, np.arange(length + horizon) % period, period, period)


def dated_timeline(stamps: np.ndarray, length: int) -> Timeline:
    """From the local times `stamps` of the history and the horizon, as datetime64[us]."""
    ticks = stamps.view(np.int64)
    number, time = np.divmod(ticks, _DAY)
    # Not from the horizon, whose length must not change how the history is read.
    step = max(float(np.median(np.diff(ticks[: max(length, 2)]))), 1.0) / _DAY
    weekday, slots = (number + 3) % 7, round(1 / step)
    if not (step < 1.01 and abs(slots * step - 1) < 1e-6 and number[length - 1] - number[0] >= 3):
        slots = 1
    days = Days(number, weekday, step, time * slots // _DAY, slots)
    month = stamps.astype("datetime64[M]").view(np.int64) % 12
    weeks = (number[length - 1] - number[0] + 1) // 7

    phase = np.zeros_like(number)
    if days.up_to_daily and weeks >= 3 and (slots > 1 or not days.within_day):
        phase = weekday * slots + days.slot
    elif slots > 1:
        phase = days.slot
    elif days.monthly and length >= 36:
        phase = month
    elif 88 < step < 93 and length >= 12:
        phase = month // 3
    seen, numbered = np.unique(phase, return_inverse=True)
    sunday = None
    if np.isin(same_time := SUNDAY * slots + days.slot, seen).all() and days.up_to_daily:
        sunday = np.searchsorted(seen, same_time)
    short_cycle = len(np.unique(days.slot)) if slots > 1 else len(seen)
    return Timeline(length, numbered, len(seen), short_cycle, days, sunday)
