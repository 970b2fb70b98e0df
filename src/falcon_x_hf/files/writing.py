"""Writes a table as CSV, TSV, JSON, Parquet or xlsx, such that its text stays text."""

import io
import json
import os
import re
import sys
from collections.abc import Collection
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from ..common.notes import note
from ..tables.formats.json_rows import json_rows
from ..tables.formats.output_types import with_arrow_types
from .atomic import atomic_path

TABLE_SUFFIXES = (".csv", ".tsv", ".json", ".jsonl", ".parquet", ".xlsx")
# A spreadsheet runs CSV text that starts like a formula, quoted or not, unless an apostrophe precedes it.
_FORMULA = re.compile(r"(?![-+]?[\d.]*$)[-+=@\t\r]")
ESCAPED = re.compile(r"^'([-+=@\t\r])")
_SHEET_ROWS = 1_048_576
_JSON_ROWS_AT_ONCE = 50_000


def check_output(
    path: str | os.PathLike[str], suffixes: Collection[str] = TABLE_SUFFIXES, rows: int = 0
) -> None:
    """Refuse a path that cannot be written, before the work that would fill it."""
    file = Path(path)
    if file.is_dir():
        raise ValueError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    if file.suffix.lower() not in suffixes:
        raise ValueError(f"Cannot write {path}: its name must end in one of {', '.join(suffixes)}.")
    folder = file.resolve().parent
    if not folder.is_dir():
        raise ValueError(f"Cannot write {path}: the folder {folder} does not exist.")
    if not os.access(folder, os.W_OK) or (file.exists() and not os.access(file, os.W_OK)):
        raise ValueError(f"Cannot write {path}: permission denied.")
    if file.suffix.lower() == ".xlsx" and rows >= _SHEET_ROWS:
        raise ValueError(
            f"Cannot write {path}: {rows:,} rows do not fit on a worksheet. Write CSV or Parquet."
        )


def write_table(df: pd.DataFrame, path: str | os.PathLike[str] | None) -> None:
    """Write in the format that the suffix names, or CSV to standard output for None and "-"."""
    if path is None or path == "-":
        _escape_formulas(df).to_csv(sys.stdout, index=False, lineterminator="\n")
        return
    check_output(path, rows=len(df))
    suffix = Path(path).suffix.lower()
    with atomic_path(path) as temporary:
        if suffix == ".parquet":
            with_arrow_types(df).to_parquet(temporary, index=False)
        elif suffix == ".xlsx":
            _write_workbook(df, temporary)
        elif suffix in (".json", ".jsonl"):
            _write_json(df, temporary, as_lines=suffix == ".jsonl")
        else:
            _escape_formulas(df).to_csv(temporary, index=False, sep="\t" if suffix == ".tsv" else ",")


def _write_json(df: pd.DataFrame, path: Path, as_lines: bool) -> None:
    """Write a record on each line, either alone or inside an array."""
    encode = json.JSONEncoder(ensure_ascii=False, default=str).encode
    between = "\n" if as_lines else ",\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        if not as_lines:
            file.write("[\n")
        for first in range(0, len(df), _JSON_ROWS_AT_ONCE):
            rows = json_rows(df.iloc[first : first + _JSON_ROWS_AT_ONCE])
            if first:
                file.write(between)
            file.write(between.join(map(encode, rows)))
        if not as_lines:
            file.write("\n]\n")
        elif len(df):
            file.write("\n")


def _escape_formulas(df: pd.DataFrame) -> pd.DataFrame:
    """The table with an apostrophe before each text that a spreadsheet would run as a formula."""

    def escapes(values: Any) -> dict[str, str]:
        return {value: f"'{value}" for value in values if isinstance(value, str) and _FORMULA.match(value)}

    escaped = escapes(df.columns)
    df = df.rename(columns=escaped)
    for name in df.columns:
        changes = escapes(df[name].unique()) if df[name].dtype.kind in "OU" else {}
        if changes:
            df[name] = [changes.get(value, value) for value in df[name].tolist()]
            escaped |= changes
    if escaped:
        note("output", f"put an apostrophe before text that would run as a formula, {next(iter(escaped))!r}")
    return df


def _write_workbook(df: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell
    from openpyxl.utils import get_column_letter

    columns = [_sheet_values(df[name]) for name in df.columns]
    texts = {value for values in (df.columns, *columns) for value in values if isinstance(value, str)}
    if illegal := [text for text in texts if ILLEGAL_CHARACTERS_RE.search(text)]:
        raise ValueError(
            f"A worksheet cannot hold the control character in {illegal[0]!r}. Write CSV or Parquet."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.freeze_panes = "A2"
    for number, name in enumerate(df.columns, 1):  # a date in too narrow a column shows as ####
        sheet.column_dimensions[get_column_letter(number)].width = 12 if df[name].dtype.kind == "f" else 20

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = Cell(sheet, row=1, column=1, value=value)
        text.data_type = "s"  # openpyxl would take "=1+1" for a formula and "#N/A" for an error
        return text

    # openpyxl leaves its files open when a write fails, and prints tracebacks once they are collected.
    with closing(sheet):
        sheet.append([cell(name) for name in df.columns])
        for row in zip(*columns, strict=True):
            sheet.append([cell(value) for value in row])
    packed = io.BytesIO()
    book.save(packed)
    path.write_bytes(packed.getbuffer())


def _sheet_values(column: pd.Series) -> list[Any]:
    """A column's Python values, with text for what a sheet cannot hold: zones, early dates, long integers."""
    if column.dtype.kind == "M":
        if column.dt.tz is not None or column.dt.year.min() < 1900:
            column = column.astype(str)
        elif (column == column.dt.normalize()).all():
            column = column.dt.date
    elif isinstance(column.dtype, pd.PeriodDtype) or (
        column.dtype.kind in "iu" and column.abs().max() >= 10**15
    ):
        column = column.astype(str)
    return column.astype(object).where(column.notna(), None).tolist()
