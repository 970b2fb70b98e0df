"""The data and the model that backtests, anomalies and fine-tuning are given, in any of their forms."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from . import loading
from .forecasting.request import Request
from .tables.formats.hf_datasets import as_table
from .tables.panel import is_table, only_split
from .tables.read_table import read_panel
from .tables.series import TablePanel
from .tables.spec import TableSpec

if TYPE_CHECKING:
    from .forecasting.forecaster import MakeForecaster

AnyRequest = TypeVar("AnyRequest", bound=Request)


def read_source(data: Any, table_options: dict[str, Any], file_options: dict[str, Any]) -> TablePanel:
    """Read a table, a file or arrays as a panel. The options are those of `TableSpec` and of `FileSpec`."""
    spec = TableSpec(**table_options)
    if isinstance(data, str | os.PathLike):
        from .files.choosing import read_file

        return read_file(os.fspath(data), replace(spec, target=table_options.get("target")), file_options)
    if file_options:
        raise TypeError(f"{', '.join(file_options)} can only go with a file, found {type(data).__name__}.")
    data = as_table(data)
    if is_table(data):
        return read_panel(data, spec)
    # The pipeline takes an array as it is: it has no codes, and ends where it ends.
    return read_panel(
        _arrays_as_table(data), replace(spec, target=None, na_values=spec.na_values or (), own_ends=True)
    )


def is_arrays(data: Any) -> bool:
    """Whether the data is neither a table nor a file."""
    return not (isinstance(data, str | os.PathLike) or is_table(only_split(data)))


def open_pipeline(pipe: Any, kind: type[AnyRequest], **options: Any) -> tuple[MakeForecaster, AnyRequest]:
    """Return the function that makes the forecasters of `pipe`, and a request of this `kind` for them.

    `pipe` is a pipeline, a loaded model, a checkpoint's folder or Hub id, or None for the bundled checkpoint.
    A checkpoint is loaded only when a forecaster is made, so that bad input need not wait for it.
    """
    if is_model(pipe):
        pipe = loading.as_pipeline(pipe)
    if pipe is not None and not isinstance(pipe, str | os.PathLike):
        return pipe.forecaster, pipe.request(kind, **options)
    load = functools.cache(lambda: loading.load_pipeline(None if pipe is None else os.fspath(pipe)))
    given = {name: value for name, value in options.items() if value is not None}
    return lambda request: load().forecaster(request), kind(**given)


def is_model(value: Any) -> bool:
    """Whether the value is a loaded network, such as `AutoModel.from_pretrained` returns."""
    return hasattr(value, "state_dict") and hasattr(value, "config")


def _arrays_as_table(data: Any) -> pd.DataFrame:
    """Arrays, read as the pipeline reads them, as a long table with integer steps."""
    from .forecasting.inputs import read_entity, split_inputs

    form, items = split_inputs(data)
    entities = []
    for position, item in enumerate(items):
        if isinstance(item, Mapping):
            raise ValueError("data must be a table, a file or arrays, found a dict. Give its target alone.")
        entities.append(read_entity(item, position, None).targets.astype(np.float64))
    if len({len(entity) for entity in entities}) > 1:
        raise ValueError("The arrays of one call must have the same number of variates. Give them apart.")
    width = len(entities[0])
    names = ["target"] if width == 1 else [f"variate_{number}" for number in range(width)]
    tables = [pd.DataFrame(entity.T, columns=names).rename_axis("timestamp") for entity in entities]
    return tables[0] if form == "one" else pd.concat(tables, keys=range(len(tables)), names=["item_id"])
