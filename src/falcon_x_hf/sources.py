"""The data and the model that backtests, anomalies and fine-tuning are given, in any of their forms."""

import functools
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from . import loading
from .common.limits import check_layout
from .forecasting.request import Request
from .tables.column_values import as_variates
from .tables.formats.hf_datasets import as_table
from .tables.panel import is_table
from .tables.read_table import read_panel
from .tables.series import TablePanel
from .tables.spec import TableSpec

AnyRequest = TypeVar("AnyRequest", bound=Request)


def read_source(data: Any, reading: dict[str, Any], opening: dict[str, Any]) -> TablePanel:
    """The series of a table, a file or arrays. The options are those of `TableSpec` and of `FileSpec`."""
    spec = TableSpec(**reading)
    if isinstance(data, str | os.PathLike):
        from .files.choosing import read_file

        return read_file(os.fspath(data), replace(spec, target=reading.get("target")), opening)
    if opening:
        raise TypeError(f"{', '.join(opening)} can only go with a file, found {type(data).__name__}.")
    if is_table(data := as_table(data)):
        return read_panel(data, spec)
    return read_panel(_arrays_as_table(data), replace(spec, target=None))


def late_pipeline(load: Callable[[], Any]) -> Callable[..., Any]:
    """The `forecast_panels` of a pipeline that is loaded on the first call: bad input need not wait."""
    load = functools.cache(load)
    return lambda *arguments, **named: load().forecast_panels(*arguments, **named)


def open_pipeline(pipe: Any, kind: type[AnyRequest], **options: Any) -> tuple[Callable[..., Any], AnyRequest]:
    """The `forecast_panels` of a pipeline or a checkpoint (None is the bundled one), and the request."""
    if pipe is None or isinstance(pipe, str | os.PathLike):
        given = {name: value for name, value in options.items() if value is not None}
        return late_pipeline(lambda: loading.load_pipeline(None if pipe is None else os.fspath(pipe))), kind(
            **given
        )
    return pipe.forecast_panels, pipe.request(kind, **options)


def _arrays_as_table(data: Any) -> pd.DataFrame:
    """Arrays as a long table with integer steps."""
    is_list = isinstance(data, list | tuple) and len(data) > 0 and np.ndim(data[0]) > 0
    several = is_list or getattr(data, "ndim", 0) == 3
    entities = [
        np.atleast_2d(check_layout(as_variates(x, "data"), "data")) for x in (data if several else [data])
    ]
    if len({len(entity) for entity in entities}) > 1:
        raise ValueError("The arrays of one call must have the same number of variates. Give them apart.")
    width = len(entities[0])
    names = ["target"] if width == 1 else [f"variate_{number}" for number in range(width)]
    tables = [pd.DataFrame(entity.T, columns=names).rename_axis("timestamp") for entity in entities]
    return pd.concat(tables, keys=range(len(tables)), names=["item_id"]) if several else tables[0]
