"""What calamine does not tell of an xlsx sheet: its extent in advance, unsaved formulas, padded numbers."""

import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree

# A cell that is not empty, up to its content.
_CELL = rb'<(?:\w{1,9}:)?c (?=[^<>]{0,200}?\br="([A-Z]{1,3})(\d{1,7})")%b[^<>]{0,200}(?<!/)>(?!</)'
_UNSAVED = rb"<(?:\w{1,9}:)?f\b[^<>]*(?:/>|>[^<]*</[\w:]+>)(?:<[\w:]*v ?/>|<[\w:]*v></[\w:]*v>)?</"

Place = tuple[int, int]  # row and column, from 0


@dataclass(frozen=True)
class SheetDetails:
    size: int  # in bytes, unpacked
    extent: tuple[int, int] = (0, 0)  # the rows and columns up to the last value
    unsaved: list[Place] = field(default_factory=list)  # formulas without a value
    digits: dict[Place, int] = field(default_factory=dict)  # of numbers that are shown like 007


def xml_sheet_details(archive: zipfile.ZipFile, name: str) -> SheetDetails:
    xml = archive.read(_sheet_path(archive, name))
    rows = 0
    letters = {b"A"}
    for cell in re.finditer(_CELL % b"", xml):
        rows = max(rows, int(cell[2]))
        letters.add(cell[1])
    extent = rows, max(_column_number(column) for column in letters)
    # A formula that gives the empty text has the type "str".
    unsaved = (
        _places(_CELL % rb'(?![^<>]{0,200}t="str")' + _UNSAVED, xml) if re.search(rb"[<:]f[ >]", xml) else []
    )
    digits = {
        place: count
        for count, styles in _padded_styles(archive).items()
        for place in _places(_CELL % rb'(?=[^<>]{0,200}\bs="(?:%b)")' % "|".join(styles).encode(), xml)
    }
    return SheetDetails(len(xml), extent, unsaved, digits)


def _places(pattern: bytes, xml: bytes) -> list[Place]:
    return [(int(row) - 1, _column_number(column) - 1) for column, row in re.findall(pattern, xml)]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _elements(archive: zipfile.ZipFile, path: str, query: str) -> list[ElementTree.Element]:
    return ElementTree.fromstring(archive.read(path)).findall(query)


def _sheet_path(archive: zipfile.ZipFile, name: str) -> str:
    sheet = next(
        element
        for element in _elements(archive, "xl/workbook.xml", ".//{*}sheet")
        if element.get("name") == name
    )
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    return linked_path(archive, "xl/workbook.xml", link)


def linked_path(archive: zipfile.ZipFile, workbook: str, link: str) -> str:
    """The path in the archive for which the part `workbook` has the id `link`."""
    links = _elements(archive, workbook.replace("/", "/_rels/") + ".rels", "*")
    target = next(element.attrib["Target"] for element in links if element.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _padded_styles(archive: zipfile.ZipFile) -> dict[int, list[str]]:
    """The numbers of the styles that pad with zeros, by their count of digits."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    formats = _elements(archive, "xl/styles.xml", "{*}numFmts/*")
    codes = {element.get("numFmtId"): element.get("formatCode", "") for element in formats}
    padded: dict[int, list[str]] = {}
    for number, style in enumerate(_elements(archive, "xl/styles.xml", "{*}cellXfs/*")):
        code = codes.get(style.get("numFmtId"), "")
        if re.fullmatch("0{2,30}", code):
            padded.setdefault(len(code), []).append(str(number))
    return padded
