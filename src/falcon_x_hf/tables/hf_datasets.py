"""A `datasets.Dataset` as a table, whether it has a row for each step or for each series."""

import importlib
from typing import Any

import numpy as np

from .panel import holds_lists, is_hf_dataset, only_split


def as_table(data: Any) -> Any:
    """A dataset as a long Arrow table. Anything else stays as it is."""
    data = only_split(data)
    if is_hf_dataset(data, "IterableDataset"):
        raise ValueError(
            "A table is read whole, since its rows may come in any order, but this is an IterableDataset. "
            "Load it without streaming=True, or pass Dataset.from_list(list(stream))."
        )
    if not is_hf_dataset(data, "Dataset"):
        return data
    pa = importlib.import_module("pyarrow")  # datasets needs it
    table = data.with_format("arrow")[:]
    for at, name in enumerate(table.column_names):
        if hasattr(data.features[name], "int2str"):  # a ClassLabel's numbers are categories
            table = table.set_column(at, name, table[name].dictionary_encode())
    lists = [name for name, feature in data.features.items() if holds_lists(feature)]
    time = next((n for n in lists if n == "timestamp" or _holds_dates(pa, table[n].type)), None)
    if time is not None:
        return _unrolled(pa, table, lists, time)
    if "target" in lists:
        raise ValueError(
            "Each row of this dataset is a whole series, but has no 'timestamp' list to date its steps. "
            "Add one, or pass the series as a list of arrays."
        )
    return table


def _holds_dates(pa: Any, kind: Any) -> bool:
    return pa.types.is_timestamp(kind.value_type) or pa.types.is_date(kind.value_type)


def _unrolled(pa: Any, table: Any, lists: list[str], time: str) -> Any:
    """A row for each step. A series' other cells, such as its id, are repeated."""
    compute = importlib.import_module("pyarrow.compute")
    lengths = {name: compute.list_value_length(table[name]).fill_null(0).to_numpy() for name in lists}
    for name in lists:
        if len(rows := np.flatnonzero(lengths[name] != lengths[time])):
            raise ValueError(
                f"Row {rows[0]} of the dataset has {lengths[time][rows[0]]:,} stamps in {time!r}, but "
                f"{lengths[name][rows[0]]:,} values in {name!r}. Give it one for each, or remove the column."
            )
    others = [field.name for field in table.schema if not pa.types.is_nested(field.type)]
    are_named = len(table.group_by(others).aggregate([])) == len(table) if others else len(table) == 1
    if not (are_named or "item_id" in others):
        table = table.add_column(0, "item_id", pa.array(np.arange(len(table))))
    if nested := [name for name in table.column_names if name not in {"item_id", *others, *lists}]:
        raise ValueError(f"The dataset's column {nested[0]!r} holds further columns. Call flatten() first.")
    owners = np.arange(len(table)).repeat(lengths[time])
    return pa.table(
        {
            name: compute.list_flatten(table[name]) if name in lists else table[name].take(owners)
            for name in table.column_names
        }
    )
