"""What must hold within each series of a file, and so can be checked only once its ids are known."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..tables.column_values import as_labels
from .reading import FileTable


def check_units(
    file: FileTable, ahead: FileTable, names: Sequence[Hashable], ids: Sequence[Hashable]
) -> None:
    """Refuse 12% beside 0.12, and one currency beside another. Each series may have a unit of its own."""
    for name in names:
        if name not in file.units and name not in ahead.units:
            continue
        tables = {"": file} | ({" of future_df": ahead} if name in ahead.df.columns else {})
        keys = [key for key in ids if all(key in table.df.columns for table in tables.values())]
        # Most columns have one unit throughout, which shows without a look at the ids.
        if _mixed_cells(tables, name, ()).empty:
            continue
        mixed = _mixed_cells(tables, name, keys)
        if len(mixed):
            shown = ", and ".join(_describe(row, cell) for row, cell in mixed.iloc[:2].iterrows())
            raise ValueError(f"The column {name!r} mixes units: {shown}. Convert them to one.")


def _describe(row: Hashable, cell: pd.Series) -> str:
    unit = f"in {cell['unit']}" if cell["unit"] else "without a sign"
    return f"row {row}{cell['where']} has {cell['value']:g} {unit}"


def _mixed_cells(tables: dict[str, FileTable], name: Hashable, ids: Sequence[Hashable]) -> pd.DataFrame:
    """The first cell in each unit, of the first series that has several."""
    cells = pd.concat([_unit_cells(table, name, ids, where) for where, table in tables.items()])
    # Zero is the same in any unit, and accounts show their currency on some rows only.
    bare_counts = (cells["unit"] == "%").groupby(cells["series"].to_numpy()).transform("any")
    cells = cells[(cells["value"].abs() > 0) & ((cells["unit"] != "") | bare_counts)]
    firsts = cells.drop_duplicates(["series", "unit"])
    return firsts[firsts["series"].isin(firsts["series"][firsts.duplicated("series")].iloc[:1])]


def _unit_cells(table: FileTable, name: Hashable, ids: Sequence[Hashable], where: str) -> pd.DataFrame:
    series = np.full(len(table.df), "", dtype=object)
    for key in ids:
        series += as_labels(table.df[key]).astype(str).astype(object) + "\0"
    values = pd.to_numeric(table.df[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)
    cells = {"series": series, "value": values, "unit": table.units.get(name, ""), "where": where}
    return pd.DataFrame(cells, table.df.index)
