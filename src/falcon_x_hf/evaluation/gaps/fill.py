"""`fill_gaps`: the user's table, with a value in each empty cell and a row for each absent step."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...common.notes import collecting_notes, note
from ...common.options import lists_options, sort_options
from ...files.reading import read_table
from ...forecasting.forecaster import MakeForecaster
from ...forecasting.request import NOT_FOR_ANOMALIES, Request
from ...sources import open_pipeline, read_source
from ...tables.column_values import read_values, to_frame
from ...tables.formats.hf_datasets import as_table
from ...tables.panel import is_table
from ...tables.series import TablePanel
from ...tables.spec import ACROSS_SERIES, FileSpec, TableSpec
from ...tables.stamping import stamp_rows
from ...tables.time.zones import in_zone, skipped_rows
from ..matching import series_of, steps_of
from .bridge import estimates

if TYPE_CHECKING:
    from ...common.annotations import FilePath, Source
    from ...pipeline import FalconXPipeline

_END_SEASONS, _END_STEPS = 2, 12  # a longer gap at an end is a series that had not begun, or has ended


@lists_options(TableSpec, FileSpec, Request, without=NOT_FOR_ANOMALIES + ACROSS_SERIES)
def fill_gaps(
    df: Source,
    pipe: FalconXPipeline | FilePath | None = None,
    *,
    known_covariates: Sequence[Hashable] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fill the targets' empty cells and absent steps, from the steps on both sides of each gap.

    Args:
        df: A table as `predict_df` takes it, the path of a file, or arrays, as for `backtest`.
        pipe: A pipeline, or the folder or Hub id of a checkpoint. The bundled one by default.
        {options}

    The known covariates are those whose value at a step may explain that step: here all, by default.

    Returns:
        The table in order of series and time, with a row for every step and a column `filled`, which is true
        where a target's value is ours. No observed value changes.
    """
    reading, opening, asking = sort_options(
        locals(), TableSpec, FileSpec, Request, without=NOT_FOR_ANOMALIES + ACROSS_SERIES
    )
    make_forecaster, request = open_pipeline(pipe, Request, **asking)
    with collecting_notes() as notes:
        panel = read_source(df := as_table(df), reading | {"own_ends": True}, opening)
        table = fill_table(make_forecaster, panel, request, given_rows(df, panel, opening))
    table.attrs = {"notes": notes}
    return table


def given_rows(data: Any, panel: TablePanel, opening: dict[str, Any]) -> pd.DataFrame | None:
    """The rows behind a panel, with all their columns. None for arrays, and where rows were merged."""
    if panel.spec.aggregate is None and isinstance(data, str | os.PathLike):
        labels = [*panel.columns.ids, *panel.columns.time]
        rows = read_table(data, labels=labels, na_values=panel.spec.na_values or (), **opening).df
        return rows if panel.columns.time else rows.set_axis(rows.index - rows.index[0])
    return to_frame(data) if panel.spec.aggregate is None and is_table(data) else None


def fill_table(
    make_forecaster: MakeForecaster, panel: TablePanel, request: Request, rows: pd.DataFrame | None
) -> pd.DataFrame:
    columns, grid = panel.columns, panel.grid
    if "filled" in (*columns.ids, *columns.targets, *(columns.covariates if rows is None else rows)):
        raise ValueError("The result would have two columns named 'filled'. Rename or remove the table's.")
    if panel.spec.known_covariates is None:
        panel = replace(panel, known=columns.covariates)
    owners = np.arange(len(panel)).repeat(panel.lengths)
    steps = np.arange(len(owners)) - panel.starts[owners]
    values = estimates(
        make_forecaster, panel, replace(request, cross_learning=False), _gaps(panel, owners, steps)
    )
    # What has only been whole numbers, as counts have, stays so.
    whole = np.logical_and.reduceat(
        ~(np.nan_to_num(panel.targets, posinf=0, neginf=0) % 1 > 0), panel.starts, 1
    )
    values = np.where(whole[:, owners], np.rint(values) + 0.0, values)

    table = panel.ids.take(owners).reset_index(drop=True)
    table[columns.time_name] = grid.stamps(owners, steps)
    if rows is None:
        filled = (np.isfinite(values) & ~np.isfinite(panel.targets)).any(axis=0)
        cells = pd.DataFrame(dict(zip(columns.targets, values, strict=True)) | dict(panel.covariates))
        return pd.concat([table, cells], axis=1).assign(filled=filled)
    return _into_rows(rows, panel, table, owners, values)


