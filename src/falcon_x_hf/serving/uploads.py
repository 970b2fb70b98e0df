"""The work behind the page: which columns a file has, and its forecast. A file lasts only for its request."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fastapi import UploadFile

from ..common.options import sort_options
from ..files.choosing import read_file
from ..files.reading import read_table
from ..files.writing import write_table
from ..forecasting.request import TableRequest
from ..report.plotting import plot_table
from ..results.table import forecast_table
from ..tables.series import TablePanel
from ..tables.spec import FileSpec, TableSpec
from .endpoint import NOT_A_CALLERS, answering
from .refusals import Refusal

_UNPACKED_BYTES = 50_000_000
_FILE, _PLAN = "file", "plan"


@contextmanager
def _stored(file: UploadFile, plan: UploadFile | None) -> Iterator[Path]:
    """A folder with the uploads, under our own names. Messages get the user's back."""
    uploads = {name: upload for name, upload in ((_FILE, file), (_PLAN, plan)) if upload}
    with tempfile.TemporaryDirectory(prefix="falcon-x-") as folder:
        for name, upload in uploads.items():
            with Path(folder, name).open("wb") as stored:
                shutil.copyfileobj(upload.file, stored)
        try:
            yield Path(folder)
        except Refusal as error:
            paths = f"{re.escape(folder)}.({_FILE}|{_PLAN})"

            def with_users_names(message: str) -> str:
                message = re.sub(paths, lambda found: f"{uploads[found[1]].filename!r:.100}", message)
                return message.partition(" Set max_bytes=")[0]

            raise error.reworded(with_users_names) from error


def _sorted(options: Any) -> list[dict[str, Any]]:
    kinds = TableSpec, FileSpec, TableRequest
    reading, opening, asking = sort_options(
        {"options": options}, *kinds, without=["max_bytes", *NOT_A_CALLERS]
    )
    return [
        {"target": None} | reading,
        opening | {"max_bytes": _UNPACKED_BYTES},
        asking | {"progress": False},
    ]


def _read(folder: Path, reading: dict[str, Any], opening: dict[str, Any]) -> TablePanel:
    plan = str(folder / _PLAN) if (folder / _PLAN).exists() else None
    return read_file(str(folder / _FILE), TableSpec(**reading), opening, plan)


def _described(panel: TablePanel) -> dict[str, Any]:
    columns, calendar = panel.columns, panel.grid.calendar
    roles = {
        "timestamp_column": columns.time,
        "id_column": columns.ids,
        "target": columns.targets,
        "covariates": columns.covariates,
    }
    found = (
        f"{len(panel):,} series of up to {panel.lengths.max():,} steps, with the frequency {calendar.name}."
    )
    return {"roles": roles, "found": found}


def survey_upload(file: UploadFile, plan: UploadFile | None, options: Any) -> dict[str, Any]:
    """The file's columns and their roles. If no roles fit, the error has the columns, to choose from."""
    columns = None
    try:
        with _stored(file, plan) as folder, answering() as remarks:
            reading, opening, _ = _sorted(options)
            columns = list(read_table(folder / _FILE, **opening).df.columns)
            panel = _read(folder, reading, opening)
    except Refusal as error:
        error.columns = columns
        raise
    return {"columns": columns} | _described(panel) | remarks


def forecast_upload(pipe: Any, file: UploadFile, plan: UploadFile | None, options: Any) -> dict[str, Any]:
    with _stored(file, plan) as folder, answering() as remarks:
        reading, opening, asking = _sorted(options)
        request = pipe.request(TableRequest, **asking)
        purpose = {"horizon": request.prediction_length, "aggregation": request.aggregation}
        panel = _read(folder, reading | purpose, opening)
        table = forecast_table(pipe.forecaster, panel, request)
        write_table(table, folder / "table.csv")
        plot_table(table, panel, folder / "report.html")
        texts = {
            name.partition(".")[0]: (folder / name).read_bytes().decode()
            for name in ("table.csv", "report.html")
        }
    return _described(panel) | remarks | texts
