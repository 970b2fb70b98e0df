"""One time grid for all partitions. Alone, a partition of sparse or short series would find another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..tables.columns import Columns
from ..tables.time.calendars import Calendar, Listed, Months, OpenDays, calendars_for
from ..tables.time.frequency import candidate_calendars
from ..tables.time.grid import IrregularStamps, fit_grid, place_on_grid
from ..tables.time.stamps import Clock, read_stamps

_MOST_PAIRS = 1_000_000  # above this, pairs of stamps are weighted in proportion to their counts


@dataclass(frozen=True)
class SharedGrid:
    freq: Any
    local: bool | None = None  # whether steps count on the local clock, if that is settled
    snap_from: int | None = None  # the table's first tick, if rows must be merged into steps
    clock: Clock | None = None


def stamp_pairs(part: pd.DataFrame, columns: Columns) -> pd.DataFrame | None:
    """How often each stamp follows each other one within a series. A first stamp follows itself."""
    if part.empty:
        return None
    stamps, _ = read_stamps(part, columns.time, None)
    series = part.groupby(list(columns.ids), observed=True, dropna=False, sort=False).ngroup().to_numpy()
    order = np.lexsort([Clock.of(stamps).ticks(stamps), series])
    before = np.where(np.diff(series[order], prepend=-1) == 0, np.roll(order, 1), order)
    return pd.DataFrame({"before": stamps[before], "after": stamps[order]}).value_counts().reset_index()


def _frequency(calendar: Calendar) -> Any:
    if isinstance(calendar, OpenDays):
        return pd.offsets.CustomBusinessDay(calendar.every, calendar=calendar.days)
    if isinstance(calendar, Listed):
        return calendar.offset * calendar.every
    return f"{calendar.every}MS" if isinstance(calendar, Months) else calendar.name


def find_grid(parts: Sequence[pd.DataFrame | None], freq: Any, aggregate: str | None) -> SharedGrid:
    """The grid that `predict_df` finds for the whole table, from the `stamp_pairs` of its partitions."""
    pairs = pd.concat(parts).groupby(["before", "after"], as_index=False)["count"].sum()
    stamps = pd.Index(pd.concat([pairs["before"], pairs["after"]]))
    clock, counts = Clock.of(stamps), pairs["count"].to_numpy()
    weights = np.ceil(counts * min(1, _MOST_PAIRS / counts.sum())).astype(np.int64)
    # Each pair stands as a series of two rows.
    ticks = clock.ticks(stamps).reshape(2, -1).T.repeat(weights, axis=0).ravel()
    codes, starts, first = np.arange(len(ticks)) // 2, np.arange(0, len(ticks), 2), int(ticks.min())
    follows = (np.diff(codes) == 0) & (np.diff(ticks) > 0)
    candidates = (
        candidate_calendars(ticks, follows, clock) if freq is None else calendars_for(freq, clock, first)
    )
    for calendar in candidates:
        if not place_on_grid(calendar, ticks, codes, starts)[2].any():
            return SharedGrid(_frequency(calendar) if freq is None else freq, calendar.local)
    if freq is None:
        fit_grid(ticks, codes, clock, lambda _: "")  # raises, with examples of the irregular stamps
        raise IrregularStamps("The stamps are irregular. Set freq= together with aggregate=.")
    # Without `aggregate`, the partition that holds a stray stamp reports it, and can name its series.
    return SharedGrid(freq) if aggregate is None else SharedGrid(freq, None, first, clock)
