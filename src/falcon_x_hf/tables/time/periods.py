"""The weeks, months and other periods that totals are taken over."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from ...common.aggregations import AGGREGATE_HINT
from ...common.limits import check_count
from ..pandas_import import pd
from .calendars import MONTHS_IN_UNIT, Calendar, to_offset
from .grid import TimeGrid

_SECONDS = {"s": 1, "min": 60, "h": 3600, "D": 86_400, "W": 604_800}
_MONTH_SECONDS = 2_629_746


def check_period(freq: Any) -> str | int:
    """`aggregation_freq` as a number of steps or a pandas frequency, or an error if it is neither."""
    if isinstance(freq, numbers.Integral):
        return check_count("aggregation_freq=", freq)
    try:
        offset = to_offset(freq)
    except ValueError:
        offset = None
    if offset is None or offset.rule_code.partition("-")[0] not in (*MONTHS_IN_UNIT, *_SECONDS):
        raise ValueError(
            f"aggregation_freq= must be a period such as h, D, W, MS, QS or YS, or a number of steps; "
            f"found {freq!r}. {AGGREGATE_HINT}"
        )
    return offset.freqstr


def _period_seconds(offset: pd.DateOffset) -> int:
    unit = offset.rule_code.partition("-")[0]
    return offset.n * (_SECONDS.get(unit) or MONTHS_IN_UNIT[unit] * _MONTH_SECONDS)


def longest_period(freq: str, calendar: Calendar) -> int:
    """A number of steps that no period exceeds, also where the calendar's steps are uneven."""
    days = _period_seconds(to_offset(freq)) / 86_400
    if calendar.local:  # it may skip nights and weekends, and so pack a week's steps into a few days
        days = max(days, 7)
    return math.ceil(1.1 * days / calendar.step_days) + 1


def _period_numbers(seconds: np.ndarray, unit: str, offset: pd.DateOffset) -> np.ndarray:
    """The number of the period that each time falls in.

    Runs of several days, weeks or months count from the first column, which holds the origin.
    """
    if unit in MONTHS_IN_UNIT:
        months = seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
        named = getattr(offset, "startingMonth", None) or getattr(offset, "month", 1)
        periods = (months - named + unit.endswith("S")) // MONTHS_IN_UNIT[unit]
    elif unit == "W":  # it ends on the weekday named, and day 0 was a Thursday
        periods = (seconds // 86_400 + 2 - (6 if offset.weekday is None else offset.weekday)) // 7
    elif unit == "D":
        periods = seconds // 86_400
    else:
        return seconds // (offset.n * _SECONDS[unit])
    return (periods - periods[:, :1]) // offset.n


def calendar_starts(
    freq: str, grid: TimeGrid, which: np.ndarray, origins: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """Whether a period starts at each of `offsets[1:]`, which are consecutive steps from the origins."""
    clock = grid.calendar.clock
    offset = to_offset(freq)
    if clock.unit is None:
        raise ValueError(
            f'aggregation_freq="{freq}" needs dates, but the time column only numbers the steps. '
            "Give a number of steps instead."
        )
    ticks = grid.ticks(which[:, None], origins[:, None] + np.r_[0, offsets])
    wall = clock.to_wall(ticks).reshape(len(which), -1)
    seconds = wall // (clock.day // 86_400)
    unit = offset.rule_code.partition("-")[0]
    length = _period_seconds(offset)
    if np.diff(seconds[:, 1:]).min() > 1.1 * length:
        raise ValueError(
            f'aggregation_freq="{freq}" is shorter than a step of the table ({grid.calendar.name}). '
            "Give a longer period."
        )
    periods = _period_numbers(seconds, unit, offset)
    starts = np.diff(periods[:, 1:]) != 0
    # When the clock goes back, an hour comes twice.
    return starts | (np.diff(wall[:, 1:]) <= 0) if length <= 3600 else starts
