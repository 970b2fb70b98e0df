"""The extent of an xlsb sheet, which calamine tells only after it has made room for every cell."""

import struct
import zipfile
from collections.abc import Iterator

from .xlsx import SheetDetails, linked_path

WORKBOOK = "xl/workbook.bin"
# The types of record, from Microsoft's specification [MS-XLSB].
_ROW = 0
_FILLED_CELLS = frozenset({*range(2, 12), 62})
_SHEET = 156


def binary_sheet_details(archive: zipfile.ZipFile, name: str) -> SheetDetails:
    data = archive.read(_sheet_path(archive, name))
    row = height = width = 0
    for kind, start in _records(data):
        if kind == _ROW:
            row = _integer(data, start)
        elif kind in _FILLED_CELLS:
            height = max(height, row + 1)
            width = max(width, _integer(data, start) + 1)
    return SheetDetails(len(data), (height, width))


def _sheet_path(archive: zipfile.ZipFile, name: str) -> str:
    data = archive.read(WORKBOOK)
    for kind, start in _records(data):
        if kind == _SHEET:
            link, end = _text(data, start + 8)
            if _text(data, end)[0] == name:
                return linked_path(archive, WORKBOOK, link)
    raise KeyError(name)


def _records(data: bytes) -> Iterator[tuple[int, int]]:
    """The type of each record, and where its content starts."""
    offset = 0
    while offset < len(data):
        kind, offset = _seven_bit_number(data, offset, most_bytes=2)
        size, offset = _seven_bit_number(data, offset, most_bytes=4)
        yield kind, offset
        offset += size


def _seven_bit_number(data: bytes, offset: int, most_bytes: int) -> tuple[int, int]:
    number = 0
    for place in range(most_bytes):
        byte = data[offset + place]
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            break
    return number, offset + place + 1


def _integer(data: bytes, offset: int) -> int:
    return struct.unpack_from("<I", data, offset)[0]


def _text(data: bytes, offset: int) -> tuple[str, int]:
    """The text that starts offset a place with its length, and the place after it."""
    end = offset + 4 + 2 * _integer(data, offset)
    return data[offset + 4 : end].decode("utf-16-le", "replace"), end
