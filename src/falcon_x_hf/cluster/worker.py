"""What a worker does with one partition."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import torch

from ..shared_models import shared_pipeline
from ..tables.columns import Columns
from ..tables.forecast_table import Question, forecast_series
from ..tables.series import TableSeries, read_series


@dataclass(frozen=True)
class Request:
    model: str | None
    model_version: int  # changes with a checkpoint folder's files, so that no worker keeps old weights
    device: str | None
    dtype: str | None
    columns: Columns
    texts: tuple[Any, ...]  # the covariates that hold categories
    reading: dict[str, Any]  # for `read_series`
    question: Question
    options: dict[str, Any]
    empty_result: pd.DataFrame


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


def own_device(device: str | None) -> str | None:
    """The workers of a local cluster are numbered, and each takes the GPU of its number."""
    if device not in (None, "cuda") or (gpus := torch.cuda.device_count()) < 2:
        return device
    try:
        from distributed import get_worker

        return f"cuda:{int(get_worker().name) % gpus}"
    except (ImportError, ValueError):  # no worker, or one that is named after its address
        return device


def forecast_partition(part: pd.DataFrame, future: pd.DataFrame | None, request: Request) -> pd.DataFrame:
    if part.empty:
        return request.empty_result
    series = _read(part, future, request)
    pipe = shared_pipeline(request.model, request.model_version, own_device(request.device), request.dtype)
    return forecast_series(pipe, series, request.question, **request.options)
