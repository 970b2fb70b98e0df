"""The zeros that a list of new orders leaves out, for scoring a forecast against it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...common.limits import level_label
from ...forecasting.hierarchy.nodes import LEVEL, SERIES
from ...tables.horizon.cold_start import with_series
from ...tables.series import TablePanel
from ...tables.series_ids import has_ids
from ...tables.time.grid import TimeGrid
from ..matching import forecast_ticks, series_of
from .reading import SavedForecast


def with_unsold(panel: TablePanel, saved: SavedForecast) -> TablePanel:
    """The panel with zeros for the forecast's steps before a series' first row, and for series with no row.

    Steps before the table's first are left unknown, since the list may not cover them.
    """
    items = saved.table if saved.hierarchy is None else saved.table[saved.table[LEVEL] == SERIES]
    names = saved.ids if saved.hierarchy is None else saved.ids[:-1]
    if items.empty or len(names) != len(panel.columns.ids):
        return panel
    absent = _absent_series(panel, items, names, saved.levels)
    if len(absent):
        longest = int(panel.grid.ticks(np.arange(len(panel)), panel.lengths).argmax())
        statics = absent.reindex(columns=panel.statics.columns)
        panel = with_series(panel, absent, statics, longest, int(panel.lengths[longest]))

    grid = panel.grid
    first_tick = max(int(forecast_ticks(panel, items, saved.time).min()), panel.first_tick)
    added = (-grid.steps_until(first_tick - 1) - 1).clip(0)
    positions = panel.starts.repeat(added)
    grid = TimeGrid(grid.calendar, grid.origins - added * grid.calendar.every, grid.anchors)
    return replace(
        panel,
        targets=np.insert(panel.targets, positions, 0, axis=1),
        covariates={},
        starts=panel.starts + added.cumsum() - added,
        lengths=panel.lengths + added,
        grid=grid,
        dates=grid.dates(),
    )


def _absent_series(
    panel: TablePanel, items: pd.DataFrame, names: list[Any], levels: Sequence[float]
) -> pd.DataFrame:
    """The ids of the forecast's series that the panel lacks, and that may well have sold nothing."""
    is_absent = series_of(panel, items[names]) < 0
    if is_absent.all() or not is_absent.any():  # with none in common, it is another table
        return panel.ids.iloc[:0]
    band = items[["predictions", *map(level_label, levels)]]
    # A series whose band lay well above zero has more likely been dropped from the list than sold nothing.
    was_sure = items.loc[is_absent & (3 * band.min(axis=1) > band.max(axis=1)), names]
    absent = items.loc[is_absent, names].drop_duplicates()
    return absent[~has_ids(absent, was_sure)].set_axis(panel.ids.columns, axis=1)
