"""Values that stand for a gap, such as -999."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..common.notes import note
from .column_values import as_labels, as_numbers, listing
from .pandas_import import pd

_NINES = [float("9" * digits + tail) for digits in range(2, 8) for tail in ("", ".9", ".99", ".999")]
_LIMITS = [
    32767.0,
    65535.0,
    2.0**31 - 1,
    2.0**32 - 1,
    1e20,
    1e30,
    9.96921e36,
    3.4028235e38,
]  # of types and formats
_USUAL_CODES = [
    *_NINES[1:],
    *_LIMITS,
    *(-code for code in (*_NINES, *_LIMITS, 8888.0, 7777.0, 2.0**15, 2.0**31)),
]
_FAR = 2 / 3  # of a code's size, between it and the nearest other value
_DEAREST = 1000  # larger nines are hardly ever a real amount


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


def may_be_codes(values: np.ndarray) -> np.ndarray:
    suspects = np.abs(values) >= 99
    suspects[suspects] = _is_among(values[suspects], _USUAL_CODES)
    return suspects


def without_far_codes(values: np.ndarray, names: Sequence[Hashable], series: np.ndarray) -> np.ndarray:
    """Values `[columns, rows]` with gaps for the usual codes, where they lie far from their series."""
    codes = may_be_codes(values)
    for at in np.flatnonzero(codes.any(axis=1)):
        codes[at, codes[at]] = _are_far(values[at], codes[at], series)
    if not codes.any():
        return values
    shown = ", ".join(dict.fromkeys(f"{code:.7g}" for code in np.unique(values[codes])))
    columns = listing((names[at] for at in np.flatnonzero(codes.any(axis=1)).tolist()), 5)
    note("missing", f"{shown} in {columns}, far from the other values; na_values=[] keeps such codes")
    return np.where(codes, np.nan, values)


def _are_far(values: np.ndarray, suspects: np.ndarray, series: np.ndarray) -> np.ndarray:
    """A verdict on each of the `suspects`."""
    rest, codes = ~suspects & np.isfinite(values), values[suspects]
    others = pd.DataFrame({"value": values[rest], "priced": _look_like_prices(values[rest])})
    groups, owners = others.groupby(series[rest]), series[suspects]
    low, high, priced = (
        own.reindex(owners).to_numpy(np.float64)
        for own in (groups["value"].min(), groups["value"].max(), groups["priced"].mean())
    )
    beyond = np.maximum(low - codes, codes - high)
    # Beside nothing but zeros, a positive number may well be a rare sale.
    far = (beyond > np.maximum(high - low, _FAR * np.abs(codes))) & ((high > low) | (codes > _DEAREST))
    far |= (codes < 0) & ~(low < 0)
    # 999 among 49 and 199 is a price, and -99.99 among such a refund.
    return far & ~((priced > 0.5) & (np.abs(codes) <= _DEAREST) & ((codes > 0) | (codes % 1 != 0)))


def _look_like_prices(values: np.ndarray) -> np.ndarray:
    return np.isin(np.rint(np.abs(values) % 1 * 100), (90, 95, 99)) | (np.abs(values) % 10 == 9)


def _is_among(values: np.ndarray, codes: list[float]) -> np.ndarray:
    with np.errstate(over="ignore"):
        narrow = np.array(codes, dtype=np.float32)  # a float32 column has no exact -99.99
    spellings = np.r_[codes, narrow[narrow.astype(str).astype(np.float64) == codes]]
    return pd.Series(values.ravel(), copy=False).isin(spellings).to_numpy().reshape(values.shape)
