"""Readings that come at a regular interval: how to tell them from transactions, and how many were lost.

Rows are sorted by series and time.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..pandas_import import pd
from .calendars import Calendar
from .frequency import candidate_calendars
from .grid import counted
from .merging import Steps
from .stamps import Clock

_JITTER = 0.15  # gaps that differ by this share are one interval, as months are
_LONG_GAP = 1.5  # intervals: a reading is absent
_OWN_RHYTHM = 6  # so many gaps within a step show its own interval
_LEAST_KEPT = 0.5  # of a step's readings, from which its sum is estimated
_FEWEST_COARSE_GAPS = 5
_MOSTLY = 0.8
_NO_CHANCE = 10_000  # to one


def usual_gaps(gaps: np.ndarray, series: np.ndarray) -> pd.Series:
    """The interval of each series that has `gaps`, even if it has lost most of its readings."""
    short = pd.Series(gaps).groupby(series).transform("quantile", 0.25, "lower").to_numpy()
    near = gaps <= _LONG_GAP * short
    return pd.Series(gaps[near]).groupby(series[near]).median()


def tally_rhythm(ticks: np.ndarray, series: np.ndarray) -> Counter[str]:
    """Counts of the stamps that have their series' usual number of rows, and of the gaps that are usual."""
    firsts = np.flatnonzero((np.diff(series, prepend=-1) != 0) | (np.diff(ticks, prepend=0) != 0))
    rows, ticks, series = pd.Series(np.diff(firsts, append=len(ticks))), ticks[firsts], series[firsts]
    follows = np.diff(series) == 0
    gaps, owners = np.diff(ticks)[follows], series[1:][follows]
    usual = usual_gaps(gaps, owners)
    ratios = gaps / usual.reindex(owners).to_numpy()
    # One gap of each series is usual by definition, and so shows nothing.
    return Counter(
        {
            "stamps": len(rows),
            "even_rows": (rows == rows.groupby(series).transform("median")).sum(),
            "gaps": len(gaps) - len(usual),
            "even_gaps": (np.abs(ratios - 1) <= _JITTER).sum() - len(usual),
        }
    )


def has_long_gaps(ticks: np.ndarray, series: np.ndarray) -> bool:
    """Whether some series has a gap that is much longer or shorter than the one before it."""
    gaps = np.diff(ticks) * (np.diff(series) == 0)
    short, long = np.minimum(gaps[1:], gaps[:-1]), np.maximum(gaps[1:], gaps[:-1])
    return bool(((short > 0) & (long > _LONG_GAP * short)).any())


def reading_calendar(ticks: np.ndarray, series: np.ndarray, clock: Clock) -> Calendar:
    """Counts the time in which readings are due, which leaves out closed hours and weekends."""
    follows, always = (np.diff(series) == 0) & (np.diff(ticks) > 0), Calendar(clock, 1)
    return next(candidate_calendars(ticks, follows, clock), always) if follows.sum() > 1 else always


def kept_shares(
    ticks: np.ndarray, series: np.ndarray, cells: np.ndarray, steps: Steps, calendar: Calendar
) -> pd.Series:
    """For each cell that has readings, the share of those due that it has; NaN if it lacks most."""
    at, start, end = (calendar.number(counted(calendar, own)) for own in (ticks, steps.start, steps.end))
    distinct = (np.diff(cells, prepend=-1) != 0) | (np.diff(at, prepend=0) > 0)
    at, start, end, series, cells = (own[distinct] for own in (at, start, end, series, cells))
    gaps, follows, within = np.diff(at), np.diff(series) == 0, np.diff(cells) == 0
    timed = follows & (gaps > 0)
    interval = usual_gaps(gaps[timed], series[1:][timed]).reindex(series).to_numpy()
    # A meter may have changed its interval, so a step with an even rhythm of its own goes by that.
    own = pd.Series(gaps[within]).groupby(cells[1:][within]).agg(["min", "median", "size"]).reindex(cells)
    is_even = (own["size"] >= _OWN_RHYTHM) & (own["median"] <= (1 + _JITTER) * own["min"])
    interval = np.where(is_even, own["median"], interval)

    # The readings that a gap lacks count for a step as far as it has room for them.
    after = np.minimum(
        np.append(np.where(follows, np.rint(gaps / interval[:-1]) - 1, np.inf), np.inf),
        np.ceil((end - at) / interval - np.append(~follows, True) * 2 * _JITTER) - 1,
    )
    before = np.minimum(
        np.r_[np.inf, np.where(follows, np.rint(gaps / interval[1:]) - 1, np.inf)], (at - start) // interval
    )
    lost = np.fmax(after, 0) + np.fmax(before, 0) * np.r_[True, ~within]
    shares = 1 / (1 + pd.Series(lost).groupby(cells).mean())
    return shares.where(shares >= _LEAST_KEPT)


def first_coarser(steps: np.ndarray, series: np.ndarray) -> tuple[int, int] | None:
    """The first series that has a value only every so many steps, and that number."""
    gaps = np.diff(steps)
    follows = (np.diff(series) == 0) & (gaps > 0)
    if not (follows & (gaps > 1)).any():
        return None
    gaps, owners = gaps[follows], series[1:][follows]
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    shortest, sizes = np.minimum.reduceat(gaps, starts), np.diff(starts, append=len(gaps))
    even = np.add.reduceat(gaps <= (1 + _JITTER) * shortest.repeat(sizes), starts)
    # Among many sparse series, some have a few even gaps by chance, and short ones most easily.
    is_sure = (even >= _FEWEST_COARSE_GAPS) & (even * np.log(shortest) >= np.log(_NO_CHANCE))
    found = np.flatnonzero(is_sure & (even >= _MOSTLY * sizes))
    return (int(owners[starts[found[0]]]), int(shortest[found[0]])) if len(found) else None
