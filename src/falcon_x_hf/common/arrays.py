"""Whatever holds numbers, as a NumPy array with NaN for missing values. The input is never written to."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import torch


def is_gap(value: object) -> bool:
    """None, NaN, a masked value, or pandas' NA or NaT."""
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, float | np.floating) and value != value


def is_scalar(value: object) -> bool:
    if isinstance(value, numbers.Number | np.generic | str | bytes) or is_gap(value):
        return True
    return getattr(value, "ndim", None) == 0


def to_array(values: Any, what: str) -> np.ndarray:
    """`values` as an array of any dtype."""
    if isinstance(values, torch.Tensor):
        values = values.detach().cpu()
        return (values.float() if values.dtype == torch.bfloat16 else values).numpy()
    if isinstance(values, np.ma.MaskedArray):
        numeric = values.dtype.kind in "biuf"
        return np.ma.filled(values.astype(np.float64 if numeric else object), np.nan)
    if (
        isinstance(values, list | tuple)
        and values
        and isinstance(values[0], torch.Tensor | np.ma.MaskedArray)
    ):
        values = [to_array(row, what) for row in values]
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(
            f"{what} has variates of different lengths. Pad the shorter ones with NaN on the left."
        ) from None
    # NumPy would turn the numbers and gaps in a list that also holds text into text.
    return np.array(values, dtype=object) if array.dtype.kind in "US" else array


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | Decimal | np.bool_)


def to_numbers(values: Any, what: str) -> np.ndarray:
    """`values` as floats. A float array is returned as it is, without a copy."""
    array = values if type(values) is np.ndarray else to_array(values, what)
    if array.dtype.kind == "f":
        return array
    if array.dtype.kind in "biu":
        return array.astype(np.float64)
    if array.dtype.kind == "O" and array.ndim == 1 and array.size and isinstance(array[0], np.ndarray | list):
        return to_numbers(list(array), what)  # nested lists, as Arrow and pandas hand them over
    if array.dtype.kind in "OUS":
        flat = [np.nan if is_gap(value) else value for value in array.ravel().tolist()]
        wrong = next((position for position, value in enumerate(flat) if not is_number(value)), None)
        if wrong is None:
            return np.array(flat, dtype=np.float64).reshape(array.shape)
        raise ValueError(f"{what} must hold numbers, found {flat[wrong]!r:.60} at position {wrong}.")
    raise ValueError(f"{what} must hold real numbers, found values of type {array.dtype}.")
