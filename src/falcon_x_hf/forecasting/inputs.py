"""Reads the inputs that are not tables (arrays, dicts and datasets) as panels of one series each."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import torch

from ..common.arrays import is_scalar, to_array, to_numbers
from ..common.limits import MAX_LENGTH, MAX_VARIATES, check_layout
from ..tables.formats.hf_datasets import with_label_names
from ..tables.panel import Panel, has_transform, is_hf_dataset, only_split, series_name
from .dates import read_dates, read_listed_dates

# The keys that an entity's dict, or a dataset's row, may have.
ROW_KEYS = (
    "target",
    "item_id",
    "variate_names",
    "past_covariates",
    "future_covariates",
    "start",
    "freq",
    "timestamp",
)


def _dataset_rows(dataset: Any) -> Iterator[dict[str, Any]]:
    """The rows of a `datasets` dataset, one at a time, without the columns that are not read."""
    if has_transform(dataset):
        return (dataset[index] for index in range(len(dataset)))
    if dataset.column_names is not None:
        if "target" not in dataset.column_names:
            raise ValueError(
                f"The dataset needs a 'target' column, found {dataset.column_names}. If it is a long table, "
                "load it without streaming=True, and pass it to predict_df."
            )
        dataset = dataset.select_columns([name for name in dataset.column_names if name in ROW_KEYS])
    # Not the NumPy format, which would round float64 to float32.
    features = dataset.features
    return (with_label_names(row, features) for row in dataset.with_format(None))


def split_inputs(inputs: Any) -> tuple[Literal["one", "many", "stream"], Iterable[Any]]:
    """Tell whether `inputs` is one entity, a collection or a lazy stream, and give its entities."""
    inputs = only_split(inputs)
    if is_hf_dataset(inputs, "IterableDataset"):
        return "stream", _dataset_rows(inputs)
    if isinstance(inputs, Iterator | torch.utils.data.IterableDataset):
        return "stream", inputs
    if isinstance(inputs, Mapping):
        return "one", [inputs]
    if is_scalar(inputs):
        raise ValueError(f"Expected a series, a list of series or a table, found {inputs!r:.60}.")
    if not hasattr(inputs, "__len__"):
        raise TypeError(f"Expected a series, a list of series or a table, found {type(inputs).__name__}.")
    if len(inputs) == 0:
        raise ValueError("The input is empty: give at least one series with one value.")
    if is_hf_dataset(inputs, "Dataset"):
        return "many", _dataset_rows(inputs)
    if isinstance(inputs, torch.utils.data.Dataset):
        return "many", (inputs[index] for index in range(len(inputs)))  # type: ignore[arg-type]
    if isinstance(inputs, Sequence):
        return ("one", [inputs]) if is_scalar(inputs[0]) else ("many", inputs)
    array = to_array(inputs, "The input")
    is_ragged = array.dtype.kind == "O" and array.ndim == 1 and not is_scalar(array[0])
    return ("many", array) if array.ndim == 3 or is_ragged else ("one", [array])


def read_entity(item: Any, position: int, horizon: int | None) -> Panel:
    """Check one entity, and return it as a panel of one series.

    Args:
        item: An array, [time] or [variates, time], or a dict with the `target` and any other `ROW_KEYS`.
        position: Its index among the inputs, by which errors name it if it has no id.
        horizon: The length that its future covariates must have, or None for any.
    """
    if isinstance(item, Panel):
        return item
    if not isinstance(item, Mapping):
        item = {"target": item}
    item_id = item.get("item_id")
    name = series_name(item_id, position)
    _check_keys(item, name)
    target = _read_target(item, name)
    is_flat = target.ndim == 1
    target = np.atleast_2d(target)
    _check_size(item, target, name)
    past = _read_covariates(item, "past_covariates", name, target.shape[1])
    future = _read_covariates(item, "future_covariates", name, horizon)
    if without_past := [column for column in future if column not in past]:
        raise ValueError(
            f"Future covariate {without_past[0]!r} of {name} needs its history in past_covariates too."
        )

    dates = read_dates(item.get("start"), item.get("freq"), name)
    stamps = item.get("timestamp")
    if dates is None and not is_scalar(stamps):
        dates, sources = read_listed_dates(stamps, target.shape[1], item.get("freq"), name)
        if sources is not None:
            target = _on_regular_steps(target, sources)
            past = {column: _on_regular_steps(values, sources) for column, values in past.items()}
    return Panel(
        targets=target,
        covariates=past,
        known=tuple(future),
        starts=np.array([0]),
        lengths=np.array([target.shape[1]]),
        names=[item_id],
        dates=[dates],
        variate_names=item.get("variate_names"),
        plan={column: values[None] for column, values in future.items()},
        is_flat=is_flat,
        position=position,
    )


def _check_keys(item: Mapping[str, Any], name: str) -> None:
    if "target" not in item:
        raise ValueError(f"The dict for {name} needs a 'target', found the keys {list(item)}.")
    if misspelled := [key for key in item if key not in ROW_KEYS and "covariate" in str(key)]:
        raise ValueError(
            f"Unknown key {misspelled[0]!r} in {name}: use past_covariates or future_covariates."
        )


def _read_target(item: Mapping[str, Any], name: str) -> np.ndarray:
    """The entity's target as numbers, [time] or [variates, time]."""
    target = to_numbers(item["target"], f"The target of {name}")
    if target.ndim == 0:
        raise ValueError(
            f"Expected {name} as [time] or [variates, time], found a single value. If it is a row of a long "
            "table, pass the whole table as a DataFrame or a Dataset, and for Trainer call to_dataset on it."
        )
    if target.ndim not in (1, 2) or target.size == 0:
        raise ValueError(
            f"Expected {name} as [time] or [variates, time] with at least one value, "
            f"found shape {list(target.shape)}."
        )
    # Names for the variates leave no question of which axis is time.
    return check_layout(target, name) if item.get("variate_names") is None else target


