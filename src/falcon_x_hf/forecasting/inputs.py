"""Every form of input other than a table, as checked panels of one series."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import torch

from ..common.arrays import is_scalar, to_array, to_numbers
from ..common.limits import MAX_LENGTH, MAX_VARIATES, check_layout
from ..tables.formats.hf_datasets import with_label_names
from ..tables.panel import Panel, has_transform, is_hf_dataset, only_split, series_name
from .dates import read_dates, read_listed_dates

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
    """Whether `inputs` is one entity, a collection or a lazy stream, and its entities."""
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


def _covariates(item: Mapping[str, Any], key: str, name: str, length: int | None) -> dict[Any, np.ndarray]:
    given = item.get(key)
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ValueError(
            f"{key} of {name} must be a dict from names to values, found {type(given).__name__}."
        )
    # A Dataset fills the covariates that a row lacks with None.
    columns = {
        c: to_array(values, f"Covariate {c!r} of {name}") for c, values in given.items() if values is not None
    }
    for column, values in columns.items():
        if values.ndim != 1 or (length is not None and len(values) != length):
            span = "the history" if key == "past_covariates" else "prediction_length"
            raise ValueError(
                f"{key}[{column!r}] of {name} must have {length} values, as many as {span}; "
                f"found shape {list(values.shape)}."
            )
    return columns


def _on_steps(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """`steps` has the place in `values` of each step, or -1 where the step is absent."""
    return np.where(steps < 0, np.nan if values.dtype.kind in "fiub" else np.array(None), values[..., steps])


def read_entity(item: Any, position: int, horizon: int | None) -> Panel:
    """Check one entity: an array, or a dict with its `target` and covariates."""
    if isinstance(item, Panel):
        return item
    if not isinstance(item, Mapping):
        item = {"target": item}
    name = series_name(label := item.get("item_id"), position)
    if "target" not in item:
        raise ValueError(f"The dict for {name} needs a 'target', found the keys {list(item)}.")
    if strays := [key for key in item if key not in ROW_KEYS and "covariate" in str(key)]:
        raise ValueError(f"Unknown key {strays[0]!r} in {name}: use past_covariates or future_covariates.")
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
    names = item.get("variate_names")
    if names is None:
        target = check_layout(target, name)
    flat = target.ndim == 1
    target = target[None] if flat else target
    variates, length = target.shape
    covariates = item.get("past_covariates")
    rows = variates + (len(covariates) if isinstance(covariates, Mapping) else 0)
    if rows > MAX_VARIATES or length > MAX_LENGTH:
        raise ValueError(
            f"An entity is limited to {MAX_VARIATES:,} variates, covariates included, and {MAX_LENGTH:,} "
            f"steps; {name} has {rows:,} variates of {length:,} steps. Time is the last axis."
        )
    if names is not None and len(names) != variates:
        raise ValueError(f"variate_names of {name} must have {variates} entries, found {len(names)}.")
    past, future = (
        _covariates(item, "past_covariates", name, length),
        _covariates(item, "future_covariates", name, horizon),
    )
    if absent := [column for column in future if column not in past]:
        raise ValueError(
            f"Future covariate {absent[0]!r} of {name} needs its history in past_covariates too."
        )
    dates = read_dates(item.get("start"), item.get("freq"), name)
    if dates is None and not is_scalar(stamps := item.get("timestamp")):
        dates, steps = read_listed_dates(stamps, length, item.get("freq"), name)
        if steps is not None:
            target, length = _on_steps(target, steps), len(steps)
            past = {column: _on_steps(values, steps) for column, values in past.items()}
    plan = {column: values[None] for column, values in future.items()}
    span = np.array([0]), np.array([length])
    return Panel(
        target, past, tuple(plan), *span, [label], [dates], names, plan=plan, is_flat=flat, position=position
    )
