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
from ...tables.column_values import to_frame
from ...tables.formats.hf_datasets import as_table
from ...tables.panel import is_table
from ...tables.series import TablePanel
from ...tables.spec import ACROSS_SERIES, FileSpec, TableSpec
from .bridge import estimates
from .merging import into_rows

if TYPE_CHECKING:
    from torch.nn import Module

    from ...common.annotations import FilePath, Source
    from ...pipeline import FalconXPipeline

# A gap at an end that is longer than both of these is a series that had not begun, or has ended.
_END_SEASONS = 2
_END_STEPS = 12


@lists_options(TableSpec, FileSpec, Request, without=NOT_FOR_ANOMALIES + ACROSS_SERIES)
def fill_gaps(
    df: Source,
    pipe: FalconXPipeline | Module | FilePath | None = None,
    *,
    known_covariates: Sequence[Hashable] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fill the targets' empty cells and absent steps, from the steps on both sides of each gap.

    Args:
        df: A table as `predict_df` takes it, the path of a file, or arrays, as for `backtest`.
        pipe: A pipeline, a model, or the folder or Hub id of a checkpoint. The bundled one by default.
        {options}

    The known covariates are those whose value at a step may explain that step: here all, by default.

    Returns:
        The table in order of series and time, with a row for every step and a column `filled`, which is true
        where a target's value is ours. No observed value changes.
    """
    table_options, file_options, request_options = sort_options(
        locals(), TableSpec, FileSpec, Request, without=NOT_FOR_ANOMALIES + ACROSS_SERIES
    )
    make_forecaster, request = open_pipeline(pipe, Request, **request_options)
    with collecting_notes() as notes:
        df = as_table(df)
        panel = read_source(df, table_options | {"own_ends": True}, file_options)
        table = fill_table(make_forecaster, panel, request, given_rows(df, panel, file_options))
    table.attrs = {"notes": notes}
    return table


def given_rows(data: Any, panel: TablePanel, file_options: dict[str, Any]) -> pd.DataFrame | None:
    """The rows behind a panel, with all their columns. None for arrays, and where rows were merged."""
    if panel.spec.aggregate is not None:
        return None
    if isinstance(data, str | os.PathLike):
        labels = [*panel.columns.ids, *panel.columns.time]
        rows = read_table(data, labels=labels, na_values=panel.spec.na_values or (), **file_options).df
        return rows if panel.columns.time else rows.set_axis(rows.index - rows.index[0])
    return to_frame(data) if is_table(data) else None


def fill_table(
    make_forecaster: MakeForecaster, panel: TablePanel, request: Request, rows: pd.DataFrame | None
) -> pd.DataFrame:
    """The result of `fill_gaps` for a table that has been read. `rows` are those from `given_rows`."""
    columns = panel.columns
    if "filled" in (*columns.ids, *columns.targets, *(columns.covariates if rows is None else rows)):
        raise ValueError("The result would have two columns named 'filled'. Rename or remove the table's.")
    if panel.spec.known_covariates is None:
        panel = replace(panel, known=columns.covariates)
    series_of_cell = np.arange(len(panel)).repeat(panel.lengths)
    steps = np.arange(len(series_of_cell)) - panel.starts[series_of_cell]
    wanted = _cells_to_fill(panel, series_of_cell, steps)
    values = estimates(make_forecaster, panel, replace(request, cross_learning=False), wanted)
    # What has only been whole numbers, as counts have, stays so. Adding zero turns -0 into 0.
    is_fraction = np.nan_to_num(panel.targets, posinf=0, neginf=0) % 1 > 0
    has_fractions = np.logical_or.reduceat(is_fraction, panel.starts, axis=1)
    values = np.where(has_fractions[:, series_of_cell], values, np.rint(values) + 0.0)

    table = panel.ids.take(series_of_cell).reset_index(drop=True)
    table[columns.time_name] = panel.grid.stamps(series_of_cell, steps)
    if rows is None:
        filled = (np.isfinite(values) & ~np.isfinite(panel.targets)).any(axis=0)
        cells = pd.DataFrame(dict(zip(columns.targets, values, strict=True)) | dict(panel.covariates))
        return pd.concat([table, cells], axis=1).assign(filled=filled)
    return into_rows(rows, panel, table, series_of_cell, values)


def _cells_to_fill(panel: TablePanel, series_of_cell: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Mark the missing cells `[targets, cells]`, except for long gaps at the ends of a series."""
    missing = ~np.isfinite(panel.targets)
    lengths = panel.lengths[series_of_cell]
    first = np.minimum.reduceat(np.where(missing, lengths, steps), panel.starts, 1)[:, series_of_cell]
    last = np.maximum.reduceat(np.where(missing, -1, steps), panel.starts, 1)[:, series_of_cell]
    most = max(_END_SEASONS * panel.grid.calendar.season, _END_STEPS)
    before_start = (steps < first) & (first > most)
    after_end = (steps > last) & (lengths - 1 - last > most)
    outside = (last < 0) | before_start | after_end
    if outside.any():
        note(
            "left empty",
            f"{outside.sum():,} values of series that have none, or that are empty for over {most} "
            "steps at their start or end",
        )
    return missing & ~outside
