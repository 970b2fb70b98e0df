"""The data and the model that `backtest` and `detect_anomalies` are given, in any of their forms."""

import os
from typing import Any

import numpy as np
import pandas as pd

from . import loading
from .tables.column_values import as_variates
from .tables.recognition import is_table
from .tables.series import TableSeries, read_series


def read_source(data: Any, **options: Any) -> tuple[TableSeries, dict[str, Any]]:
    """The series of a table, a file or arrays, and those of the `options` that are not about reading."""
    reading = {name: options.pop(name) for name in read_series.__kwdefaults__ or () if name in options}
    if isinstance(data, str | os.PathLike):
        from .files.choosing import FILE_OPTIONS, read_file_series

        reading |= {name: options.pop(name) for name in FILE_OPTIONS if name in options}
        return read_file_series(data, **reading), options
    if is_table(data):
        return read_series(data, **reading), options
    reading["target"] = None
    return read_series(_as_table(data), **reading), options


def open_pipeline(pipe: Any) -> Any:
    """A pipeline as it is, or that of a checkpoint; None means the bundled one."""
    if pipe is None or isinstance(pipe, str | os.PathLike):
        return loading.load_pipeline(None if pipe is None else os.fspath(pipe))
    return pipe


def _as_table(data: Any) -> pd.DataFrame:
    """Arrays as a long table with integer steps."""
    is_list = isinstance(data, list | tuple) and len(data) > 0 and np.ndim(data[0]) > 0
    several = is_list or getattr(data, "ndim", 0) == 3
    entities = [as_variates(entity, "data") for entity in (data if several else [data])]
    if len({len(entity) for entity in entities}) > 1:
        raise ValueError("The arrays of one call must have the same number of variates. Give them apart.")
    names = (
        ["target"] if len(entities[0]) == 1 else [f"variate_{number}" for number in range(len(entities[0]))]
    )
    tables = [pd.DataFrame(entity.T, columns=names).rename_axis("timestamp") for entity in entities]
    return pd.concat(tables, keys=range(len(tables)), names=["item_id"]) if several else tables[0]
