"""Which steps of the horizon belong to which total: all, chosen ones, or those of a calendar period."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..aggregation import AGGREGATE_HINT, OPERATIONS, check_aggregation, chosen_steps
from ..limits import check_count
from .pandas_import import pd
from .time.calendars import to_offset
from .time.grid import TimeGrid

_MONTHS = {"MS": 1, "ME": 1, "QS": 3, "QE": 3, "YS": 12, "YE": 12}
_SECONDS = {"s": 1, "min": 60, "h": 3600, "D": 86_400, "W": 604_800}
_MONTH_SECONDS = 2_629_746
TOTALS_ATTRIBUTE = "falcon_x_totals"  # in a result's `attrs`: tells a plot to add up the history alike

_NOUNS = {"sum": "Total", "max": "Maximum", "min": "Minimum"}
_PERIODS = {"h": "hour", "D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}


class Groups(NamedTuple):
    """The totals of several horizons. Those with fewer totals than the most have `steps` of zero there."""

    of_step: np.ndarray  # [horizons, steps]: each step's total, or -1
    first: np.ndarray  # [horizons, totals]: the step at which it is dated
    steps: np.ndarray  # [horizons, totals]: how many it has
    partial: np.ndarray  # [horizons, totals]: whether its period reaches outside the horizon


@dataclass(frozen=True)
class TotalsRequest:
    """Holds plain values only, so that a result can carry it in its `attrs`."""

    aggregation: str
    horizon: int
    indices: list[int] | None
    freq: str | int | None

    @classmethod
    def of(
        cls,
        horizon: int,
        aggregation: Any = None,
        aggregation_indices: Any = None,
        aggregation_freq: Any = None,
    ) -> TotalsRequest | None:
        if aggregation is None:
            if aggregation_indices is None and aggregation_freq is None:
                return None
            name = "aggregation_indices" if aggregation_freq is None else "aggregation_freq"
            raise ValueError(f'{name}= needs aggregation="sum" (or max, min). {AGGREGATE_HINT}')
        chosen = np.flatnonzero(chosen_steps(aggregation_indices, horizon)).tolist()
        indices = None if aggregation_indices is None else chosen
        return cls(check_aggregation(aggregation), horizon, indices, _check_freq(aggregation_freq))

    @property
    def columns(self) -> list[str]:
        return [] if self.freq is None else ["steps", "partial"]

    def describe(self) -> str:
        span = f"{self.freq or self.horizon} steps"
        if isinstance(self.freq, str):
            span = "each " + _PERIODS.get(self.freq[0], f"period of {self.freq}")
        return f"{_NOUNS[self.aggregation]} over {'chosen steps of ' if self.indices else ''}{span}"

    def groups(self, grid: TimeGrid, which: np.ndarray, origins: np.ndarray) -> Groups:
        """For the horizons that start at the steps `origins` of the series `which`."""
        starts = self.period_starts(grid, which, origins, np.arange(-1, self.horizon + 1))
        chosen = chosen_steps(self.indices, self.horizon)
        rows = []
        for own in starts:
            first = np.flatnonzero(np.r_[True, own[1:-1]])
            partial = ~(own[first] & own[np.r_[first[1:], self.horizon]])
            steps = np.add.reduceat(chosen.astype(np.int64), first)
            of_step = (np.cumsum(steps > 0) - 1).repeat(np.diff(first, append=self.horizon))
            rows.append((np.where(chosen, of_step, -1), *(a[steps > 0] for a in (first, steps, partial))))
        of_step, *ragged = zip(*rows, strict=True)
        most = max(map(len, ragged[0]))
        padded = (np.stack([np.r_[a, np.zeros(most - len(a), a.dtype)] for a in part]) for part in ragged)
        return Groups(np.stack(of_step), *padded)

    def period_starts(
        self, grid: TimeGrid, which: np.ndarray, origins: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        """Whether a period starts at each of `offsets[1:]`, which are consecutive steps from the origins."""
        if not isinstance(self.freq, str):
            return np.tile(offsets[1:] % (self.freq or self.horizon) == 0, (len(which), 1))
        clock, offset = grid.calendar.clock, to_offset(self.freq)
        if clock.unit is None:
            raise ValueError(
                f'aggregation_freq="{self.freq}" needs dates, but the time column only numbers the steps. '
                "Give a number of steps instead."
            )
        ticks = grid.ticks(which[:, None], origins[:, None] + np.r_[0, offsets])
        wall = clock.to_wall(ticks).reshape(len(which), -1)
        seconds = wall // (clock.day // 86_400)
        unit = offset.rule_code.partition("-")[0]
        length = offset.n * (_SECONDS.get(unit) or _MONTHS[unit] * _MONTH_SECONDS)
        if np.diff(seconds[:, 1:]).min() > 1.1 * length:
            raise ValueError(
                f'aggregation_freq="{self.freq}" is shorter than a step of the table ({grid.calendar.name}). '
                "Give a longer period."
            )
        periods = _period_numbers(seconds, unit, offset)
        starts = np.diff(periods[:, 1:]) != 0
        # When the clock goes back, an hour comes twice.
        return starts | (np.diff(wall[:, 1:]) <= 0) if length <= 3600 else starts


def _check_freq(freq: Any) -> str | int | None:
    if freq is None:
        return None
    if isinstance(freq, numbers.Integral):
        return check_count("aggregation_freq=", freq)
    try:
        offset = to_offset(freq)
    except ValueError:
        offset = None
    if offset is None or offset.rule_code.partition("-")[0] not in (*_MONTHS, *_SECONDS):
        raise ValueError(
            f"aggregation_freq= must be a period such as h, D, W, MS, QS or YS, or a number of steps; "
            f"found {freq!r}. {AGGREGATE_HINT}"
        )
    return offset.freqstr


def _period_numbers(seconds: np.ndarray, unit: str, offset: pd.DateOffset) -> np.ndarray:
    """Runs of several days, weeks or months count from the first column, which holds the origin."""
    if unit in _MONTHS:
        months = seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
        named = getattr(offset, "startingMonth", None) or getattr(offset, "month", 1)
        periods = (months - named + unit.endswith("S")) // _MONTHS[unit]
    elif unit == "W":  # it ends on the weekday named, and day 0 was a Thursday
        periods = (seconds // 86_400 + 2 - (6 if offset.weekday is None else offset.weekday)) // 7
    elif unit == "D":
        periods = seconds // 86_400
    else:
        return seconds // (offset.n * _SECONDS[unit])
    return (periods - periods[:, :1]) // offset.n


def combine(values: np.ndarray, aggregation: str, of_step: np.ndarray) -> np.ndarray:
    """Totals [..., totals] of known values [..., steps]. One missing value makes its total missing."""
    used = np.flatnonzero(of_step >= 0)
    starts = np.flatnonzero(np.diff(of_step[used], prepend=-1))
    return OPERATIONS[aggregation].reduceat(values[..., used], starts, axis=-1)
