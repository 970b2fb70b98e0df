"""What a worker does with one partition."""

import functools
import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import loading
from ..tables.columns import Columns
from ..tables.forecast_table import forecast_series
from ..tables.series import TableSeries, read_series
from ..tables.time.grid import place_on_grid, snap
from ..tables.time.stamps import read_stamps
from .shared_grid import SharedGrid

_LOADING = threading.Lock()


@dataclass(frozen=True)
class Request:
    model: str | None
    model_version: int  # changes with a checkpoint folder's files, so that no worker keeps old weights
    pipeline_options: tuple[tuple[str, Any], ...]
    columns: Columns
    texts: tuple[Any, ...]  # the covariates that hold categories
    grid: SharedGrid
    aggregate: str | None
    options: dict[str, Any]
    empty_result: pd.DataFrame


@functools.lru_cache(maxsize=2)
def _pipeline(model: str | None, version: int, options: tuple[tuple[str, Any], ...]) -> Any:
    return loading.load_pipeline(model, **dict(options))


def _read(part: pd.DataFrame, future: pd.DataFrame | None, request: Request) -> TableSeries:
    columns, grid = request.columns, request.grid
    part = part.astype(dict.fromkeys(request.texts, "category"))  # text, even where this part has only gaps
    if grid.snap_from is not None and grid.clock is not None:
        ticks = grid.clock.ticks(read_stamps(part, columns.time, None)[0])
        part[columns.time_name] = grid.clock.stamps(snap(ticks, grid.clock, grid.freq, grid.snap_from))
        part = part.iloc[np.argsort(ticks, kind="stable")]
    series = read_series(
        part,
        future,
        id_column=list(columns.ids),
        timestamp_column=columns.time_name,
        target=list(columns.targets),
        covariates=list(columns.covariates),
        known_covariates=columns.known,
        freq=grid.freq,
        aggregate=request.aggregate,
    )
    if grid.snap_from is not None:
        return replace(series, snapped_to=(grid.freq, grid.snap_from))
    if grid.local in (None, series.grid.calendar.local):
        return series
    # These series span no clock change, so they fit both readings of the step: take the table's.
    each = np.arange(len(series))
    calendar = replace(series.grid.calendar, local=bool(grid.local))
    return replace(series, grid=place_on_grid(calendar, series.grid.ticks(each, 0 * each), each, each)[0])


def forecast_partition(part: pd.DataFrame, future: pd.DataFrame | None, request: Request) -> pd.DataFrame:
    if part.empty:
        return request.empty_result
    series = _read(part, future, request)
    with _LOADING:  # a worker's threads share one model
        pipe = _pipeline(request.model, request.model_version, request.pipeline_options)
    return forecast_series(pipe, series, **request.options)
