"""A saved forecast, read back: its columns, and whether its rows are steps or totals."""

import os
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...common.limits import level_label
from ...files.reading import read_table
from ...forecasting.hierarchy.nodes import LEVEL, SERIES, TOTAL, is_hierarchy
from ...forecasting.request import SAMPLE, TableRequest
from ...results.levels import level_columns
from ...results.totals import TOTALS_ATTRIBUTE, Totalling
from ...tables.column_values import as_numbers, listing, to_frame

_SAVED_INDEX = ("Unnamed: 0", "column_1")  # what pandas' row numbers come back as


class SavedForecast(NamedTuple):
    """A table from `predict_df`, with the roles of its columns."""

    table: pd.DataFrame  # with numbers as floats, and levels under their labels
    ids: list[Hashable]
    time: Hashable
    levels: list[float]
    totals: Totalling | None
    is_stated: bool  # whether the table or the user has said what its rows are

    @property
    def aggregation(self) -> str | dict[str, str] | None:
        return self.totals.aggregation if self.totals else None

    @property
    def hierarchy(self) -> list[list[Hashable]] | None:
        """The columns of each level between the total and the series, if the forecast has levels."""
        if not is_hierarchy(self.table, self.ids):
            return None
        has_id = self.table.drop_duplicates(LEVEL).set_index(LEVEL)[self.ids[:-1]].notna()
        # A level's name, such as "region/store", gives the order of its columns.
        return [
            sorted(has_id.columns[is_used], key=lambda name: f"/{level}/".find(f"/{name}/"))
            for level, is_used in has_id.drop(index=[TOTAL, SERIES], errors="ignore").iterrows()
        ]


def read_saved(forecast: Any, stated: dict[str, Any]) -> SavedForecast:
    """Read a forecast's table or file. `stated` has the options about totals that the user has repeated."""
    table = _read_file(forecast) if isinstance(forecast, str | os.PathLike) else to_frame(forecast)
    table = table.drop(columns=[name for name in table.columns[:1] if name in _SAVED_INDEX])
    *ids, time = _key_columns(table)
    attrs = table.attrs
    table.attrs = {}
    levels = level_columns(table.columns)
    table = table.rename(columns={name: level_label(level) for name, level in levels.items()})
    value_columns = ["predictions", *map(level_label, levels.values())]
    if "mean" in table:
        value_columns.append("mean")
    table = table.assign(**{name: as_numbers(table[name]) for name in value_columns}).reset_index(drop=True)

    if TOTALS_ATTRIBUTE in attrs:
        totals: Totalling | None = Totalling.from_record(attrs[TOTALS_ATTRIBUTE])
    else:
        totals = _unrecorded_totals(table, stated)
    user_has_stated = "aggregation" in stated if totals else bool(stated)
    return SavedForecast(table, ids, time, sorted(levels.values()), totals, bool(attrs) or user_has_stated)


def _unrecorded_totals(table: pd.DataFrame, stated: dict[str, Any]) -> Totalling | None:
    """The totals of a table that has lost its `attrs`, from its columns and the user's options."""
    if "steps" in table:  # the period's name is lost, but each row has its length
        longest = int(np.nanmax(as_numbers(table["steps"])))
        assumed: dict[str, Any] = {"prediction_length": longest, "aggregation": "sum"}
        request = TableRequest(**assumed | stated)
        return Totalling.of(replace(request, aggregation_freq=request.aggregation_freq or longest))
    totals = Totalling.of(TableRequest(**stated)) if stated else None
    if totals and "prediction_length" not in stated:
        raise ValueError("The forecast does not say how long its totals are. Set prediction_length= too.")
    return totals


def _read_file(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a forecast's file with its ids as they are spelled.

    Ids that look like numbers take a second reading, since only the header shows which columns are ids.
    """
    table = read_table(path, labels=["target_name"]).df
    ids = _key_columns(table)[:-1]
    if any(table[name].dtype.kind in "iufb" for name in ids):
        return read_table(path, labels=[*ids, "target_name"]).df
    return table


def _key_columns(table: pd.DataFrame) -> list[Hashable]:
    """The id columns and then the time column, which are those before `target_name`."""
    names = list(table.columns)
    if "target_name" not in names[1:] or "predictions" not in names or table.empty:
        raise ValueError(
            "The forecast comes first, as predict_df or falcon-x forecast gave it: with the ids, the time, "
            f"target_name and predictions. Found {len(table):,} rows with the columns {listing(names)}."
        )
    if SAMPLE in names[names.index("target_name") :]:
        raise ValueError("Sample paths have no quantiles to score. Forecast without num_samples=.")
    return names[: names.index("target_name")]
