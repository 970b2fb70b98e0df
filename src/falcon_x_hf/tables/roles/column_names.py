"""What the names of columns say of their roles, and the columns that an option names."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from ..column_values import listing, plain
from ..pandas_import import pd
from ..spec import Names, names_in

MOST_OFFERED = 12  # answers to one question
ID_NAMES = ("item_id", "unique_id", "series_id")
SERIES_NOUNS = ("id", "series", "item", "sku", "store", "shop", "symbol", "ticker", "sensor", "station")
# Numbers under these names label something too, and are never a part of the time.
_LABEL_NOUNS = (
    "region",
    "branch",
    "product",
    "zone",
    "site",
    "plant",
    "machine",
    "location",
    "code",
    "group",
)


def names_series(name: Hashable) -> bool:
    """Whether a column's name says that it labels series, as "store" and "item_id" do."""
    return plain(name) in ID_NAMES or bool(set(plain(name).split("_")) & {*SERIES_NOUNS, *_LABEL_NOUNS})


def named_ids(df: pd.DataFrame) -> Names:
    """Columns whose name says that they are the id."""
    return tuple(name for name in df.columns if plain(name) in ID_NAMES)[:1]


def named_columns(df: pd.DataFrame, value: Any, argument: str, default: str | None = None) -> Names | None:
    """The columns that an argument names; None if it is the default and the table has no such column."""
    if isinstance(value, str) and value == default and value not in df.columns:
        return None
    if absent := [name for name in names_in(value) if name not in df.columns]:
        raise ValueError(
            f"The table has no column {listing(absent)}. "
            f"Set {argument}= from its columns: {listing(df.columns, 30)}."
        )
    return names_in(value)
