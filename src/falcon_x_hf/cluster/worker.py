"""What a worker does with one partition."""

import sys
import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd
import torch

from ..shared_models import shared_pipeline
from ..tables.columns import Columns
from ..tables.forecast_table import Question, forecast_series
from ..tables.notes import collecting_notes
from ..tables.series import WholeTable, lay_out_series
from ..tables.steps import StepRules
from ..tables.survey import Survey
from ..tables.table_rows import TableRows, read_rows
from ..tables.time.stamps import Clock


@dataclass(frozen=True)
class Reading:
    columns: Columns
    texts: tuple[Any, ...]  # the covariates that hold categories
    rules: StepRules
    clock: Clock
    timezone: str | None
    na_values: Any

    def rows(self, part: pd.DataFrame) -> TableRows:
        columns = self.columns
        return read_rows(
            part.astype(dict.fromkeys(self.texts, "category")),  # text, even where this part has only gaps
            None,
            id_column=list(columns.ids),
            timestamp_column=columns.time_name,
            target=list(columns.targets),
            covariates=list(columns.covariates),
            known_covariates=columns.known,
            date_format="steps",  # integers that are dates have been parsed already
            timezone=self.timezone,
            na_values=self.na_values,
            clock=self.clock,
        )


@dataclass(frozen=True)
class Request:
    model: str | None
    model_version: int  # changes with a checkpoint folder's files, so that no worker keeps old weights
    device: str | None
    dtype: str | None
    reading: Reading
    whole: WholeTable
    question: Question
    options: dict[str, Any]
    empty_result: pd.DataFrame  # with the notes, which Dask keeps only if all partitions have the same


def survey_partition(part: pd.DataFrame, reading: Reading) -> tuple[Survey | None, list[str]]:
    with collecting_notes() as notes:
        return None if part.empty else Survey.of(reading.rows(part), reading.rules), notes


def _warn(message: str) -> None:
    """On a cluster, the user sees only the warnings that are sent to the client."""
    getattr(sys.modules.get("distributed"), "warn", warnings.warn)(message)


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
    reading, empty = request.reading, request.empty_result
    series = (
        None
        if part.empty
        else lay_out_series(reading.rows(part), future, reading.rules, request.whole, _warn)
    )
    if series is None:
        return empty
    pipe = shared_pipeline(request.model, request.model_version, own_device(request.device), request.dtype)
    result = forecast_series(pipe, series, request.question, _warn, **request.options)
    result.attrs = empty.attrs
    return result if len(result) else empty
