"""Values that stand for a gap, such as -999."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .column_values import as_labels, as_numbers
from .pandas_import import pd

_NINES = [float("9" * digits + tail) for digits in range(2, 8) for tail in ("", ".9", ".99", ".999")]
_USUAL_CODES = [
    *_NINES[1:],
    *(-code for code in _NINES),
    -8888.0,
    -7777.0,
    -32768.0,
    -32767.0,
    32767.0,
    65535.0,
]


def read_values(column: pd.Series, na_values: Sequence[Any], as_text: bool) -> np.ndarray:
    """A column as labels or as numbers, with gaps for the `na_values`."""
    if len(na_values) and column.dtype.kind not in "iufb":
        column = column.mask(np.isin(as_labels(column), as_labels(pd.Series(na_values, dtype=object))))
    return as_labels(column) if as_text else without_codes(as_numbers(column), na_values)


def without_codes(values: np.ndarray, na_values: Sequence[Any]) -> np.ndarray:
    if not len(na_values):
        return values
    codes = pd.to_numeric(pd.Series(na_values, dtype=object), errors="coerce").dropna().tolist()
    return np.where(_is_among(values, codes), np.nan, values)


def warn_of_codes(values: np.ndarray, names: Sequence[Hashable], series: np.ndarray) -> None:
    """Name the usual codes that lie far from the rest of their series. `values` is [columns, rows]."""
    suspects = np.abs(values) >= 99
    suspects[suspects] = _is_among(values[suspects], _USUAL_CODES)
    found: dict[Hashable, np.ndarray] = {}
    for at in np.flatnonzero(suspects.any(axis=1)).tolist():
        rest, low, high = ~suspects[at], *np.full((2, series.max() + 1), np.nan)
        np.fmin.at(low, series[rest], values[at, rest])
        np.fmax.at(high, series[rest], values[at, rest])
        codes, low, high = values[at, ~rest], low[series[~rest]], high[series[~rest]]
        beyond = np.maximum(low - codes, codes - high)
        far = (beyond > np.maximum(high - low, np.abs(codes) / 2)) | ((codes < 0) & ~(low < 0))
        if far.any():
            found[names[at]] = codes[far]
    if found:
        every = np.concatenate(list(found.values()))
        shown = ", ".join(dict.fromkeys(f"{code:.7g}" for code in np.unique(every)))
        more = f" and {len(found) - 1:,} more" if len(found) > 1 else ""
        warnings.warn(
            f"The column {next(iter(found))!r}{more} has {shown} far from its other values ({len(every):,} "
            f"in all), which is forecast as data. If it means missing, set na_values=[{shown}].",
            stacklevel=2,
        )


def _is_among(values: np.ndarray, codes: list[float]) -> np.ndarray:
    with np.errstate(over="ignore"):
        narrow = np.array(codes, dtype=np.float32)  # a float32 column has no exact -99.99
    spellings = np.r_[codes, narrow[narrow.astype(str).astype(np.float64) == codes]]
    return pd.Series(values.ravel(), copy=False).isin(spellings).to_numpy().reshape(values.shape)
