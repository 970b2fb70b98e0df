"""A `datasets.Dataset` as a table, whether it has a row for each step or for each series."""

import importlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..panel import has_transform, holds_lists, is_hf_dataset, is_table, only_split

_NAMES = b"label_names"  # in the metadata of an Arrow result's column of label numbers


def as_table(data: Any) -> Any:
    """A dataset as a long Arrow table, with its labels by name. Anything else stays as it is."""
    data = only_split(data)
    if is_hf_dataset(data, "IterableDataset"):
        raise ValueError(
            "A table is read whole, since its rows may come in any order, but this is an IterableDataset. "
            "Load it without streaming=True, or pass Dataset.from_list(list(stream))."
        )
    if is_table(data) and hasattr(data, "replace_schema_metadata"):  # Arrow, which may be a result of ours
        labelled = [field for field in data.schema if _NAMES in (field.metadata or {})]
        return _named(data, {field.name: json.loads(field.metadata[_NAMES]) for field in labelled})
    if not is_hf_dataset(data, "Dataset"):
        return data
    pa = importlib.import_module("pyarrow")  # datasets needs it
    if has_transform(data):
        table, features = _transformed(data)
    else:
        table = data.with_format("arrow")[:]
        features = data.features
    lists = [name for name, feature in features.items() if holds_lists(feature)]
    time = next((name for name in lists if name == "timestamp" or _holds_dates(pa, table[name].type)), None)
    if time is not None:
        table = _unrolled(pa, table, lists, time)
        features = {name: getattr(feature, "feature", feature) for name, feature in features.items()}
    elif "target" in lists:
        raise ValueError(
            "Each row of this dataset is a whole series, but has no 'timestamp' list to date its steps. "
            "Add one, or pass the series as a list of arrays."
        )
    return _named(table, {name: feature.names for name, feature in features.items() if _is_label(feature)})


def _named(table: Any, labels: dict[str, list[str]]) -> Any:
    """An Arrow table with names in place of the numbers in its columns of `labels`."""
    pa = importlib.import_module("pyarrow")
    for column, names in labels.items():
        numbers = np.asarray(table[column].fill_null(-1))  # -1 is no label
        named = pa.array(names, pa.string()).take(pa.array(numbers, mask=numbers < 0))
        table = table.set_column(table.column_names.index(column), column, named.dictionary_encode())
    return table


def with_label_numbers(result: Any, data: Any) -> Any:
    """An Arrow result with its ids numbered as the dataset `data` numbers them, so that the two join.

    The names go into each column's metadata, where `as_table` finds them again.
    """
    if not is_hf_dataset(data, "Dataset") or has_transform(data):
        return result
    pa = importlib.import_module("pyarrow")
    for position, column in enumerate(result.column_names[: result.column_names.index("target_name")]):
        if _is_label(data.features.get(column)):
            names = data.features[column].names
            numbers = importlib.import_module("pyarrow.compute").index_in(
                result[column].cast(pa.string()), pa.array(names, pa.string())
            )
            if numbers.null_count == result[column].null_count:  # a new item has no number
                field = pa.field(column, pa.int64(), metadata={_NAMES: json.dumps(names)})
                result = result.set_column(position, field, numbers.cast(pa.int64()))
    return result


def holds_labels(feature: Any) -> bool:
    """Whether a feature is a `ClassLabel`, or has one inside."""
    if isinstance(feature, Mapping):
        return any(map(holds_labels, feature.values()))
    return holds_labels(feature.feature) if hasattr(feature, "feature") else _is_label(feature)


def with_label_names(value: Any, feature: Any) -> Any:
    """A row or a cell with its labels' names in place of their numbers, which each feature assigns apart."""
    if value is None or not holds_labels(feature):
        return value
    if _is_label(feature):
        return feature.names[value] if value >= 0 else None
    if isinstance(feature, Mapping):
        return {name: with_label_names(cell, feature[name]) for name, cell in value.items()}
    return [with_label_names(item, feature.feature) for item in value]


def _is_label(feature: Any) -> bool:
    return hasattr(feature, "int2str")


def _transformed(data: Any) -> tuple[Any, dict[str, Any]]:
    """The table that a dataset's transform gives, and its features. Labels that it passes on stay labels."""
    stored = data.with_format("arrow")[:]
    result = importlib.import_module("datasets").Dataset.from_dict(dict(data[:]))
    table = result.with_format("arrow")[:]
    features = dict(result.features)
    for name, feature in data.features.items():
        if name in features and holds_labels(feature) and table[name].equals(stored[name]):
            features[name] = feature
    return table, features


def _holds_dates(pa: Any, kind: Any) -> bool:
    return pa.types.is_timestamp(kind.value_type) or pa.types.is_date(kind.value_type)


def _unrolled(pa: Any, table: Any, lists: list[str], time: str) -> Any:
    """A table with a row for each step, from one with lists. A series' other cells are repeated."""
    compute = importlib.import_module("pyarrow.compute")
    lengths = {name: compute.list_value_length(table[name]).fill_null(0).to_numpy() for name in lists}
    for name in lists:
        rows = np.flatnonzero(lengths[name] != lengths[time])
        if len(rows):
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
