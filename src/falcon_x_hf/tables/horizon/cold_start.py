"""Adds cold-start series to a panel: those whose ids only the future has."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...common.notes import note
from ..column_values import listing
from ..pandas_import import pd
from ..series import TablePanel, series_names
from ..series_ids import number_series
from ..time.grid import TimeGrid
from .future import Future


def with_cold_start_series(
    table: TablePanel, future: Future, ends: np.ndarray, horizon: int
) -> TablePanel | None:
    """The table with a series of no steps for each new id that has a row within the horizon, if there is any.

    They start with the series whose horizon, from its step `ends`, is the latest.
    """
    grid = table.grid
    everyone = np.arange(len(table))
    latest = int(grid.ticks(everyone, ends).argmax())
    rows = future.of_other_ids(grid.ticks(np.array(latest), ends[latest] + np.arange(horizon)))
    if rows.empty:
        return None
    numbers, ids = number_series(rows, table.columns.ids)
    statics = rows.reindex(columns=table.statics.columns).groupby(numbers).first()
    note("new items", f"{listing(series_names(ids), 5)} have no history, and are forecast from like series")
    return with_series(table, ids, statics, latest, int(ends[latest]))


def with_series(
    table: TablePanel, ids: pd.DataFrame, statics: pd.DataFrame, like: int, step: int
) -> TablePanel:
    """The table with further series that have no steps yet, and begin at a `step` of the series `like`."""
    grid = table.grid
    origin = grid.origins[like] + step * grid.calendar.every

    def longer(values: np.ndarray, value: int) -> np.ndarray:
        return np.pad(values, (0, len(ids)), constant_values=value)

    grid = TimeGrid(grid.calendar, longer(grid.origins, origin), longer(grid.anchors, grid.anchors[like]))
    starts = longer(table.starts, table.targets.shape[1])
    lengths = longer(table.lengths, 0)
    ids = _joined(table.ids, ids)
    return replace(
        table,
        ids=ids,
        names=series_names(ids),
        statics=_joined(table.statics, statics),
        grid=grid,
        dates=grid.dates(),
        starts=starts,
        lengths=lengths,
    )


def _joined(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """A column of categories stays one."""
    categories = {
        name: "category" for name, dtype in old.dtypes.items() if isinstance(dtype, pd.CategoricalDtype)
    }
    return pd.concat([old, new], ignore_index=True).astype(categories)
