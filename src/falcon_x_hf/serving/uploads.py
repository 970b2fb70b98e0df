"""The work behind the page: a preview, a forecast or a backtest of a file that is then deleted."""

import re
import shutil
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from fastapi import UploadFile

from ..common.options import sort_options
from ..evaluation.backtest import backtest_panel
from ..files.choosing import read_file
from ..files.reading import read_table
from ..files.writing import write_table
from ..forecasting.request import TableRequest
from ..report.plotting import plot_table
from ..results.table import forecast_table
from ..results.until import with_horizon
from ..tables.series import TablePanel
from ..tables.spec import FileSpec, TableSpec
from .endpoint import NOT_A_CALLERS, answering
from .preview import describe_columns, describe_panel, step_noun
from .refusals import Refusal
from .verdict import verdict
from .wording import in_page_terms

_UNPACKED_BYTES = 50_000_000


class PageRequest:
    """One request of the page, whose uploads lie in `folder` as "file" and perhaps "plan"."""

    def __init__(self, pipe: Any, folder: Path, options: Any) -> None:
        self._pipe = pipe
        self._folder = folder
        reading, opening, asking = sort_options(
            {"options": options}, TableSpec, FileSpec, TableRequest, without=["max_bytes", *NOT_A_CALLERS]
        )
        self._reading: dict[str, Any] = {"target": None} | reading
        self._opening: dict[str, Any] = opening | {"max_bytes": _UNPACKED_BYTES}
        self._asking = asking | {"progress": False}
        self.columns: list[dict[str, Any]] | None = None  # of the file, once it has been opened

    def preview(self) -> dict[str, Any]:
        self.columns = describe_columns(read_table(self._folder / "file", **self._opening).df)
        return {"columns": self.columns} | describe_panel(self._read(self._spec()))

    def forecast(self) -> dict[str, Any]:
        request = self._request()
        panel = self._read(self._spec().for_request(request.prediction_length, request.aggregation))
        table = forecast_table(self._pipe.forecaster, panel, request)
        if request.num_samples:
            return self._table(table)
        return self._table(table) | self._report(lambda path: plot_table(table, panel, path))

    def backtest(self) -> dict[str, Any]:
        request = replace(self._request(), num_samples=None)
        panel = self._read(self._spec().for_request(None, request.aggregation))
        request = replace(with_horizon(request, panel), until=None)  # the verdict names the steps
        result = backtest_panel(self._pipe.forecaster, panel, request, None, None, None)
        words = verdict(result, request.prediction_length, step_noun(panel))
        return words | self._table(result.forecasts) | self._report(result.plot)

    def _spec(self) -> TableSpec:
        return TableSpec(**self._reading)

    def _request(self) -> TableRequest:
        return self._pipe.request(TableRequest, **self._asking)

    def _read(self, spec: TableSpec) -> TablePanel:
        plan = self._folder / "plan"
        return read_file(
            str(self._folder / "file"), spec, self._opening, str(plan) if plan.exists() else None
        )

    def _table(self, table: pd.DataFrame) -> dict[str, str]:
        """The text of the table, as the command writes it."""
        path = self._folder / "table.csv"
        write_table(table, path)
        return {"table": path.read_bytes().decode()}

    def _report(self, plot: Callable[[Path], object]) -> dict[str, str]:
        path = self._folder / "report.html"
        plot(path)
        return {"report": path.read_bytes().decode()}


ACTIONS = {"columns": PageRequest.preview, "forecast": PageRequest.forecast, "backtest": PageRequest.backtest}


def run_action(action: str, pipe: Any, uploads: Mapping[str, UploadFile], options: Any) -> dict[str, Any]:
    """The answer to one of the page's `ACTIONS`, with its notes and warnings.

    Raises:
        Refusal: In the page's terms. If the file could be opened, it has the columns, to choose roles from.
    """
    job = None
    with tempfile.TemporaryDirectory(prefix="falcon-x-") as folder:
        for name, upload in uploads.items():
            with Path(folder, name).open("wb") as stored:
                shutil.copyfileobj(upload.file, stored)

        def for_the_user(message: str) -> str:
            paths = f"{re.escape(folder)}.({'|'.join(uploads)})"
            return in_page_terms(
                re.sub(paths, lambda path: repr(str(uploads[path[1]].filename)[:100]), message)
            )

        try:
            with answering() as remarks:
                job = PageRequest(pipe, Path(folder), options)
                answer = ACTIONS[action](job)
        except Refusal as error:
            refusal = error.reworded(for_the_user)
            refusal.columns = job.columns if job else None
            raise refusal from error
    return answer | {kind: [for_the_user(line) for line in lines] for kind, lines in remarks.items()}
