"""Finds the table in a grid of cells: its header under any title, and its rows above any footer."""

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from ..common.notes import note
from ..tables.column_values import listing, plain
from ..tables.roles.time_columns import TIME_NAMES
from ..tables.time.date_text import looks_like_date
from .cells import UNSAVED, Cells, as_mask, matching
from .numbers.amounts import LIKELY_AMOUNT
from .numbers.readings import Readings, distinct_texts, is_missing
from .reshaping import YEAR, are_years

_SAMPLE_ROWS = 200
_FOOTER_ROWS = 20
_SUMMARY = re.compile(r"(grand )?totals?\b|sum\b|summe\b|gesamt|average\b|mean\b|合计|合計", re.IGNORECASE)
_TOTAL = r"(?i)(?:.*\PL)?(?:(?:sub)?total[se]?|totaal|sum|summe|(?:ins)?gesamt\pL*|合计|合計)(?:\PL.*)?"
_UNIT = re.compile(r"[\[(].*[\])]|in .*|\S*[%=°]\S*|\w{1,3}/\w{1,3}|deg.?")
_NUMERIC_TIME = rf"{YEAR}(?:(?:0[1-9]|1[0-2])(?:[0-3]\d)?)?"  # 2024, 202401 or 20240131
# The kinds of cell. A column's kind is that of most of its cells, if those are numbers or dates.
_NONE, _NUMBER, _DATE, _TEXT = range(4)


def find_table(cells: Cells) -> tuple[list[str], Cells]:
    """The names of the table's columns, and its rows of data, which are still text."""
    if not len(cells.text):
        raise ValueError("it is empty.")
    top, kinds, expected = _sample_kinds(cells)
    if not expected.any():
        raise ValueError(f"it has no rows of dates or numbers. It starts with {listing(top.row(0), 6)}.")
    header, first = _find_header(top, kinds, expected)
    if header is None:
        note("header", "none, so the columns are named column_1, column_2 and so on")
        width = np.flatnonzero(cells.filled[first:].any(axis=0)).max(initial=0) + 1
        names = [f"column_{column + 1}" if column < width else "" for column in range(len(cells.columns))]
    else:
        names = _names(top, header, first)
    rows = np.arange(first, len(cells.rows))
    rows = rows[~_remarks(cells, None if header is None else top.row(header))[first:]]
    rows = rows[: len(rows) - _footer_length(cells.pick(rows[1:][-_FOOTER_ROWS:]), expected)]
    return _named(_without_totals(cells.pick(rows), expected, names), names)


def holds_series(cells: Cells, dated: bool = False) -> bool:
    """Whether a sheet has numbers over time, unlike a cover with a date of release and a list of contents.

    Unless it must be `dated`, a long column of numbers is enough.
    """
    if not len(cells.text):
        return False
    top, kinds, _ = _sample_kinds(cells)
    numbers = kinds == _NUMBER
    times = (kinds == _DATE) | top.grid(matching(top.text, _NUMERIC_TIME))
    down = (times & (numbers.sum(axis=1, keepdims=True) > numbers)).sum(axis=0).max()
    across = times.sum(axis=1).max() >= 3 and numbers.any()
    return bool(down >= 3 or across or (not dated and numbers.sum(axis=0).max() >= 30))


def count_values(cells: Cells) -> np.ndarray:
    """How many numbers and dates each row has."""
    return np.isin(_kinds(cells), (_NUMBER, _DATE)).sum(axis=1)


def _kinds(cells: Cells) -> np.ndarray:
    """The kind of each cell, as `[rows, columns]`."""
    distinct, codes = distinct_texts(cells.text)
    kinds = np.where(Readings.of(distinct).is_number | as_mask(pc.equal(distinct, UNSAVED)), _NUMBER, _TEXT)
    kinds[matching(distinct, r"-?[\d.,]+(?:\s\pL|\s?°)\S{0,8}|" + LIKELY_AMOUNT)] = _NUMBER  # with a unit
    maybe = np.flatnonzero(matching(distinct, r"(?s).*\d.*") & ~matching(distinct, r"-?[\d.,]*\d"))
    maybe = np.union1d(maybe, np.flatnonzero((kinds == _TEXT) & matching(distinct, r"[\d.]+")))
    kinds[maybe[[looks_like_date(text) for text in distinct.take(maybe).to_pylist()]]] = _DATE
    kinds[is_missing(distinct)] = _NONE
    return cells.grid(kinds[codes]).copy()


