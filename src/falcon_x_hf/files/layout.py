"""Finds the table in a grid of cells: its header under any title, and its rows above any footer."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..tables.time.date_text import looks_like_date
from .cells import TEXT
from .numbers import MISSING, looks_like_number

_SAMPLE_ROWS = 200
_FOOTER_ROWS = 20
_SUMMARY = re.compile(r"(grand )?totals?\b|sum\b|summe\b|gesamt|average\b|mean\b|合计|合計", re.IGNORECASE)


def find_table(cells: pd.DataFrame) -> pd.DataFrame:
    """The data rows under their column names, still as text."""
    filled = (cells != "").to_numpy(dtype=bool)
    cells = cells.loc[filled.any(axis=1), filled.any(axis=0)]
    if cells.empty:
        raise ValueError("it is empty.")
    top = cells.iloc[: max(30, min(_SAMPLE_ROWS, 20_000 // cells.shape[1]))].to_numpy(dtype=object)
    kinds = np.vectorize(_kind, otypes=[object])(top)
    # The kind of each column that holds dates or numbers, judged well below any title.
    usual = [
        Counter(kind for kind in column if kind).most_common(1)
        for column in kinds[len(kinds) // 2 :].T[:, ::-1]
    ]
    expected = {at: found[0][0] for at, found in enumerate(usual) if found and found[0][0] != "text"}
    if not expected:
        raise ValueError(f"it has no rows of dates or numbers. It starts with {list(top[0])[:6]}.")

    for row, row_kinds in zip(top[:10], kinds, strict=False):
        if all(row_kinds == "text"):
            break
        if row_kinds[0] == "text" and _are_years(row[row_kinds == "number"]):
            row_kinds[row_kinds == "number"] = "date"
            break
    header, first = _find_header(top, kinds, expected)
    if header is None:
        warnings.warn(
            "The file has no header, so its columns are named column_1, column_2 and so on.", stacklevel=2
        )
        names = [f"column_{number + 1}" for number in range(cells.shape[1])]
    else:
        names = [" ".join(name.split()) for name in top[header]]
        names[0] = names[0].removeprefix("# ")
    body = _without_footer(
        _without_remarks(cells.iloc[first:], None if header is None else top[header]), expected
    )
    return _dates_as_rows(_named(body, names))


def _kind(cell: str) -> str:
    if cell.lower() in MISSING:
        return ""
    return "number" if looks_like_number(cell) else "date" if looks_like_date(cell) else "text"


def _are_years(cells: Sequence[str] | np.ndarray) -> bool:
    """Whether the cells are three or more years in a row, as in a header."""
    if len(cells) < 3 or not all(re.fullmatch(r"(18|19|20)\d\d", cell) for cell in cells):
        return False
    return bool((np.diff([int(cell) for cell in cells]) == 1).all())


def _matches(kinds: np.ndarray, expected: dict[int, str]) -> int:
    return sum(kinds[at] == kind for at, kind in expected.items())


def _find_header(top: np.ndarray, kinds: np.ndarray, expected: dict[int, str]) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""
    misfits = [sum(row[at] not in (kind, "") for at, kind in expected.items()) for row in kinds]
    widths = (kinds != "").sum(axis=1)
    lead = min(expected)
    is_data = [
        not misfits[at] and row[lead] == expected[lead] and (widths[at] > 1 or len(row) == 1 or at > 0)
        for at, row in enumerate(kinds)
    ]
    # A line such as "Exported, 2024-02-01" can pass for data, but not above a row that names every column.
    start = next((at for at, row in enumerate(kinds) if all(row == "text")), 0)
    first = next((at for at in range(start, len(kinds)) if is_data[at]), len(kinds))
    # Of the rows above the data, the header is the one that names the most columns; a title names few.
    named = [
        (misfits[at] + (expected[lead] == "date" and kinds[at, lead] != "date"), widths[at], at)
        for at in range(first)
    ]
    if not named or 2 * max(named)[1] < np.median(widths[len(kinds) // 2 :]):
        return None, first
    header = max(named, key=lambda row: (row[1] + row[0], len(set(top[row[2]])), row[2]))[2]
    # Below it, a row with no value at all holds units or a rule. One with a faulty cell is data.
    return header, next((at for at in range(header + 1, first) if _matches(kinds[at], expected)), first)


def _without_remarks(body: pd.DataFrame, header: np.ndarray | None) -> pd.DataFrame:
    """Drop comment lines, and the header where files were joined."""
    lead = body.iloc[:, 0]
    suspects = body[
        lead.str.startswith("#") | (lead == (header[0] if header is not None and header[0] else "#"))
    ]
    remarks = [
        row[0]
        for row in suspects.itertuples(name=None)
        if (header is not None and list(row[1:]) == list(header))
        or (
            row[1].startswith("#")
            and row[1].lower() not in MISSING
            and all(_kind(cell) in ("", "text") for cell in row[2:])
        )
    ]
    return body.drop(index=remarks)


def _without_footer(body: pd.DataFrame, expected: dict[int, str]) -> pd.DataFrame:
    """Drop closing totals and notes. A last row with a mistyped date is kept, to be reported."""
    end = len(body)
    while end > max(1, len(body) - _FOOTER_ROWS):
        row = body.iloc[end - 1].tolist()
        kinds = np.array([_kind(cell) for cell in row])
        dated = any(kinds[at] == "date" for at in expected if expected[at] == "date")
        text = next(cell for cell in row if cell)
        undated = "date" in expected.values() or kinds[min(expected)] != "number"
        is_note = not _matches(kinds, expected) and "text" in kinds and not text[0].isdigit()
        if dated or not (is_note or (undated and _SUMMARY.match(text))):
            break
        end -= 1
    if end < len(body):
        first = next(cell for cell in body.iloc[end] if cell)
        warnings.warn(f"Left out the footer from row {body.index[end]} on: {first[:40]!r}.", stacklevel=2)
    return body.iloc[:end]


def _named(body: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    used = (body != "").to_numpy(dtype=bool)
    last_named = max((at for at, name in enumerate(names) if name), default=-1)
    spilled = used[:, last_named + 1 :].any(axis=1)
    if spilled.any():
        row = body.iloc[int(spilled.argmax())]
        raise ValueError(
            f"row {row.name} has more cells than the header: {[cell for cell in row if cell][:12]}. "
            "Name every column, and quote values that hold the separator."
        )
    keep = [at for at, name in enumerate(names) if name or used[:, at].any()]
    names = [names[at] or f"column_{at + 1}" for at in keep]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"it has more than one column named {repeated[0]!r}. Rename them.")
    return body.iloc[:, keep].set_axis(names, axis=1)


def _dates_as_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Turn a table with a row per series and a column per date into a long one."""
    numbers = [name for name in table.columns if name.isdecimal()]
    dates = numbers if _are_years(numbers) else [name for name in table.columns if looks_like_date(name)]
    labels = table.columns.drop(dates).tolist()
    if table.empty or any(looks_like_date(cell) for cell in table[labels].iloc[0]):
        return table
    if len(dates) < 3 or len(dates) <= len(labels) or {"date", "value"} & set(labels):
        return table
    long = table.melt(labels, dates, var_name="date", value_name="value", ignore_index=False)
    return long.astype(TEXT)
