"""The sheets of xlsx, xlsb, xls and ods workbooks as cells."""

import io
import re
import struct
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import python_calamine as calamine

from ...common.notes import note
from ...tables.column_values import listing
from ..bounds import Bounds
from ..cells import UNSAVED, Cells, cell_text
from ..layout import holds_series
from .xlsb import WORKBOOK, binary_sheet_details
from .xlsx import SheetDetails, xml_sheet_details

_LABEL_COLUMNS = 3
_ODS_TAG = re.compile(rb"<table:(?:covered-)?(table|table-row|table-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEATS = re.compile(rb'-repeated="(\d{1,18})"')


def read_sheets(data: bytes, sheet: str | None, bounds: Bounds) -> dict[str, Cells]:
    """The cells of the named sheet, or of the visible ones with series, or else of the fullest."""
    try:
        if _is_open_document(data):
            _check_open_document(data, bounds)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None:
            if sheet not in book.sheet_names:
                raise ValueError(
                    f"it has no sheet {sheet!r}. Set --sheet to one of {listing(book.sheet_names)}."
                )
            return {sheet: _cells(book, data, sheet, bounds)}
        shown = calamine.SheetVisibleEnum.Visible, calamine.SheetTypeEnum.WorkSheet
        names = [page.name for page in book.sheets_metadata if (page.visible, page.typ) == shown]
        if not names:
            raise ValueError(
                f"it has no visible worksheet. Set --sheet to one of {listing(book.sheet_names)}."
            )
        sheets: dict[str, Cells] = {}
        for name in names:
            sheets[name] = _cells(book, data, name, bounds)
            bounds.check_cells(sum(len(cells.text) for cells in sheets.values()), "at least ")
    except calamine.PasswordError:
        raise ValueError("it is protected by a password. Save it without one.") from None
    except (calamine.CalamineError, zipfile.BadZipFile, ElementTree.ParseError) as error:
        raise ValueError(f"it is damaged, or no workbook ({error}). Save it as xlsx or CSV.") from None
    return sheets if len(sheets) == 1 else _choose_sheets(sheets)


def _choose_sheets(sheets: dict[str, Cells]) -> dict[str, Cells]:
    """The sheets that hold series, or else the fullest one."""
    names = list(sheets)
    chosen = [name for name in names if holds_series(sheets[name])]
    if chosen and holds_series(sheets[chosen[0]], dated=True):  # a price list behind it is no rival
        chosen = [name for name in chosen if holds_series(sheets[name], dated=True)]
    chosen = chosen or [max(names, key=lambda name: sheets[name].filled.sum())]
    if others := [name for name in names if name not in chosen]:
        note("sheets", f"read {listing(chosen)}; found no series in {listing(others)}")
    return {name: sheets[name] for name in chosen}


def _is_open_document(data: bytes) -> bool:
    return data.startswith(b"PK") and "content.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()


def _check_open_document(data: bytes, bounds: Bounds) -> None:
    """Refuse an ods file that spans too many cells, for all of which calamine would make room on opening."""
    xml = zipfile.ZipFile(io.BytesIO(data)).read("content.xml")
    row = column = width = 0
    for tag in _ODS_TAG.finditer(xml):
        repeats = _ODS_REPEATS.search(tag[2])
        count = int(repeats[1]) if repeats else 1
        if tag[1] == b"table":
            row = width = 0
        elif tag[1] == b"table-row":
            row = row + count
            column = 0
        else:
            column += count
            if b"value-type=" in tag[2]:
                width = max(width, column)
                bounds.check_shape(row, width, len(xml))


def _sheet_details(data: bytes, name: str) -> SheetDetails:
    """What can be known of a sheet before it is loaded. For xls and ods, that is only the file's size."""
    if not data.startswith(b"PK"):
        return SheetDetails(len(data))
    archive = zipfile.ZipFile(io.BytesIO(data))
    if WORKBOOK in archive.namelist():
        try:
            return binary_sheet_details(archive, name)
        except (LookupError, StopIteration, struct.error):
            raise zipfile.BadZipFile(f"the sheet {name!r} is incomplete") from None
    try:
        return xml_sheet_details(archive, name)
    except (KeyError, StopIteration):
        return SheetDetails(sum(entry.file_size for entry in archive.infolist()))


def _cells(book: calamine.CalamineWorkbook, data: bytes, name: str, bounds: Bounds) -> Cells:
    details = _sheet_details(data, name)
    bounds.check_shape(*details.extent, details.size)  # calamine makes room for every cell up to the last
    tells_merges = not _is_open_document(data)
    sheet = book.get_sheet_by_name(name, load_merged_cells=tells_merges)
    last_row, last_column = sheet.end or (0, 0)
    height = last_row + 1
    width = last_column + 1
    bounds.check_shape(height, width, details.size)
    rows = [[cell_text(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    for row, column in details.unsaved:
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = UNSAVED
    for (row, column), digits in details.digits.items():
        if row < height and column < width and rows[row][column].isdecimal():
            rows[row][column] = rows[row][column].zfill(digits)
    for (top, column), (bottom, _) in sheet.merged_cell_ranges if tells_merges else ():
        if top < height and column < width and _is_label(rows[top][column], column, width):
            for below in rows[top + 1 : min(bottom + 1, height)]:
                below[column] = rows[top][column] if any(below) else ""
    return replace(Cells.from_rows(rows, bounds, details.size), ragged=False)


def _is_label(text: str, column: int, width: int) -> bool:
    """Whether a merged cell holds for each of its rows. An amount would be counted many times."""
    is_number = text.lstrip("-").replace(".", "", 1).isdecimal()
    return not is_number or (text.isdecimal() and column < min(_LABEL_COLUMNS, width - 1))