def _sample_kinds(cells: Cells) -> tuple[Cells, np.ndarray, np.ndarray]:
    """The first rows, the kinds of their cells, and each column's kind, judged well below any title."""
    top = cells.pick(slice(max(30, min(_SAMPLE_ROWS, 20_000 // len(cells.columns)))))
    kinds = _kinds(top)
    lower = kinds[len(kinds) // 2 :]
    # Of kinds that are as common, the one that comes last wins.
    weights = 1 + np.arange(len(lower))[:, None] / len(lower) ** 2
    usual = np.argmax(
        [((lower == kind) * weights).sum(axis=0) * (kind != _NONE) for kind in range(4)], axis=0
    )
    expected = np.where(usual == _TEXT, _NONE, usual)
    kinds[top.grid(matching(top.text, YEAR)) & (expected == _DATE)] = _DATE  # years above months
    for number, row in enumerate(kinds[:_FOOTER_ROWS]):
        if len(row) > 3 and (row == _TEXT).all():
            break
        if row[0] != _NUMBER and are_years(top.pick([number], row == _NUMBER).text.to_pylist()):
            row[row == _NUMBER] = _DATE
            break
    return top, kinds, expected


def _matches(kinds: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """How many cells of each row are of the kind that their column is `expected` to hold."""
    return ((kinds == expected) & (expected != _NONE)).sum(axis=-1)


def _find_header(top: Cells, kinds: np.ndarray, expected: np.ndarray) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""
    count = len(kinds)
    lead = int(np.flatnonzero(expected)[0])
    # A title or a note may reach into columns that the table does not have.
    used = (top.filled[count // 2 :].mean(axis=0) > 0.3) | (expected != _NONE)
    misfits = ((kinds != expected) & (kinds != _NONE) & (expected != _NONE)).sum(axis=1)
    widths = (kinds[:, used] != _NONE).sum(axis=1)
    is_data = (misfits == 0) & (kinds[:, lead] == expected[lead])
    is_data[0] &= widths[0] > 1 or used.sum() == 1
    # A line such as "Exported, 2024-02-01" can pass for data, but not above a row that names every column.
    is_words = (kinds[:, used] == _TEXT).all(axis=1)
    start = int((is_words & (is_data[::-1].cumsum()[::-1] >= is_data.cumsum())).argmax())
    first = start + int(np.r_[is_data[start:], True].argmax())
    # Of the rows above the data, the header is the one that names the most columns; a title names few.
    undated = (expected[lead] == _DATE) & (kinds[:, lead] != _DATE)
    scores = (misfits + undated + widths)[:first]
    if not first:
        return None, first

    def merit(row: int) -> tuple[bool, bool, int, int, int]:
        names = top.pick([row], used).text.to_pylist()
        names_time = any(plain(name) in TIME_NAMES for name in names)
        units = sum(bool(_UNIT.fullmatch(name)) for name in names)
        return bool(is_words[row]), names_time, len(set(names)) - 2 * units, -units, row

    header = max(np.flatnonzero(scores == scores.max()).tolist(), key=merit)
    if 2 * widths[header] < np.median(widths[count // 2 :]) and kinds[header, used][-1] != _TEXT:
        return None, first  # a title, which unlike a header stays on the left
    # Below it, a row with no value at all holds units or a rule. One with a faulty cell is data.
    return header, header + 1 + int(np.r_[_matches(kinds[header + 1 : first], expected) > 0, True].argmax())


def _names(top: Cells, header: int, first: int) -> list[str]:
    names = top.row(header)
    if len(names) == 2 and first > 2 and plain(names[0]) not in TIME_NAMES:
        # Lines of keys and values, with no header below them.
        facts = {plain(key): value for key, value in map(top.row, range(first))}
        names = ["period", facts["title"]] if facts.get("title") else names
    names = [" ".join(name.split()) for name in names]
    return [names[0].removeprefix("# "), *names[1:]]


def _remarks(cells: Cells, header: list[str] | None) -> np.ndarray:
    """Which rows are comments, or the header again where files were joined."""
    lead = cells.column(0)
    remarks = np.zeros(len(cells.rows), dtype=bool)
    if header is not None:
        named = next((column for column, name in enumerate(header) if name), 0)
        rows = np.flatnonzero(as_mask(pc.equal(cells.column(named), header[named])))
        suspects = cells.pick(rows)
        remarks[rows] = (suspects.grid(suspects.text) == np.array(header, dtype=object)).all(axis=1)
    rows = np.flatnonzero(as_mask(pc.starts_with(lead, "#")))
    rows = rows[~is_missing(lead.take(rows))]
    if len(rows):
        remarks[rows] |= np.isin(_kinds(cells.pick(rows, slice(1, None))), (_NONE, _TEXT)).all(axis=1)
    return remarks


def _footer_length(tail: Cells, expected: np.ndarray) -> int:
    """The number of closing rows of totals and notes.

    A last row with a mistyped date is kept, to be reported.
    """
    length = 0
    lead = np.flatnonzero(expected)[0]
    first_filled = tail.filled.argmax(axis=1) * len(tail.rows) + np.arange(len(tail.rows))
    texts = tail.text.take(first_filled).to_pylist()
    all_kinds = _kinds(tail)
    only_numbers = (tail.filled == (all_kinds == _NUMBER))[-1:].all()
    for kinds, text in zip(all_kinds[::-1], texts[::-1], strict=True):
        dated = ((kinds == _DATE) & (expected == _DATE)).any()
        undated = _DATE in expected or kinds[lead] != _NUMBER
        is_note = not _matches(kinds, expected) and _TEXT in kinds and not text[0].isdigit()
        # A last row of numbers alone, under a column of dates, is their total.
        is_total = not length and expected[lead] == _DATE and only_numbers and not kinds[lead]
        if dated or not (is_note or is_total or (undated and _SUMMARY.match(text))):
            break
        length += 1
    if length:
        note("left out", f"the footer from row {tail.rows[-length]} on, {texts[-length][:40]!r}")
    return length


def _without_totals(body: Cells, expected: np.ndarray, names: list[str]) -> Cells:
    """The rows without the totals above and among them, which have a word or nothing for their time."""
    named = np.array([plain(name) in TIME_NAMES for name in names]) & (expected != _NONE)
    times = np.flatnonzero(expected == _DATE).tolist() or np.flatnonzero(named).tolist()
    if not times or len(body.rows) < 2:
        return body
    time = body.column(times[0])
    suspects = np.flatnonzero(~as_mask(pc.utf8_is_digit(pc.utf8_slice_codeunits(time, -1))))
    totals = suspects[matching(time.take(suspects), _TOTAL)]
    undated = suspects[~body.filled[suspects][:, times].any(axis=1)]
    if len(undated):
        rows = body.pick(undated)
        is_total: np.ndarray = np.any(rows.grid(matching(rows.text, _TOTAL)), axis=1)
        # As at the foot, a first row of numbers alone needs no label.
        is_total[0] |= undated[0] == 0 and _TEXT not in _kinds(body.pick([0]))
        totals = np.union1d(totals, undated[is_total])
    if not len(totals):
        return body
    note("left out", f"the totals in row {body.rows[totals[0]]} ({len(totals):,} such rows)")
    return body.pick(np.setdiff1d(np.arange(len(body.rows)), totals))


def _named(body: Cells, names: list[str]) -> tuple[list[str], Cells]:
    """The names and the cells of the table's columns, without notes that stand beside it."""
    end = max((position for position, name in enumerate(names) if name), default=-1) + 1
    beyond = body.filled[:, end:]
    if beyond.any():
        row, column = np.argwhere(beyond)[0] + (0, end)
        apart = end > 0 and body.columns[end + beyond.any(axis=0).argmax()] > body.columns[end - 1] + 1
        sample = body.pick(np.flatnonzero(beyond.any(axis=1))[:_SAMPLE_ROWS], slice(end, None))
        is_text = (_kinds(sample) != _NUMBER).all()
        if not end or not (apart or (is_text and not body.ragged)):
            raise ValueError(
                f"row {body.rows[row]} has more cells than the header: "
                f"{listing(filter(None, body.row(row)))}. Name every column, and quote values that hold the "
                "separator."
            )
        first = body.column(column)[row].as_py()
        note("left out", f"the notes beside the table, first {first[:40]!r} in row {body.rows[row]}")
    in_use = np.any(body.filled, axis=0)
    keep = [position for position, name in enumerate(names[:end]) if name or in_use[position]]
    names = [names[position] or f"column_{position + 1}" for position in keep]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"it has more than one column named {repeated[0][:80]!r}. Rename them.")
    return names, body.pick(np.any(body.filled[:, :end], axis=1), keep)
