"""Splits a grid in which several tables stand one below another, each under a header of its own."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ..common.notes import note
from ..tables.column_values import listing
from .cells import Cells, as_mask, matching
from .layout import count_values, holds_series
from .numbers.readings import is_missing

_MOST_HEADERS = 1000
_FEWEST_ROWS = 3  # of a table with other columns than the rest: fewer are a preamble or a footer


def stacked_tables(cells: Cells, wanted: str | None = None) -> dict[str, Cells]:
    """The cells of "table 1", "table 2" and so on, or only of the `wanted` one. A lone table is named "".

    Where some tables have dates, shorter ones without any describe them, and are left out.
    """
    starts = _table_starts(cells)
    if len(starts) < 2:
        return {"": cells}
    tables = {}
    for number, (start, end) in enumerate(pairwise([0, *starts[1:], len(cells.rows)]), 1):
        # What stands above the next header is that table's title.
        last_rows = count_values(cells.pick(slice(max(start, end - 20), end)))
        title = int(np.argmax(last_rows[::-1] > 0)) if end < len(cells.rows) else 0
        table = cells.pick(slice(start, end - title))
        tables[f"table {number}"] = table.pick(columns=np.any(table.filled, axis=0))
    if wanted in tables:
        return {wanted: tables[wanted]}
    dated = [name for name, table in tables.items() if holds_series(table, dated=True)]
    longest = max((len(tables[name].rows) for name in dated), default=0)
    headers = {name: frozenset(cells.row(start)) for name, start in zip(tables, starts, strict=True)}
    of_dated = {headers[name] for name in dated}
    asides = [name for name in tables if headers[name] not in of_dated and len(tables[name].rows) < longest]
    if asides:
        note("left out", f"{listing(asides)} from the top, for having no dates")
    return {name: table for name, table in tables.items() if name not in asides}


class _Header(NamedTuple):
    row: int
    end: int  # the row below it and any row of units
    names: tuple[str, ...]


def _table_starts(cells: Cells) -> list[int]:
    """The first row of each table: that of its header, if it has one."""
    headers = _headers(cells)
    starts = [0] if headers and _has_table_above(cells, headers[0].row) else []
    if len(starts) + len(headers) < 2:
        return []
    uses = Counter(frozenset(header.names) for header in headers)
    ends = [*(header.row for header in headers[1:]), len(cells.rows)]
    for header, end in zip(headers, ends, strict=True):
        values = count_values(cells.pick(slice(header.end, min(header.end + 20, end))))
        fewest = 1 if uses[frozenset(header.names)] > 1 else _FEWEST_ROWS
        if (values >= 2).sum() >= fewest and not count_values(cells.pick([header.row])).any():
            starts.append(header.row)
    return starts


def _has_table_above(cells: Cells, row: int) -> bool:
    """Whether the rows above the first header of words are dated values, rather than a title."""
    if row < _FEWEST_ROWS:
        return False
    above = cells.pick(slice(min(row, 50)))
    return bool(np.mean(count_values(above) >= 2) > 0.7) and holds_series(above, dated=True)


def _headers(cells: Cells) -> list[_Header]:
    """The rows of words that name the columns below them. One that only repeats the last is left out."""
    rows = _rows_of_words(cells)
    breaks = np.flatnonzero(np.diff(rows) > 1) + 1
    if not len(rows) or len(breaks) > _MOST_HEADERS:
        return []
    words = cells.pick(rows)
    is_comment = as_mask(pc.starts_with(words.column(0), "#"))
    # The first column may go without a name.
    widths = words.grid(~is_missing(words.text)).sum(axis=1) + ~words.filled[:, 0]
    headers: list[_Header] = []
    for run in np.split(np.arange(len(rows)), breaks):
        below = int(rows[run[-1]]) + 1
        if below == len(cells.rows):
            break
        run = run[~is_comment[run]]
        wide = run[widths[run] >= max(2, cells.filled[below].sum() - 1)]
        if not len(wide):
            continue
        names = tuple(words.row(wide[0]))
        # Files that were joined repeat their header. With a title above, it starts another table.
        if not headers or names != headers[-1].names or wide[0] > run[0]:
            headers.append(_Header(int(rows[wide[0]]), below, names))
    return headers


def _rows_of_words(cells: Cells) -> np.ndarray:
    """The rows in which no cell starts as a number does. Most rows are ruled out by one byte."""
    if len(cells.columns) < 2 or len(cells.rows) < 2:
        return np.arange(0)
    _, offsets, data = cells.text.buffers()
    starts = np.frombuffer(offsets, np.int64)[cells.text.offset :][: len(cells.text)]
    starts = cells.grid(starts)
    data = np.frombuffer(data, np.uint8)

    def lead_with_a_digit(rows: np.ndarray | slice, columns: slice) -> np.ndarray:
        first = data.take(starts[rows, columns], mode="clip")
        return ((first >= ord("0")) & (first <= ord("9")) & cells.filled[rows, columns]).any(axis=1)

    rows = np.flatnonzero(~lead_with_a_digit(slice(None), slice(-1, None)))
    rows = rows[~lead_with_a_digit(rows, slice(None))]
    if not len(rows):
        return rows
    rest = cells.pick(rows)
    return rows[~rest.grid(matching(rest.text, r"(?s)\PL*\d.*|.{0,4}\d[\d.,]*\.\d+")).any(axis=1)]
