"""Turns the columns of a table's text into numbers or booleans, where all their cells are."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..common.notes import note
from ..common.questions import AmbiguousInput
from .cells import TEXT, UNSAVED, Cells, as_mask, matching
from .numbers.amounts import ACCOUNTING_ZERO, read_amounts
from .numbers.decimal_marks import decimal_mark, shown_marks, valid_marks
from .numbers.readings import SIGN, Readings, distinct_texts, is_missing

_SAMPLE_ROWS = 50
_GAPS = pa.array(["", "NA", "N/A", "NaN", "nan", "null", "NULL"], TEXT)  # the usual ones, for the quick way
_NULL = pa.scalar(None, TEXT)
_UNIT = re.compile(r"\d((?:\s[^\W\d]|\s?°)\S{0,8})$")


@dataclass(frozen=True)
class Spelling:
    """What is known of how a file writes its values."""

    separator: str
    decimal: str | None = None
    na_values: tuple[str, ...] = ()
    dotted_dates: bool = False  # 31.01.2024
    guessed_encoding: str | None = None

    @property
    def suggests_commas(self) -> bool:
        """Whether the file is written as in the countries that have a decimal comma."""
        return self.separator == ";" or (self.dotted_dates and self.separator != ",")


def type_columns(
    names: list[str], cells: Cells, spelling: Spelling, labels: Collection[str]
) -> tuple[pd.DataFrame, dict[str, ValueError], dict[Hashable, np.ndarray]]:
    """The cells as a DataFrame of numbers, booleans and text. The columns in `labels` keep their spelling.

    Also returns, for each column that is mostly numbers and could not be read, what is wrong with it; and
    each cell's unit, for the columns that have % or a currency. Both matter only if the column is used.
    """
    sample = cells.pick(slice(None, None, max(1, len(cells.rows) // _SAMPLE_ROWS)))
    columns = _read_plain(names, cells, sample, spelling, labels)
    has_points = any(values is not None and values.dtype.kind == "f" for values in columns.values())
    shown = {(".", False)} if has_points else set()

    wordy = _are_words(sample, spelling)
    rest = [
        position
        for position, name in enumerate(names)
        if columns.get(name) is None and name not in labels and not wordy[position]
    ]
    read, problems, units = _read_spelled(
        [names[position] for position in rest], cells.pick(columns=rest), spelling, shown
    )
    columns |= read
    for position, name in enumerate(names):
        if columns.get(name) is None:
            text = cells.column(position)
            columns[name] = pd.arrays.ArrowStringArray(pc.if_else(pc.equal(text, ""), _NULL, text))
    for position in np.flatnonzero(cells.grid(pc.equal(cells.text, UNSAVED)).any(axis=0)).tolist():
        problems[names[position]] = ValueError(
            f"The column {names[position]!r} holds formulas with no saved values. Open the workbook in a "
            "spreadsheet program and save it, which works them out."
        )
    return pd.DataFrame({name: columns[name] for name in names}, index=cells.rows), problems, units


def _read_plain(
    names: list[str], cells: Cells, sample: Cells, spelling: Spelling, labels: Collection[str]
) -> dict[str, Any]:
    """The columns whose `sample` has numbers as a program writes them, cast quickly; None if that fails."""
    integers = np.all(sample.grid(matching(sample.text, r"-?\d{1,18}")), axis=0)
    plain = sample.grid(matching(sample.text, r"-?\d*\.?\d+(?:[eE][-+]?\d+)?") | is_missing(sample.text))
    # Such a point cannot be a thousands mark.
    pointed = sample.grid(matching(sample.text, r"-?(?:(?:0|\d{4,})?\.\d+|\d+\.(?:\d\d?|\d{4,}))"))
    floats: np.ndarray = np.all(plain, axis=0) & np.any(pointed, axis=0) & (spelling.decimal != ",")
    columns: dict[str, Any] = {}
    for position, name in enumerate(names):
        if integers[position]:
            columns[name] = _integers(cells.column(position))
        elif floats[position] and name not in labels:
            columns[name] = _floats(cells.column(position))
    return columns


def _integers(text: pa.Array) -> np.ndarray | None:
    """The texts as integers, or None unless a program would spell them so: 007 and very long ones are ids."""
    try:
        numbers = text.cast(pa.int64())
    except pa.ArrowInvalid:
        return None
    values = numbers.to_numpy()
    return values if numbers.cast(TEXT).equals(text) and np.abs(values).max(initial=0) < 10**18 else None


def _floats(text: pa.Array) -> np.ndarray | None:
    try:
        return (
            pc.if_else(pc.is_in(text, _GAPS), _NULL, text).cast(pa.float64()).to_numpy(zero_copy_only=False)
        )
    except pa.ArrowInvalid:
        return None


def _gaps(text: pa.Array, spelling: Spelling) -> np.ndarray:
    return is_missing(text) | as_mask(pc.is_in(text, pa.array(spelling.na_values, TEXT)))


def _are_words(sample: Cells, spelling: Spelling) -> np.ndarray:
    """The columns whose sample rules out numbers and booleans, which spares a look at all their cells."""
    present = sample.grid(~_gaps(sample.text, spelling)).sum(axis=0)
    words = matching(
        sample.text, r"\D*|\d{4}-\d\d.*|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?|\d+/.*|.*\d:\d\d.*|[\pL_-]{4,} ?\d+"
    ) & ~_gaps(sample.text, spelling)
    words &= ~matching(sample.text, rf"(?i)true|false|-?inf(?:inity)?|{re.escape(UNSAVED)}|{ACCOUNTING_ZERO}")
    return (2 * sample.grid(words).sum(axis=0) > present) & (present >= min(len(sample.rows), 10))


def _read_spelled(
    names: list[str], cells: Cells, spelling: Spelling, shown: set[tuple[str, bool]]
) -> tuple[dict[str, Any], dict[str, ValueError], dict[Hashable, np.ndarray]]:
    """The booleans and numbers in any spelling, the problems of columns that nearly are, and the units."""
    distinct, codes = distinct_texts(_without_units(cells, spelling).text)
    distinct = pc.replace_substring_regex(distinct, f"^(?:{ACCOUNTING_ZERO})$", "0")
    readings = Readings.of(distinct)
    present = ~_gaps(distinct, spelling)
    is_true = matching(distinct, "(?i)true")
    is_false = matching(distinct, "(?i)false")
    is_digits = matching(distinct, r"\d+")
    is_code = matching(distinct, r"0\d+|\d{19,}")
    is_unsaved = as_mask(pc.equal(distinct, UNSAVED))
    is_number = readings.is_number
    # A column of nothing but <65 and >=65, or 1 b and 2 d, names classes.
    is_label = readings.bounded | (readings.flagged & matching(distinct, r"\d+ ?\(?\pL+\)?"))
    columns: dict[str, Any] = {}
    numeric: dict[int, tuple[np.ndarray, Readings]] = {}
    for position, column in enumerate(cells.grid(codes).T):
        rows = np.flatnonzero(present[column])
        filled = column[rows]
        if is_unsaved[filled].all():
            columns[names[position]] = np.full(len(column), np.nan)
        elif (is_true[filled] | is_false[filled]).all():
            columns[names[position]] = pd.arrays.BooleanArray(is_true[column], ~present[column])
        elif not (is_label[filled].all() or (is_digits[filled].all() and is_code[filled].any())):
            column_readings = _column_readings(distinct, filled, readings, is_number, spelling)
            if column_readings is not None:
                numeric[position] = rows, column_readings
                shown = shown | shown_marks(column_readings)

    converted, problems, units = _convert_numbers(names, cells, numeric, spelling, shown)
    return columns | converted, problems, units


def _convert_numbers(
    names: list[str],
    cells: Cells,
    numeric: dict[int, tuple[np.ndarray, Readings]],
    spelling: Spelling,
    shown: set[tuple[str, bool]],
) -> tuple[dict[str, Any], dict[str, ValueError], dict[Hashable, np.ndarray]]:
    """Settles each column's decimal mark. `numeric` has their filled rows and readings, by position."""
    columns: dict[str, Any] = {}
    problems: dict[str, ValueError] = {}
    remarks: dict[str, str] = {}
    units: dict[Hashable, np.ndarray] = {}
    for position, (rows, numbers) in numeric.items():
        name = names[position]
        where = partial(_describe_cell, name, cells, position, rows)
        if not valid_marks(numbers):
            problems[name] = _fault(name, cells.pick(rows, [position]), numbers)
            continue
        try:
            mark = decimal_mark(
                numbers, where, spelling.decimal, shown, spelling.separator, spelling.suggests_commas
            )
        except AmbiguousInput as question:
            problems[name] = question
            continue
        columns[name] = np.full(len(cells.rows), np.nan)
        columns[name][rows] = numbers.values[mark]
        if numbers.units.any():
            units[name] = np.full(len(cells.rows), "", dtype=object)
            units[name][rows] = numbers.units
        for cases, remark in (
            (numbers.abbreviated, "read K as thousands, M as millions and so on"),
            (numbers.flagged, "read numbers with a flag as plain ones"),
            (
                numbers.bounded,
                "read a value below a limit as half the limit, and one above as the limit",
            ),
        ):
            if cases.any() and remark not in remarks:
                remarks[remark] = where(int(cases.argmax()))
    for remark, example in remarks.items():
        note("numbers", f"{remark}, first {example}")
    return columns, problems, units


