"""A saved forecast, read back: its columns, and whether its rows are steps or totals."""

import os
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..common.limits import level_label
from ..files.reading import read_table
from ..forecasting.hierarchy.nodes import LEVEL, SERIES, TOTAL, is_hierarchy
from ..forecasting.request import TableRequest
from ..results.totals import TOTALS_ATTRIBUTE, Totalling
from ..tables.column_values import as_numbers, listing, to_frame

_SAVED_INDEX = ("Unnamed: 0", "column_1")  # what pandas' row numbers come back as


class SavedForecast(NamedTuple):
    table: pd.DataFrame  # with numbers as floats, and levels under their labels
    ids: list[Hashable]
    time: Hashable
    levels: list[float]
    totals: Totalling | None
    is_stated: bool  # whether the table or the user has said what its rows are

    @property
    def aggregation(self) -> str | None:
        return self.totals.aggregation if self.totals else None

    @property
    def hierarchy(self) -> list[list[Hashable]] | None:
        """The columns of each level between the total and the series, if the forecast has levels."""
        if not is_hierarchy(self.table, self.ids):
            return None
        firsts = self.table.drop_duplicates(LEVEL).set_index(LEVEL)[self.ids[:-1]].notna()
        return [
            sorted(firsts.columns[named], key=lambda name: f"/{level}/".find(f"/{name}/"))
            for level, named in firsts.drop(index=[TOTAL, SERIES], errors="ignore").iterrows()
        ]


def read_saved(forecast: Any, stated: dict[str, Any]) -> SavedForecast:
    """`stated` has those of the forecast's options about totals that the user has repeated."""
    is_file = isinstance(forecast, str | os.PathLike)
    table = _read_file(forecast) if is_file else to_frame(forecast)
    table = table.drop(columns=[name for name in table.columns[:1] if name in _SAVED_INDEX])
    *ids, time = _keys(table)
    attrs, numbers = table.attrs, pd.to_numeric(table.columns.astype(str), errors="coerce")
    levels = {name: float(level) for name, level in zip(table, numbers, strict=True) if 0 < level < 1}
    table = table.rename(columns={name: level_label(level) for name, level in levels.items()})
    table.attrs = {}
    values = ["predictions", *map(level_label, levels.values()), *["mean"] * ("mean" in table)]
    table = table.assign(**{name: as_numbers(table[name]) for name in values}).reset_index(drop=True)

    totals = Totalling(**attrs[TOTALS_ATTRIBUTE]) if TOTALS_ATTRIBUTE in attrs else None
    if totals is None and "steps" in table:  # the period's name is lost, but each row has its length
        longest = int(np.nanmax(as_numbers(table["steps"])))
        assumed: dict[str, Any] = {"prediction_length": longest, "aggregation": "sum"}
        given = TableRequest(**assumed | stated)
        totals = Totalling.of(replace(given, aggregation_freq=given.aggregation_freq or longest))
    elif totals is None and stated:
        totals = Totalling.of(TableRequest(**stated))
        if totals and "prediction_length" not in stated:
            raise ValueError("The forecast does not say how long its totals are. Set prediction_length= too.")
    is_stated = bool(attrs) or ("aggregation" in stated if totals else bool(stated))
    return SavedForecast(table, ids, time, sorted(levels.values()), totals, is_stated)


def _read_file(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Twice where ids look like numbers, since only the header shows which columns keep their spelling."""
    table = read_table(path, labels=["target_name"]).df
    if any(table[name].dtype.kind in "iufb" for name in _keys(table)[:-1]):
        return read_table(path, labels=[*_keys(table)[:-1], "target_name"]).df
    return table


def _keys(table: pd.DataFrame) -> list[Hashable]:
    names = list(table.columns)
    if "target_name" not in names[1:] or "predictions" not in names or table.empty:
        raise ValueError(
            "The forecast comes first, as predict_df or falcon-x forecast gave it: with the ids, the time, "
            f"target_name and predictions. Found {len(table):,} rows with the columns {listing(names)}."
        )
    return names[: names.index("target_name")]