def _gaps(panel: TablePanel, owners: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The cells `[targets, cells]` to fill."""
    missing, lengths = ~np.isfinite(panel.targets), panel.lengths[owners]
    first = np.minimum.reduceat(np.where(missing, lengths, steps), panel.starts, 1)[:, owners]
    last = np.maximum.reduceat(np.where(missing, -1, steps), panel.starts, 1)[:, owners]
    most = max(_END_SEASONS * panel.grid.calendar.season, _END_STEPS)
    outside = (last < 0) | ((steps < first) & (first > most)) | ((steps > last) & (lengths - 1 - last > most))
    if outside.any():
        note(
            "left empty",
            f"{outside.sum():,} values of series that have none, or that are empty for over {most} "
            "steps at their start or end",
        )
    return missing & ~outside


def _into_rows(
    rows: pd.DataFrame, panel: TablePanel, keys: pd.DataFrame, owners: np.ndarray, values: np.ndarray
) -> pd.DataFrame:
    """`keys` has the ids and the stamp of each cell, `owners` its series, and `values` its targets."""
    columns, spec, time = panel.columns, panel.spec, panel.columns.time_name
    rows, stamps = stamp_rows(rows, columns.time, spec)[0]
    kept = ~skipped_rows(stamps, spec.timezone, rows[list(columns.targets)])
    rows = rows[kept].reset_index(drop=True)
    series = series_of(panel, rows[list(columns.ids)])
    stamps = in_zone(stamps[kept], spec.timezone, pd.DataFrame({"series": series}))
    clock = panel.grid.calendar.clock
    steps, is_exact = steps_of(panel, series, clock.ticks(stamps))
    # A row outside the calendar, such as one Saturday among weekdays, stays as it is.
    cells = np.where(is_exact, panel.starts[series] + steps, -1)
    absent = np.setdiff1d(np.arange(len(keys)), cells)

    place = rows.columns.get_loc(columns.time[0]) if columns.time else 0
    rows = rows.drop(columns=list(columns.time))
    rows.insert(min(place, rows.shape[1]), time, stamps)
    table = pd.concat([rows, keys.iloc[absent]], ignore_index=True) if len(absent) else rows
    cells, series = np.r_[cells, absent], np.r_[series, owners[absent]]
    filled = np.zeros(len(table), dtype=bool)
    for name, own in zip(columns.targets, values, strict=True):
        given = np.r_[read_values(rows[name], spec.na_values or (), False), np.full(len(absent), np.nan)]
        column = np.where(cells >= 0, own[cells], given)
        filled |= np.isfinite(column) & (column != given)
        keeps_type = rows[name].dtype.kind == "f" or (
            rows[name].dtype.kind in "iub" and np.isfinite(column).all()
        )
        table[name] = pd.Series(column).astype(rows[name].dtype if keeps_type else np.float64)
        if keeps_type:  # a float cannot hold every integer
            same = np.flatnonzero(column == given)
            table.loc[same, name] = rows[name][same]
    for name in rows.columns.drop([time, *columns.ids, *columns.targets]) if len(absent) else ():
        # A column that only describes each series, as its region does, describes the new rows too.
        codes = pd.Series(pd.factorize(rows[name])[0]).groupby(series[: len(rows)])
        if (codes.min() == codes.max()).all():
            first = np.unique(series[: len(rows)], return_index=True)[1]
            table[name] = rows[name].take(first[series]).reset_index(drop=True)
    order = np.lexsort([clock.ticks(pd.Index(table[time])), series])
    return table.assign(filled=filled).take(order).reset_index(drop=True)
