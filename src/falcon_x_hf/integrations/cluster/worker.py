"""What a worker does with one partition."""

import functools
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
import torch

from ...common.notes import collecting_notes
from ...effects.prior import TablePrior
from ...forecasting.pooling import sample_of
from ...forecasting.request import TableRequest
from ...loading import shared_pipeline
from ...planning.result_table import forecast_table, with_plan
from ...tables.columns import Columns
from ...tables.panel import Panel
from ...tables.series import NoHistory, TablePanel, WholeTable, lay_out_panel
from ...tables.spec import TableSpec
from ...tables.stamping import Stamped, stamp_future, stamp_rows
from ...tables.survey import Survey
from ...tables.table_rows import TableRows, read_rows
from ...tables.time.stamps import Clock


@dataclass(frozen=True)
class SharedReading:
    columns: Columns
    texts: tuple[Any, ...]  # the covariates that hold categories
    spec: TableSpec
    clock: Clock

    def rows(self, part: pd.DataFrame) -> TableRows:
        part = part.astype(dict.fromkeys(self.texts, "category"))  # text, even where this part has only gaps
        return read_rows(
            stamp_rows(part, self.columns.time, self.spec)[0], self.columns, self.spec, clock=self.clock
        )

    def future(self, part: pd.DataFrame | None) -> Stamped | None:
        return None if part is None else stamp_future(part, self.columns.time, self.columns, self.spec)


@dataclass(frozen=True)
class Assignment:
    model: tuple[str | None, int]  # from `locate_model`
    device: str | None
    dtype: str | None
    reading: SharedReading
    whole: WholeTable
    request: TableRequest
    empty_result: pd.DataFrame  # with the notes, which Dask keeps only if all partitions have the same
    prior: TablePrior | None = None

    def pipeline(self) -> Any:
        return shared_pipeline(*self.model, own_device(self.device), self.dtype)

    def panel(
        self, part: pd.DataFrame, future: pd.DataFrame | None, warn: Callable[[str], object]
    ) -> TablePanel | None:
        if part.empty:
            return None
        reading = self.reading
        try:
            return lay_out_panel(reading.rows(part), reading.future(future), reading.spec, self.whole, warn)
        except NoHistory:
            return None


def survey_partition(part: pd.DataFrame, reading: SharedReading) -> tuple[Survey | None, list[str]]:
    with collecting_notes() as notes:
        return None if part.empty else Survey.of(reading.rows(part), reading.spec), notes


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


def sample_partition(part: pd.DataFrame, future: pd.DataFrame | None, job: Assignment) -> list[Panel]:
    """Its series that may be in the table's sample. Warnings are left to the forecast."""
    if (panel := job.panel(part, future, str)) is None:
        return []
    series = with_plan(panel, job.request.prediction_length, str)[0]
    return [series.alone(at) for _, at in sample_of([series])]


def join_samples(*samples: list[Panel]) -> list[Panel]:
    return [panel for panel, _ in sample_of(panel for sample in samples for panel in sample)]


def learn_from_sample(sample: list[Panel], job: Assignment) -> tuple[TablePrior, Counter[str]]:
    return job.pipeline().learn_prior(sample, job.request)


def forecast_partition(part: pd.DataFrame, future: pd.DataFrame | None, job: Assignment) -> pd.DataFrame:
    if (panel := job.panel(part, future, _warn)) is None:
        return job.empty_result
    forecast = functools.partial(job.pipeline().forecast_panels, prior=job.prior)
    result = forecast_table(forecast, panel, job.request, _warn)
    result.attrs = job.empty_result.attrs
    return result if len(result) else job.empty_result
