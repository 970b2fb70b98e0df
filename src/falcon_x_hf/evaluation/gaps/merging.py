"""Puts the filled values back into the user's own rows, and adds rows for the absent steps."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ...tables.column_values import read_values
from ...tables.series import TablePanel
from ...tables.stamping import stamp_rows
from ...tables.time.zones import in_zone, skipped_rows
from ..matching import series_of, steps_of


def into_rows(
    rows: pd.DataFrame, panel: TablePanel, keys: pd.DataFrame, series_of_cell: np.ndarray, values: np.ndarray
) -> pd.DataFrame:
    """The user's `rows` with the filled values and a column `filled`, in order of series and time.

    Args:
        keys: The ids and the stamp of each of the panel's cells.
        values: The targets `[targets, cells]`, with their gaps filled.
    """
    columns = panel.columns
    rows, series, cells = _locate(rows, panel)
    absent = np.setdiff1d(np.arange(len(keys)), cells)
    table = pd.concat([rows, keys.iloc[absent]], ignore_index=True) if len(absent) else rows
    cells = np.r_[cells, absent]
    series = np.r_[series, series_of_cell[absent]]

    filled = np.zeros(len(table), dtype=bool)
    for name, estimates in zip(columns.targets, values, strict=True):
        given = np.r_[
            read_values(rows[name], panel.spec.na_values or (), False), np.full(len(absent), np.nan)
        ]
        column = np.where(cells >= 0, estimates[cells], given)
        filled |= np.isfinite(column) & (column != given)
        table[name] = _in_type_of(rows[name], column, unchanged=np.flatnonzero(column == given))
    if len(absent):
        others = rows.columns.drop([columns.time_name, *columns.ids, *columns.targets])
        _copy_static_columns(rows, table, others.tolist(), series)
    ticks = panel.grid.calendar.clock.ticks(pd.Index(table[columns.time_name]))
    return table.assign(filled=filled).take(np.lexsort([ticks, series])).reset_index(drop=True)


def _locate(rows: pd.DataFrame, panel: TablePanel) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The rows with one parsed time column, and the series and the panel's cell of each.

    A row outside the calendar, such as one Saturday among weekdays, has the cell -1 and stays as it is.
    """
    columns = panel.columns
    zone = panel.spec.timezone
    rows, stamps = stamp_rows(rows, columns.time, panel.spec)[0]
    kept = ~skipped_rows(stamps, zone, rows[list(columns.targets)])
    rows = rows[kept].reset_index(drop=True)
    series = series_of(panel, rows[list(columns.ids)])
    stamps = in_zone(stamps[kept], zone, pd.DataFrame({"series": series}))
    steps, is_exact = steps_of(panel, series, panel.grid.calendar.clock.ticks(stamps))

    position = rows.columns.get_loc(columns.time[0]) if columns.time else 0
    rows = rows.drop(columns=list(columns.time))
    rows.insert(min(position, rows.shape[1]), columns.time_name, stamps)
    return rows, series, np.where(is_exact, panel.starts[series] + steps, -1)


def _in_type_of(original: pd.Series, values: np.ndarray, unchanged: np.ndarray) -> pd.Series:
    """The `values` in the type of the user's column, if that can hold them, and else as floats."""
    kind = original.dtype.kind
    if not (kind == "f" or (kind in "iub" and np.isfinite(values).all())):
        return pd.Series(values)
    column = pd.Series(values).astype(original.dtype)
    column.loc[unchanged] = original[unchanged]  # a float cannot hold every integer
    return column


def _copy_static_columns(
    rows: pd.DataFrame, table: pd.DataFrame, names: Sequence[Hashable], series: np.ndarray
) -> None:
    """Give the new rows of `table` the values of the columns that describe a series, such as a region."""
    series_of_row = series[: len(rows)]
    first_rows = np.unique(series_of_row, return_index=True)[1]
    for name in names:
        codes = pd.Series(pd.factorize(rows[name])[0]).groupby(series_of_row)
        if (codes.min() == codes.max()).all():
            table[name] = rows[name].take(first_rows[series]).reset_index(drop=True)
