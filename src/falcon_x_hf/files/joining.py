"""Joins the tables of one file if they continue each other, and otherwise asks which is meant."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ..common.notes import note
from ..common.questions import AmbiguousInput
from ..tables.column_values import listing
from ..tables.series_ids import group_codes
from .cells import Cells

MOST_OFFERED = 30
_OF = " of "  # between a row's number and its table


class Part(NamedTuple):
    """A sheet of a workbook, or one of several tables that stand one below another."""

    name: str  # such as "Sales", "table 2" or "Sales/table 2"
    folder: str  # what the option `sheet` has before the name: the file within an archive
    kind: str  # "sheet" or "table"
    rows: int
    columns: list[str]


def ask_for_table(question: str, readings: Mapping[str, str]) -> AmbiguousInput:
    """The question which table of a file to read, which the option `sheet` answers."""
    return AmbiguousInput(question, "sheet", dict(islice(readings.items(), MOST_OFFERED)))


def ask_for_part(parts: Sequence[Part], finding: str) -> AmbiguousInput:
    """The question which of the `parts` to read. `finding` says why they are no single table."""
    readings = {
        part.folder + part.name: f"It has {part.rows:,} rows of {listing(part.columns, 4)}." for part in parts
    }
    names = listing(part.name for part in parts)
    return ask_for_table(f"The {parts[0].kind}s {names} {finding}. Which should be read?", readings)


def joined(parts: Sequence[Part], tables: Sequence[Cells]) -> tuple[list[str], Cells]:
    """The column names and the cells of the tables, one below the other.

    Their columns may be in any order.
    """
    names = parts[0].columns
    if len(parts) == 1:
        return names, tables[0]
    if any(set(part.columns) != set(names) for part in parts):
        raise ask_for_part(parts, "have different columns")
    places = [{name: position for position, name in enumerate(part.columns)} for part in parts]
    text = pa.concat_arrays(
        [cells.column(place[name]) for name in names for place, cells in zip(places, tables, strict=True)]
    )
    labels = [f"the sheet {part.name!r}" if part.kind == "sheet" else part.name for part in parts]
    rows = [f"{row}{_OF}{label}" for label, cells in zip(labels, tables, strict=True) for row in cells.rows]
    return names, Cells(text, np.array(rows, dtype=object), np.arange(len(names)))


def check_parts(parts: Sequence[Part], stamps: pd.Series, ids: pd.DataFrame) -> None:
    """Ask which part to read if a series runs through two at once, since they are then not one table."""
    series = group_codes((pd.factorize(ids[name])[0] for name in ids.columns), len(ids))
    labels = stamps.index.str.partition(_OF).get_level_values(2)
    spans = stamps.groupby([series, labels.to_numpy()]).agg(["min", "max"]).sort_values("min")
    if (spans["min"] <= spans["max"].groupby(level=0).shift()).any():
        raise ask_for_part(parts, "overlap in time")
    if labels.nunique() > 1:
        note(f"{parts[0].kind}s", f"joined {listing(part.name for part in parts)}")
