"""What a worker does with one partition."""

import functools
import threading
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .. import loading
from ..devices import check_device
from ..tables.columns import Columns
from ..tables.forecast_table import forecast_series
from ..tables.series import TableSeries, read_series

_LOADING = threading.Lock()


@dataclass(frozen=True)
class Request:
    model: str | None
    model_version: int  # changes with a checkpoint folder's files, so that no worker keeps old weights
    pipeline_options: tuple[tuple[str, Any], ...]
    columns: Columns
    texts: tuple[Any, ...]  # the covariates that hold categories
    reading: dict[str, Any]  # for `read_series`
    options: dict[str, Any]
    empty_result: pd.DataFrame


@functools.lru_cache(maxsize=2)
def _pipeline(model: str | None, version: int, options: tuple[tuple[str, Any], ...]) -> Any:
    if device := dict(options).get("device"):
        check_device(device)
    return loading.load_pipeline(model, **dict(options))


def _read(part: pd.DataFrame, future: pd.DataFrame | None, request: Request) -> TableSeries:
    columns = request.columns
    part = part.astype(dict.fromkeys(request.texts, "category"))  # text, even where this part has only gaps
    return read_series(
        part,
        future,
        id_column=list(columns.ids),
        timestamp_column=columns.time_name,
        target=list(columns.targets),
        covariates=list(columns.covariates),
        known_covariates=columns.known,
        **request.reading,
    )


def forecast_partition(part: pd.DataFrame, future: pd.DataFrame | None, request: Request) -> pd.DataFrame:
    if part.empty:
        return request.empty_result
    series = _read(part, future, request)
    with _LOADING:  # a worker's threads share one model
        pipe = _pipeline(request.model, request.model_version, request.pipeline_options)
    return forecast_series(pipe, series, **request.options)
