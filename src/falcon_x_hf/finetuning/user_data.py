"""The data that a user fine-tunes on, in any form, as panels of one series that are read by position."""

import functools
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import datasets
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch

from ..common.options import sort_options
from ..forecasting.inputs import ROW_KEYS, split_inputs
from ..sources import read_source
from ..tables.formats.hf_datasets import holds_labels, with_label_names
from ..tables.panel import Panel, has_transform, is_table, only_split
from ..tables.spec import ACROSS_SERIES, FileSpec, TableSpec
from ..training.windows import first_observed, length_of, read_training_row, until


class Entities(NamedTuple):
    """A number of entities, each of which `read` gives by its position as a panel of one series."""

    size: int
    read: Callable[[int], Panel]


def open_entities(data: Any, **options: Any) -> Entities:
    """Open the data of `finetune`. A dataset's rows are checked as they are read, and other data at once."""
    table_options, file_options = sort_options(locals(), TableSpec, FileSpec, without=ACROSS_SERIES)
    data = only_split(data)
    # Options name the columns of a table, which a dataset of whole series can be too.
    has_named_columns = bool(options) and isinstance(data, datasets.Dataset)
    if isinstance(data, str | os.PathLike) or is_table(data) or has_named_columns:
        data = read_source(data, table_options, file_options)
    elif options:
        raise ValueError(
            f"{', '.join(options)} can only go with a table or a file, found {type(data).__name__}."
        )
    if isinstance(data, Panel):
        return _on_demand(len(data), data.alone)
    form, rows = split_inputs(data)
    if form == "stream":
        raise ValueError(
            "Fine-tuning reads its series in random order, which a stream does not allow. Pass a list or a "
            "datasets.Dataset (Dataset.from_generator keeps one on disk), or use Trainer directly."
        )
    if isinstance(data, datasets.Dataset) and not has_transform(data):
        table = data.select_columns([name for name in data.column_names if name in ROW_KEYS])
        if holds_labels(table.features):
            plain = table.with_format(None)
            return _on_demand(len(data), lambda index: with_label_names(plain[index], plain.features))
        return _on_demand(len(data), functools.partial(_arrow_row, table.with_format("arrow")))
    if isinstance(data, torch.utils.data.Dataset | datasets.Dataset):
        return _on_demand(len(data), data.__getitem__)  # type: ignore[arg-type]
    items = [_read(row, position) for position, row in enumerate(rows)]
    return Entities(len(items), items.__getitem__)


def _read(row: Any, position: int) -> Panel:
    """Read a row without the missing values at its end, so that held-out windows have something to score."""
    item = read_training_row(row, position)
    return until(item, length_of(item) - first_observed(item.targets[:, ::-1]))


def _on_demand(size: int, row_at: Callable[[int], Any]) -> Entities:
    # The cache serves data of a few long series, which every batch reads again.
    return Entities(size, functools.lru_cache(8)(lambda index: _read(row_at(index), index)))


def _arrow_row(dataset: datasets.Dataset, index: int) -> dict[str, Any]:
    table = dataset[index]
    return {name: _cell(table[name].chunk(0)) for name in table.column_names}


def _cell(column: pa.Array) -> Any:
    """The value of a one-row column. Floats without nulls stay views of the mapped file."""
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if column.null_count:
        return None
    if pa.types.is_struct(column.type):
        return {field.name: _cell(part) for field, part in zip(column.type, column.flatten(), strict=True)}
    if not pa.types.is_nested(column.type):
        return column[0].as_py()
    values = column.flatten()
    if getattr(values.type, "tz", None):  # NumPy would drop the zone
        return values.to_pandas()
    if not pa.types.is_nested(values.type):
        return values.to_numpy(zero_copy_only=False)
    if values.null_count or len(np.unique(pc.list_value_length(values))) != 1:
        return values.to_pylist()  # not a block of variates: the entity's reader says what is wrong
    return values.flatten().to_numpy(zero_copy_only=False).reshape(len(values), -1)
