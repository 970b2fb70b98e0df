"""Rows merged into coarser steps: the step of each row, and the steps that the rows cover only in part."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..pandas_import import pd
from .calendars import calendars_for, to_offset
from .clock import Clock


class Steps(NamedTuple):
    """For each row, the ticks of its step."""

    label: np.ndarray
    start: np.ndarray
    end: np.ndarray


def snap(ticks: np.ndarray, clock: Clock, freq: Any, first_tick: int) -> Steps:
    """The step of each tick, labelled as by `DataFrame.resample` for a table from `first_tick`."""
    calendar = calendars_for(freq, clock, first_tick)[0]
    if clock.unit is None:
        start = ticks - (ticks - first_tick) % calendar.every
        return Steps(start, start, start + calendar.every)
    offset = to_offset(freq)
    midnight = clock.to_wall(np.array([first_tick])) // clock.day * clock.day
    if not calendar.local:
        start = ticks - (ticks - clock.from_wall(midnight)) % calendar.every
        return Steps(start, start, start + calendar.every)
    wall = clock.to_wall(ticks)
    if isinstance(offset, pd.offsets.Day | pd.offsets.Tick):
        start = wall - (wall - midnight) % calendar.every
        return Steps(*map(clock.from_wall, (start, start, start + calendar.every)))
    first, last = clock.dates(np.array([midnight[0], max(wall.max(), midnight[0])]))
    named_by_end = isinstance(offset, pd.offsets.Week) or type(offset).__name__.endswith("End")
    first = offset.rollforward(first) if named_by_end else offset.rollback(first)
    labels = pd.date_range(first - offset, last + offset + offset, freq=offset, unit=clock.unit).asi8
    edges = labels + clock.day if named_by_end else labels
    step = (np.searchsorted(edges, wall, side="right") - 1).clip(-named_by_end)
    labels = clock.from_wall(labels)
    edges = clock.from_wall(edges)
    return Steps(labels[step + named_by_end], edges[step], edges[step + 1])


def partial_ends(ticks: np.ndarray, codes: np.ndarray, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """Whether each series' first and last step is incomplete, for rows sorted by series and time.

    It is if it has fewer rows than usual, and they stop farther from its outer edge than in the series'
    other steps. So a weekend or a night at the edge does not count.
    """
    firsts = np.flatnonzero(np.r_[True, (np.diff(codes) != 0) | (np.diff(steps.label) != 0)])
    lasts = np.r_[firsts[1:], len(ticks)] - 1
    series = codes[firsts]
    rows = lasts - firsts + 1
    length = (steps.end - steps.start)[firsts]
    changes = np.diff(series) != 0
    is_partial = []
    for outer, margin in (
        (np.r_[True, changes], (ticks - steps.start)[firsts]),
        (np.r_[changes, True], (steps.end - ticks)[lasts]),
    ):
        others = pd.DataFrame({"margin": margin, "rows": rows}).astype(float)
        others.loc[outer] = np.nan
        groups = others.groupby(series)
        usual = groups.median()
        wide = groups["margin"].quantile(0.9, "higher")
        # One outage must not set the bar, nor a few minutes miss it.
        bar = np.minimum(groups["margin"].max(), usual["margin"] + 3 * (wide - usual["margin"]))
        bar = np.maximum(bar, usual["margin"] + 0.002 * length[outer])
        is_short = (margin[outer] > bar) & (rows[outer] < groups["rows"].quantile(0.75, "higher"))
        is_partial.append((is_short & (groups["rows"].count() >= 2)).to_numpy())
    return is_partial[0], is_partial[1]
