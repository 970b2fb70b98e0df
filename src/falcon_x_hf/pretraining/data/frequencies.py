"""Sampling steps in seconds: how to read them, coarsen them and class them, and their usual seasons."""

import re
from functools import cache

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
MONTH = 2_629_800  # a twelfth of 365.25 days
QUARTER = 3 * MONTH
YEAR = 12 * MONTH

_UNITS = {"S": 1, "T": MINUTE, "MIN": MINUTE, "H": HOUR, "D": DAY, "B": DAY, "W": WEEK}
_CALENDAR_UNITS = {"M": MONTH, "Q": QUARTER, "A": YEAR, "Y": YEAR}


@cache
def step_seconds(frequency: str | int) -> int:
    """The step of a pandas alias, old or new, or of a measured gap in seconds. 0 if unknown."""
    if isinstance(frequency, int):
        return next((step for step in (MONTH, QUARTER, YEAR) if abs(frequency / step - 1) < 0.1), frequency)
    match = re.fullmatch(r"(\d*)([A-Za-z]+)(-\w+)?", frequency)
    if match is None or match[2] in ("ms", "us", "ns"):
        return 0
    unit = match[2].upper()
    calendar = _CALENDAR_UNITS.get(unit[0], 0) if unit[1:] in ("", "S", "E") else 0
    return int(match[1] or 1) * _UNITS.get(unit, calendar)


def coarser_factors(step: int) -> list[int]:
    """Block sizes that turn `step` into another common step."""
    if step == 0:
        return []
    common = (10, 5 * MINUTE, 10 * MINUTE, 15 * MINUTE, 30 * MINUTE, HOUR, 4 * HOUR, DAY, WEEK, QUARTER, YEAR)
    return [target // step for target in common if target % step == 0 and 1 < target // step <= 168]


def frequency_class(step: int) -> int:
    """Class a step: 0 unknown, 1 under an hour, 2 under a day, 3 daily, 4 weekly, 5 monthly, 6 longer."""
    return sum(step >= bound for bound in (1, HOUR, DAY, WEEK, MONTH, QUARTER))


def usual_season(step: int) -> int:
    """The period of the Seasonal Naive baseline for this step."""
    if 0 < step < DAY and DAY % step == 0:
        return DAY // step if step >= 5 * MINUTE else 1
    return {DAY: 7, MONTH: 12, QUARTER: 4}.get(step, 1)
