"""Infers a table's frequency from the gaps between its stamps, with rows missing or not."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..pandas_import import pd
from .calendars import WEEKDAYS, Calendar, Months, OpenDays, calendars_for, fixed_calendars
from .stamps import Clock

# If the median gap is longer than this many steps, the stamps are irregular rather than incomplete.
_MAX_MEDIAN_GAP = 10


def candidate_calendars(ticks: np.ndarray, follows: np.ndarray, clock: Clock) -> Iterator[Calendar]:
    """Calendars that the stamps may lie on, the likeliest first.

    `ticks` are sorted within each series, and `follows[i]` says that row i + 1 is a later stamp of the
    series of row i.
    """
    gaps = np.diff(ticks)[follows]
    if clock.unit is None:
        yield from (Calendar(clock, step) for step in (_steps(gaps) if len(gaps) else [1]))
        return
    if len(gaps) < 2:
        raise ValueError(
            'Fewer than three stamps do not show a frequency. Set freq=, such as freq="D" for daily data.'
        )
    wall = clock.to_wall(ticks)
    usual_days = _commonest(gaps) / clock.day
    if usual_days < 0.9:
        for step in _steps(gaps):
            yield from fixed_calendars(clock, step)
        return

    days = wall // clock.day
    if usual_days > 24:
        months = np.diff(Months(clock, 1).number(wall))[follows]
        yield from (Months(clock, step) for step in _steps(months[months > 0]))
    elif usual_days < 6.5 and (weekmask := _open_weekdays(days)) is not None:
        yield OpenDays(clock, 1, days=np.busdaycalendar(weekmask))
    steps = _steps(np.rint(gaps / clock.day).astype(np.int64).clip(1))
    for step in steps[:1]:
        yield from fixed_calendars(clock, step * clock.day)
    for freq in _irregular_offsets(usual_days, clock.dates(wall[:1])[0]):
        yield from calendars_for(freq, clock, int(ticks.min()))
    for step in [step * clock.day for step in steps[1:]] + _steps(gaps):
        yield from fixed_calendars(clock, step)


def _commonest(gaps: np.ndarray) -> int:
    counts = pd.Series(gaps).value_counts(sort=False)
    return int(counts.index[counts == counts.max()].min())


def _steps(gaps: np.ndarray) -> list[int]:
    """The commonest gap and, where too many gaps are no multiple of it to be slips, the shortest."""
    if not len(gaps):
        return []
    steps = [_commonest(gaps)]
    if np.mean(gaps % steps[0] != 0) > 1 / 3:
        steps.append(int(gaps.min()))
    return [step for step in steps if np.mean(gaps <= _MAX_MEDIAN_GAP * step) >= 0.5]


def _open_weekdays(days: np.ndarray) -> list[bool] | None:
    """The days of the week that have rows, if the others are skipped by rule rather than by chance."""
    distinct = pd.unique(days)
    seen = np.bincount((distinct + 3) % 7, minlength=7) > 0  # 1970 began on a Thursday
    span = np.bincount((np.arange(distinct.min(), distinct.max() + 1) + 3) % 7, minlength=7)
    if not seen.all() and span[~seen].min() >= 4 and len(distinct) >= 0.8 * span[seen].sum():
        return seen.tolist()
    if not seen[5:].any() and span[5:].all():
        return [True] * 5 + [False] * 2
    return None


def _irregular_offsets(usual_days: float, first: pd.Timestamp) -> list[str]:
    """pandas offsets whose steps vary around this length."""
    if 12 < usual_days < 18:
        return ["SMS", "SME", "SMS-16"]
    if 24 < usual_days < 36:
        weekday = WEEKDAYS[first.weekday()].upper()
        return ["BME", "BMS", f"WOM-{min((first.day + 6) // 7, 4)}{weekday}", f"LWOM-{weekday}"]
    month = ("JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC")[4 * first.month - 4 :][:3]
    if 85 < usual_days < 96:
        return [f"BQE-{month}", f"BQS-{month}"]
    return [f"BYE-{month}", f"BYS-{month}"] if 360 < usual_days < 370 else []