def _describe_cell(name: str, cells: Cells, column: int, rows: np.ndarray, index: int) -> str:
    row = rows[index]
    return f"{cells.column(column)[row].as_py()[:80]!r} in row {cells.rows[row]} of the column {name!r}"


def _column_readings(
    distinct: pa.Array, codes: np.ndarray, readings: Readings, is_number: np.ndarray, spelling: Spelling
) -> Readings | None:
    """The readings of a column's filled cells, whose texts have these `codes`, if most are numbers."""
    numbers = is_number[codes].sum()
    if numbers < len(codes):
        places, used = pd.factorize(codes)
        amounts = read_amounts(distinct.take(used), len(codes), spelling.guessed_encoding)
        if amounts is not None and amounts.is_number[places].sum() > max(numbers, len(codes) / 2):
            return amounts.take(places)
    return readings.take(codes) if 2 * numbers > len(codes) else None


def _without_units(cells: Cells, spelling: Spelling) -> Cells:
    """Drop a unit that follows every number of a column, as in 12 kg. Mixed units are no numbers."""
    present = cells.grid(~_gaps(cells.text, spelling))
    columns = [cells.column(position) for position in range(len(cells.columns))]
    for position, text in enumerate(columns):
        unit = _UNIT.search(text[present[:, position].argmax()].as_py()[-20:])
        if not unit or re.fullmatch(SIGN, unit[1].strip()):
            continue
        if as_mask(pc.ends_with(text, unit[1]))[present[:, position]].all():
            columns[position] = pc.if_else(
                present[:, position], pc.utf8_slice_codeunits(text, 0, -len(unit[1])), text
            )
    return replace(cells, text=pa.concat_arrays(columns)) if columns else cells


def _fault(name: str, cells: Cells, readings: Readings) -> ValueError:
    mark = min(readings.values, key=lambda mark: np.isnan(readings.values[mark]).sum())
    row = int(np.isnan(readings.values[mark]).argmax())
    return ValueError(
        f"The column {name!r} holds numbers with the decimal mark {mark!r}, but row {cells.rows[row]} has "
        f"{cells.text[row].as_py()[:80]!r}. Correct it, or set na_values= if it means missing."
    )
