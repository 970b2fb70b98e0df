"""Checks and limits of a request, made before any work is done."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .options import is_whole_number

MAX_HORIZON = 100_000
MAX_VARIATES = 100_000
MAX_LENGTH = 100_000_000
MAX_GRID = 500_000_000  # values of a table's series, with their absent steps
MAX_OUTPUT = 50_000_000  # forecast steps of all variates together, at up to nine levels
DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_SHORTEST_COLUMN = 8  # fewer rows of one value may well be the variates of a new entity


class Limits(NamedTuple):
    """What one call may ask. A server answers under lower ones."""

    horizon: int = MAX_HORIZON
    output: int = MAX_OUTPUT
    grid: int = MAX_GRID
    variates: float = math.inf  # the targets and covariates of all series
    columns: float = math.inf  # those of one series
    history: float = math.inf  # their values


_PACKAGE_LIMITS = Limits()
_LIMITS = ContextVar("limits", default=_PACKAGE_LIMITS)


@contextmanager
def limited(limits: Limits) -> Iterator[None]:
    """Hold this thread to `limits` inside the block."""
    token = _LIMITS.set(limits)
    try:
        yield
    finally:
        _LIMITS.reset(token)


def check_count(name: str, value: Any, most: int | None = None) -> int:
    """Return `value` as a positive int, or say what is wrong with the argument `name`."""
    if not is_whole_number(value) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, found {value!r}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} is limited to {most:,}, found {int(value):,}.")
    return int(value)


def check_horizon(value: object) -> int:
    """Return `value` as a horizon within the current limits."""
    return check_count("prediction_length (the horizon)", value, _LIMITS.get().horizon)


def check_output_size(variates: int, horizon: int, levels: int) -> None:
    """Refuse a result that would not fit in memory. `variates` counts the targets of all series."""
    most = _LIMITS.get().output * 10 // max(levels + 1, 10)
    if int(variates) * horizon > most:
        raise ValueError(
            f"{variates:,} variates over {horizon:,} steps make {int(variates) * horizon:,} forecasts, and "
            f"one call is limited to {most:,}. Set prediction_length= lower, or forecast the series in "
            "parts, as predict_dask (falcon-x forecast-dask) does."
        )


def check_input_size(variates: int, columns: int, values: int) -> None:
    """Refuse too much history: `variates` in all series, `columns` in the widest, and their `values`."""
    limits = _LIMITS.get()
    for count, most, what in (
        (variates, limits.variates, "targets and covariates over all its series"),
        (columns, limits.columns, "targets and covariates in each series"),
        (values, limits.history, "values of history"),
    ):
        if count > most:
            raise ValueError(
                f"A request is limited to {most:,} {what}, found at least {count:,}. Send it in parts, or "
                "run falcon-x forecast."
            )


def check_grid_size(steps: int, columns: int, rows: int) -> None:
    """Refuse series whose absent steps would fill the memory, which their table of `rows` rows did not."""
    most = _LIMITS.get().grid
    if steps * columns > most and steps > 2 * rows:
        raise ValueError(
            f"{rows:,} rows of {columns:,} columns would spread over {steps:,} steps, and the grid is "
            f"limited to {most:,} values. Set a coarser freq= together with aggregate=, or use "
            "predict_dask (falcon-x forecast-dask)."
        )


def check_levels(levels: Sequence[float] | np.ndarray | None) -> np.ndarray:
    """Return quantile levels as float64, in the order given. None means the deciles."""
    try:
        array = np.array(DECILES if levels is None else levels, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"quantile_levels must be numbers between 0 and 1, found {levels!r}.") from None
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"quantile_levels must be a flat list of at least one level, found {levels!r}.")
    # In float32, 0.1 is 0.10000000149. Its shortest spelling is the level that was meant.
    narrow = array.astype(np.float32) if (np.abs(array) <= 1).all() else array
    spelled = narrow.astype(str).astype(np.float64)
    array = np.where((narrow == array) & (np.round(array, 12) != array), spelled, array)
    outside = array[~((array > 0) & (array < 1))]
    if outside.size:
        raise ValueError(f"quantile_levels must lie strictly between 0 and 1, found {outside[0]}.")
    if len({level_label(level) for level in array}) != array.size:
        raise ValueError(f"quantile_levels must not repeat a level, found {array.tolist()}.")
    return array


def check_bounds(bounds: Any) -> tuple[float, float]:
    """The lowest and the highest value, infinite on a side that is None."""
    try:
        low, high = (None, None) if bounds is None else bounds
        if isinstance(bounds, str) or isinstance(low, bool) or isinstance(high, bool):
            raise TypeError
        low = float(-np.inf if low is None else low)
        high = float(np.inf if high is None else high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= high:
        raise ValueError(
            f"bounds= takes a lowest and a highest value, or None for either; found {bounds!r:.60}."
        )
    return low, high


def level_label(level: float) -> str:
    """The column name of a level: "0.3", also for 0.1 + 0.2."""
    return f"{level:.12g}"


def looks_transposed(variates: int, length: int) -> bool:
    """Whether an array has so many more rows than columns that time probably runs down its rows."""
    return variates >= 24 and variates > (2 if length <= 32 else 10) * length


def check_layout(values: np.ndarray, name: str) -> np.ndarray:
    """Return an entity's values as [time] or [variates, time], and refuse those that look transposed.

    This is for entities whose variates have no names. A single long column is one series.
    """
    if values.ndim != 2:
        return values
    variates, length = values.shape
    if length == 1 and variates >= _SHORTEST_COLUMN:
        return values[:, 0]
    if looks_transposed(variates, length):
        if variates > MAX_VARIATES:
            raise ValueError(
                f"An entity is limited to {MAX_VARIATES:,} variates; {name} has {variates:,} of {length:,} "
                "steps. If time runs down the rows, pass array.T."
            )
        raise ValueError(
            f"The shape of {name}, [{variates}, {length}], looks transposed. If time runs down the rows, "
            f"pass array.T. If these are {variates} variates of {length} steps, name them, as in "
            f'{{"target": array, "variate_names": range({variates})}}, or pass list(array) to forecast '
            "each alone."
        )
    return values


def chosen_steps(indices: Any, horizon: int) -> np.ndarray:
    """A mask [horizon] of the steps that `aggregation_indices` names; None names all."""
    if indices is None:
        return np.ones(horizon, dtype=bool)
    indices = indices.tolist() if hasattr(indices, "tolist") else indices
    steps = list(indices) if isinstance(indices, Iterable) else []
    if not steps or not all(map(is_whole_number, steps)):
        raise ValueError(f"aggregation_indices= must list steps as whole numbers, found {indices!r:.60}.")
    if outside := [step for step in steps if not 0 <= step < horizon]:
        raise ValueError(
            f"aggregation_indices= counts the horizon's steps from 0 to {horizon - 1}, found {outside[0]}."
        )
    counts = np.bincount(steps, minlength=horizon)
    if counts.max() > 1:
        raise ValueError(f"aggregation_indices= must not repeat a step, found {counts.argmax()} again.")
    return counts > 0
