"""Turns the columns of a table's text into numbers or booleans, where all their cells are."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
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
    """The table; `labels` keep their spelling.

    Also returns, for each column that is mostly numbers and could not be read, what is wrong with it. That
    matters only if the column is used. So do the units, of the columns that have % or a currency.
    """
    sample = cells.pick(slice(None, None, max(1, len(cells.rows) // _SAMPLE_ROWS)))
    integers = np.all(sample.grid(matching(sample.text, r"-?\d{1,18}")), axis=0)
    plain = sample.grid(matching(sample.text, r"-?\d*\.?\d+(?:[eE][-+]?\d+)?") | is_missing(sample.text))
    # Such a point cannot be a thousands mark.
    pointed = sample.grid(matching(sample.text, r"-?(?:(?:0|\d{4,})?\.\d+|\d+\.(?:\d\d?|\d{4,}))"))
    floats: np.ndarray = np.all(plain, axis=0) & np.any(pointed, axis=0) & (spelling.decimal != ",")
    columns: dict[str, Any] = {}
    for at, name in enumerate(names):
        if integers[at]:
            columns[name] = _integers(cells.column(at))
        elif floats[at] and name not in labels:
            columns[name] = _floats(cells.column(at))
    has_points = any(values is not None and values.dtype.kind == "f" for values in columns.values())
    shown = {(".", False)} if has_points else set()

    wordy = _are_words(sample, spelling)
    rest = [
        at
        for at, name in enumerate(names)
        if columns.get(name) is None and name not in labels and not wordy[at]
    ]
    read, problems, units = _read_spelled(
        [names[at] for at in rest], cells.pick(columns=rest), spelling, shown
    )
    columns |= read
    for at, name in enumerate(names):
        if columns.get(name) is None:
            text = cells.column(at)
            columns[name] = pd.arrays.ArrowStringArray(pc.if_else(pc.equal(text, ""), _NULL, text))
    for at in np.flatnonzero(cells.grid(pc.equal(cells.text, UNSAVED)).any(axis=0)).tolist():
        problems[names[at]] = ValueError(
            f"The column {names[at]!r} holds formulas with no saved values. Open the workbook in a "
            "spreadsheet program and save it, which works them out."
        )
    return pd.DataFrame({name: columns[name] for name in names}, index=cells.rows), problems, units


def _integers(text: pa.Array) -> np.ndarray | None:
    """None unless each is spelled as a program would: 007 is an id, and so is what a float cannot hold."""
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
    readings, present = Readings.of(distinct), ~_gaps(distinct, spelling)
    is_true, is_false = matching(distinct, "(?i)true"), matching(distinct, "(?i)false")
    is_digits, is_code = matching(distinct, r"\d+"), matching(distinct, r"0\d+|\d{19,}")
    is_unsaved, is_number = as_mask(pc.equal(distinct, UNSAVED)), readings.is_number
    # A column of nothing but <65 and >=65, or 1 b and 2 d, names classes.
    is_label = readings.bounded | (readings.flagged & matching(distinct, r"\d+ ?\(?\pL+\)?"))
    columns: dict[str, Any] = {}
    numeric: dict[int, tuple[np.ndarray, Readings]] = {}
    for at, column in enumerate(cells.grid(codes).T):
        rows = np.flatnonzero(present[column])
        filled = column[rows]
        if is_unsaved[filled].all():
            columns[names[at]] = np.full(len(column), np.nan)
        elif (is_true[filled] | is_false[filled]).all():
            columns[names[at]] = pd.arrays.BooleanArray(is_true[column], ~present[column])
        elif not (is_label[filled].all() or (is_digits[filled].all() and is_code[filled].any())):
            found = _column_readings(distinct, filled, readings, is_number, spelling)
            if found is not None:
                numeric[at] = rows, found
                shown = shown | shown_marks(found)

    problems: dict[str, ValueError] = {}
    remarks: dict[str, str] = {}
    units: dict[Hashable, np.ndarray] = {}
    for at, (rows, numbers) in numeric.items():

        def where(place: int, at: int = at, rows: np.ndarray = rows) -> str:
            text = cells.column(at)[rows[place]].as_py()
            return f"{text[:80]!r} in row {cells.rows[rows[place]]} of the column {names[at]!r}"

        if not valid_marks(numbers):
            problems[names[at]] = _fault(names[at], cells.pick(rows, [at]), numbers)
            continue
        try:
            mark = decimal_mark(
                numbers, where, spelling.decimal, shown, spelling.separator, spelling.suggests_commas
            )
        except AmbiguousInput as question:
            problems[names[at]] = question
            continue
        columns[names[at]] = np.full(len(cells.rows), np.nan)
        columns[names[at]][rows] = numbers.values[mark]
        if numbers.units.any():
            units[names[at]] = np.full(len(cells.rows), "", dtype=object)
            units[names[at]][rows] = numbers.units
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
    columns = [cells.column(at) for at in range(len(cells.columns))]
    for at, text in enumerate(columns):
        unit = _UNIT.search(text[present[:, at].argmax()].as_py()[-20:])
        if not unit or re.fullmatch(SIGN, unit[1].strip()):
            continue
        if as_mask(pc.ends_with(text, unit[1]))[present[:, at]].all():
            columns[at] = pc.if_else(present[:, at], pc.utf8_slice_codeunits(text, 0, -len(unit[1])), text)
    return replace(cells, text=pa.concat_arrays(columns)) if columns else cells


def _fault(name: str, cells: Cells, readings: Readings) -> ValueError:
    mark = min(readings.values, key=lambda mark: np.isnan(readings.values[mark]).sum())
    at = int(np.isnan(readings.values[mark]).argmax())
    return ValueError(
        f"The column {name!r} holds numbers with the decimal mark {mark!r}, but row {cells.rows[at]} has "
        f"{cells.text[at].as_py()[:80]!r}. Correct it, or set na_values= if it means missing."
    )