def _check_size(item: Mapping[str, Any], target: np.ndarray, name: str) -> None:
    variates, length = target.shape
    covariates = item.get("past_covariates")
    rows = variates + (len(covariates) if isinstance(covariates, Mapping) else 0)
    if rows > MAX_VARIATES or length > MAX_LENGTH:
        raise ValueError(
            f"An entity is limited to {MAX_VARIATES:,} variates, covariates included, and {MAX_LENGTH:,} "
            f"steps; {name} has {rows:,} variates of {length:,} steps. Time is the last axis."
        )
    names = item.get("variate_names")
    if names is not None and len(names) != variates:
        raise ValueError(f"variate_names of {name} must have {variates} entries, found {len(names)}.")


def _read_covariates(
    item: Mapping[str, Any], key: str, name: str, length: int | None
) -> dict[Any, np.ndarray]:
    """The entity's past or future covariates, as `key` says. Each needs `length` values, if that is set."""
    given = item.get(key)
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ValueError(
            f"{key} of {name} must be a dict from names to values, found {type(given).__name__}."
        )
    columns = {
        column: to_array(values, f"Covariate {column!r} of {name}")
        for column, values in given.items()
        if values is not None  # a Dataset fills the covariates that a row lacks with None
    }
    for column, values in columns.items():
        if values.ndim != 1 or (length is not None and len(values) != length):
            span = "the history" if key == "past_covariates" else "prediction_length"
            raise ValueError(
                f"{key}[{column!r}] of {name} must have {length} values, as many as {span}; "
                f"found shape {list(values.shape)}."
            )
    return columns


def _on_regular_steps(values: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Spread `values` over regular steps. `sources` has each step's index in them, or -1 for a gap."""
    gap = np.nan if values.dtype.kind in "fiub" else np.array(None)
    return np.where(sources < 0, gap, values[..., sources])
