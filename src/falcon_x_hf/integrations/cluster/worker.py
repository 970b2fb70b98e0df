"""What a worker does with one partition."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import torch

from ...common.notes import collecting_notes
from ...effects.prior import TablePrior
from ...forecasting.forecast import Forecasts
from ...forecasting.request import Request, TableRequest
from ...loading import shared_pipeline
from ...planning.hierarchy import Items, ItemSummary, forecast_items, forecast_nodes
from ...planning.launches import Peer
from ...planning.outlook import Outlook
from ...planning.reconciling import Moments
from ...tables.panel import Panel
from ...tables.roles.columns import Columns
from ...tables.series import NoHistory, WholeTable, lay_out_panel
from ...tables.series_ids import number_series
from ...tables.shared_grid import stamp_pairs
from ...tables.spec import TableSpec
from ...tables.stamping import Stamped, stamp_future, stamp_rows
from ...tables.survey import Survey
from ...tables.table_rows import TableRows, read_rows
from ...tables.time.calendars import Calendar
from ...tables.time.clock import Clock
from ...tables.time.stamps import read_stamps


@dataclass(frozen=True)
class SharedReading:
    columns: Columns
    spec: TableSpec
    clock: Clock

    def rows(self, part: pd.DataFrame) -> TableRows:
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
    # What the first pass has found.
    prior: TablePrior | None = None
    peers: Sequence[Peer] = ()
    guest: pd.DataFrame | None = None  # the rows of the latest series: new items start with it

    def pipeline(self) -> Any:
        return shared_pipeline(*self.model, own_device(self.device), self.dtype)

    def forecast(self, panels: Sequence[Panel], request: Request, **_: Any) -> Iterator[Forecasts]:
        return self.pipeline().forecast_panels(panels, request, prior=self.prior)

    def outlook(
        self, part: pd.DataFrame, future: pd.DataFrame | None, warn: Callable[[str], object]
    ) -> Outlook | None:
        reading, guests = self.reading, 0
        if self.guest is not None:
            rows = pd.concat([self.guest, part], ignore_index=True)
            series = number_series(rows, reading.columns.ids)[0]
            if series[len(self.guest) :].all():  # or else this is its own partition
                part, guests = rows, 1
        if part.empty:
            return None
        try:
            table = lay_out_panel(reading.rows(part), reading.future(future), reading.spec, self.whole)
        except NoHistory:
            return None
        outlook = Outlook.of(table, self.request, warn, guests)
        return outlook if len(outlook.table) else None

    def finished(self, result: pd.DataFrame) -> pd.DataFrame:
        result.attrs = self.empty_result.attrs
        return result if len(result) else self.empty_result


def pairs_of_partition(part: pd.DataFrame, columns: Columns, zone: str | None) -> pd.DataFrame | None:
    if part.empty:
        return None
    return stamp_pairs(Stamped(part, read_stamps(part, columns.time, "steps")[0]), columns.ids, zone)


def survey_partition(
    part: pd.DataFrame, reading: SharedReading, readings: Calendar
) -> tuple[Survey | None, list[str]]:
    with collecting_notes() as notes:
        return None if part.empty else Survey.of_part(reading.rows(part), reading.spec, readings), notes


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


def forecast_partition(part: pd.DataFrame, future: pd.DataFrame | None, job: Assignment) -> pd.DataFrame:
    if (outlook := job.outlook(part, future, _warn)) is None:
        return job.empty_result
    return job.finished(outlook.result(outlook.forecasts(job.forecast, job.request, job.peers), job.request))


def items_of_partition(part: pd.DataFrame, future: pd.DataFrame | None, job: Assignment) -> Items | None:
    outlook = job.outlook(part, future, _warn)
    return outlook and forecast_items(outlook, job.forecast, job.request, job.peers)


def summary_of(items: Items | None) -> ItemSummary | None:
    return items and items.summary


def nodes_of_table(
    summaries: list[ItemSummary | None], job: Assignment
) -> tuple[pd.DataFrame, list[Moments | None]]:
    rows, moments = forecast_nodes(list(filter(None, summaries)), job.pipeline().forecast_panels, job.request)
    return job.finished(rows), [summary and moments.pop(0) for summary in summaries]


def reconciled_partition(items: Items | None, moments: Moments | None, job: Assignment) -> pd.DataFrame:
    return job.finished(items.result(moments, job.request)) if items else job.empty_result
