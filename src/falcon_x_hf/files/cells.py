"""Delimited text and worksheets as a grid of trimmed text cells, indexed by row number from 1."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from itertools import islice

import pandas as pd

TEXT = pd.StringDtype("pyarrow")
# A comma comes late: in a file that another mark also splits evenly, it is a decimal comma.
_SEPARATORS = ("\t", ";", "|", ",")
_SPACES = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff"


def split_text(text: str, separator: str | None = None) -> tuple[pd.DataFrame, str]:
    """The cells of delimited text, and its separator."""
    if "\n" not in text[:1_000_000]:
        text = text.replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\r?\n', text):  # Excel's first line
        separator, text = separator or declared[1], "\n" + text[declared.end() :]
    if text.lstrip()[:1] in ("{", "<") or text.lstrip()[:2] == "[{":
        raise ValueError("it looks like JSON, XML or HTML. Give a CSV, TSV, Parquet or xlsx file.")
    separator = {"tab": "\t", "\\t": "\t"}.get(separator or "", separator) or _find_separator(text)
    if len(separator) != 1:
        raise ValueError(f"--separator must be one character or 'tab', found {separator!r}.")
    width = max(map(len, _first_rows(text, separator)), default=1) + 2
    try:
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            names=range(width),
            dtype=TEXT,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if found := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise ValueError(
                f"row {found[1]} has {found[2]} cells, more than the header. Correct it."
            ) from None
        if found := re.search(r"inside string starting at row (\d+)", str(error)):
            raise ValueError(
                f"a quote opens in row {int(found[1]) + 1} and never closes. Correct it."
            ) from None
        raise
    return _trimmed(cells), separator


def read_sheet(data: bytes, sheet: str | None = None) -> pd.DataFrame:
    """The cells of the named sheet of an xlsx file, or of its first visible sheet with a table."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", module="openpyxl"
        )  # about styles and extensions, which are not read
        try:
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        except (zipfile.BadZipFile, KeyError, OSError):
            raise ValueError(
                "it is damaged, or a zip file but no xlsx workbook. Save it as xlsx or CSV."
            ) from None
        if sheet is not None and sheet not in book.sheetnames:
            raise ValueError(f"it has no sheet {sheet!r}. Set --sheet to one of {book.sheetnames}.")
        names = (
            [sheet] if sheet else [page.title for page in book.worksheets if page.sheet_state == "visible"]
        )
        rows: list[list[str]] = []
        for name in names:
            book[name].reset_dimensions()  # some programs write wrong ones
            rows = [[_cell_text(cell) for cell in row] for row in book[name].iter_rows()]
            if sum(any(cell[:1].isdigit() for cell in row) for row in rows) > 1:
                break
    if len(names) > 1:
        warnings.warn(f"Read the sheet {name!r} of {names}. Set --sheet for another.", stacklevel=2)
    width = max(map(len, rows), default=0)
    return _trimmed(pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=TEXT))


def _first_rows(text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text[:2_000_000], newline=""), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    try:
        rows.extend(islice(reader, 300))
    except csv.Error:  # an unclosed quote, which the full parse reports with its row
        rows.append([""])
    return rows


def _find_separator(text: str) -> str:
    def evenness(separator: str) -> float:
        rows = [row for row in _first_rows(text, separator) if any(row)]
        if not rows:
            return 0
        width, count = Counter(map(len, rows)).most_common(1)[0]
        # A header is split too, unlike the lone name above a column of decimal commas.
        if width == 1 or (separator == "," and _is_comma_column(rows)):
            return 0
        return max(count, 0.9 * sum(len(row) > 1 for row in rows)) / len(rows)

    scores = {separator: evenness(separator) for separator in _SEPARATORS}
    if best := max(scores.values()):
        return next(separator for separator, score in scores.items() if score >= 0.75 * best)
    header = text.lstrip()[:10_000].partition("\n")[0].split()
    rows = [[cell for cell in row if cell] for row in _first_rows(text, " ")]
    return " " if len(header) > 1 and all(len(row) == len(header) for row in rows if row) else "\t"


def _is_comma_column(rows: list[list[str]]) -> bool:
    return len(rows[0]) == 1 and all(re.fullmatch(r"-?[\d.]+(,\d+)?", ",".join(row)) for row in rows[1:])


def _cell_text(cell: object) -> str:
    value, style = getattr(cell, "value", None), getattr(cell, "number_format", None) or ""
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        # A stamp is stored as a fraction of a day, so one filled down by formula drifts off the second.
        if min(value.microsecond, 10**6 - value.microsecond) <= 5000:
            value = (value + datetime.timedelta(milliseconds=5)).replace(microsecond=0)
        return value.isoformat(" ")
    if isinstance(value, int) and re.fullmatch("00+", style):  # an id shown as 007
        return str(value).zfill(len(style))
    if isinstance(value, float):  # a fourth decimal keeps 1.234 from passing for a thousand and more
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return str(value)


def _trimmed(cells: pd.DataFrame) -> pd.DataFrame:
    cells = pd.DataFrame({name: cells[name].fillna("").str.strip(_SPACES) for name in cells.columns})
    return cells.set_axis(cells.index + 1)
