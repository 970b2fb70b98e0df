"""Finds the numbers of orders, receipts and customers, which identify something and measure nothing."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np

from ..column_values import plain
from ..pandas_import import pd

_DOCUMENT = "order|receipt|invoice|transaction|txn|ticket|bill|booking|payment|document|bon|beleg|rechnungs?"
_PERSON = "customer|client|user|member|account|employee|kunden"
_NUMBERED = re.compile(
    rf"(?:.*_)?(?:{_DOCUMENT}|{_PERSON}|bestell|auftrags)_?(?:id|no|nr|num|number|nummer|ref|reference|#)\.?"
)


def serial_columns(
    df: pd.DataFrame, names: Sequence[Hashable], stamps: pd.Index, are_merged: bool
) -> list[Hashable]:
    """Those of `names` that hold such numbers.

    A name such as "Order No" shows one. Where the rows `are_merged` into steps, so do the values.
    """
    serials = []
    for name in names:
        by_name = _NUMBERED.fullmatch(plain(name)) and _is_whole(df[name])
        if by_name or (are_merged and len(stamps) and _numbers_the_orders(df[name], stamps)):
            serials.append(name)
    return serials


def _is_whole(column: pd.Series) -> bool:
    return column.dtype.kind != "f" or bool((column.dropna() % 1 == 0).all())


def _numbers_the_orders(column: pd.Series, stamps: pd.Index) -> bool:
    """Whether no value comes again at another time, and the values are issued rather than measured."""
    if column.isna().mean() > 0.5 or not _is_whole(column.iloc[:1000]):
        return False
    cells = pd.DataFrame({"value": column.array, "stamp": stamps}).iloc[:100_000].dropna().drop_duplicates()
    # Two tills, or numbers that are drawn at random, may issue one twice.
    if len(cells) < 10 or cells["value"].nunique() < 0.99 * len(cells):
        return False
    if column.dtype.kind not in "iuf":
        return True
    values = cells.sort_values(["stamp", "value"])["value"].to_numpy(np.float64)
    if np.mean(np.diff(values) == 1) > 0.5 and _are_uneven(cells["stamp"]):
        return True
    # "Invoice" may also head the amounts, but those are not all of one length.
    is_one_length = values.min() >= 100 and np.ptp(np.log10(values).astype(int)) == 0
    return bool(re.fullmatch(_DOCUMENT, plain(column.name)) and is_one_length)


def _are_uneven(stamps: pd.Series) -> bool:
    """Whether rows come as orders do. Beside regular readings, a steady rise may be a measurement."""
    gaps = stamps.sort_values().diff().dropna()
    return bool(gaps.value_counts().max() < 0.5 * len(gaps) or stamps.duplicated().mean() > 0.5)
