"""Delimited text as cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .bounds import MAX_CELL_LENGTH, MAX_EMPTY_LINES, Bounds, long_cell
from .cells import TEXT, Cells

# A comma comes late: in a file that another mark also splits evenly, it is a decimal comma.
_SEPARATORS = ("\t", ";", "|", ",")
_MARKUP = re.compile(r"\s*(\{|\[\s*[\[{]|<[?!]|<[a-zA-Z][\w:]*(\s|>\s*<))")
_END = "\ufdd0"  # no character, so no file's last line
_WIDE = 2000  # columns, above which Arrow's reader is the slower one
_NUMERIC = re.compile(r"[-+]?[.,]?\d")


def split_text(text: str, separator: str | None, bounds: Bounds) -> tuple[Cells, str]:
    """The cells of delimited text, and its separator."""
    text = text.rstrip("\r\n")
    if "\n" not in text[:1_000_000]:
        text = text.replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\r?\n', text):  # Excel's first line
        separator = separator or declared[1]
        text = "\n" + text[declared.end() :]
    if _MARKUP.match(text[:1000]):
        raise ValueError("it looks like XML, HTML, or JSON without records. Save the table as CSV.")
    lines = text.count("\n") + 1
    if lines > MAX_EMPTY_LINES and 3 * (text.count("\n" * 3) + text.count("\r\n" * 3)) > MAX_EMPTY_LINES:
        raise ValueError(f"it has more than {MAX_EMPTY_LINES:,} empty lines. Remove them.")
    head = text[:2_000_000]
    separator = {"tab": "\t", "\\t": "\t"}.get(separator or "", separator) or _find_separator(head)
    if len(separator) != 1 or separator in '"\r\n':
        raise ValueError(f"--separator must be one character or 'tab', found {separator!r}.")
    first_rows = _first_rows(head, separator)
    widths = set(map(len, first_rows)) - {0}
    bounds.check_shape(1, max(widths, default=0))
    data = text.encode()
    if separator == " ":
        cells = Cells.from_rows(_aligned(_rows(data, " "), _usual_width(first_rows)), bounds, len(data))
        return replace(cells, ragged=False), separator
    bounds.check_cells(lines + text.count(separator))
    clean = _read_clean(data, separator, widths.pop()) if len(widths) == 1 else None
    cells = clean or Cells.from_rows(_rows(data, separator), bounds, len(data))
    if b'"' in data:
        _refuse_swallowed_rows(cells, separator)
    return cells, separator


def _read_clean(data: bytes, separator: str, width: int) -> Cells | None:
    """The cells of a file whose lines all have `width` of them, read quickly; None for any other file."""
    quoted = b'"' in data
    # Arrow accepts a quote that never closes, and overlooks one after a space.
    if width > _WIDE or not separator.isascii() or (quoted and (data.count(b'"') % 2 or b' "' in data)):
        return None
    names = [str(number) for number in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return Cells.from_columns(table.columns)


def _rows(data: bytes, separator: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    reader = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    usual_limit = csv.field_size_limit(MAX_CELL_LENGTH)
    number = 1
    try:
        row = next(reader)
        for following in reader:
            yield row
            row = following
            number = number + 1
    except csv.Error:
        raise long_cell(number + (reader.line_num > number)) from None
    finally:
        csv.field_size_limit(usual_limit)
    if row != [_END]:
        raise ValueError(f"a quote opens in row {number} and never closes. Correct it.")


def _aligned(rows: Iterable[list[str]], width: int) -> Iterator[list[str]]:
    """Rows that spaces have split, with the words of a title or note joined again."""
    in_table = False
    for number, row in enumerate(rows, 1):
        row = [cell for cell in row if cell]
        numeric = sum(bool(_NUMERIC.match(cell)) for cell in row)
        if row[:1] == ["#"]:
            row = row[1:] if len(row) == width + 1 and not numeric else [" ".join(row)]
        elif len(row) == width - 1 > 1 and not numeric and not in_table:
            yield ["", *row]  # a header with no name for the first column
            continue
        elif len(row) > width and (2 * numeric < width or not in_table):
            row = [" ".join(row)]
        elif len(row) < width:
            if in_table and 2 * numeric >= len(row) > 1 and _NUMERIC.match(row[-1]) and row[0][-1] != ":":
                raise ValueError(
                    f"row {number} has {len(row)} cells between its spaces, and the others {width}, so their "
                    "columns are unclear. Write NA for a missing value."
                )
            row = [" ".join(row)]
        in_table |= len(row) == width
        yield row


def _refuse_swallowed_rows(cells: Cells, separator: str) -> None:
    """Refuse a cell in which two stray quotes have enclosed rows, with values like its neighbours'."""
    height, width = cells.shape
    for cell in pc.indices_nonzero(pc.match_substring(cells.text, "\n"))[:1000].to_pylist():
        text = cells.text[cell].as_py()
        if text.count(separator) != text.count("\n") * (width - 1):
            continue
        inside = {_shape(piece) for piece in re.split(f"[\n{re.escape(separator)}]", text[:1000])}
        if any("0" in shape and shape in inside for shape in map(_shape, cells.row(cell % height))):
            raise ValueError(
                f"a quoted cell in row {cells.rows[cell % height]} spans lines that look like rows: "
                f"{text[:60]!r}. Remove the stray quotes."
            )


def _shape(text: str) -> str:
    """A text with 0 for each run of digits, so that values of one kind compare equal."""
    return re.sub(r"\d+", "0", text.strip())


def _first_rows(head: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    try:
        rows.extend(islice(reader, 300))
    except csv.Error:  # an unclosed quote, which the full parse reports with its row
        rows.append([""])
    return rows


def _usual_width(rows: list[list[str]]) -> int:
    """The number of filled cells that most rows below any title have."""
    widths = [sum(map(bool, row)) for row in rows if any(row)] or [1]
    return Counter(widths[len(widths) // 2 :]).most_common(1)[0][0]


def _find_separator(head: str) -> str:
    """The separator that splits the first rows most evenly."""

    def evenness(separator: str) -> float:
        rows = [row for row in _first_rows(head, separator) if any(row)] if separator in head else []
        if not rows:
            return 0
        rows = rows[len(rows) // 2 :] if len(rows) > 20 and len(rows[0]) < len(rows[-1]) > 2 else rows
        width, count = Counter(map(len, rows)).most_common(1)[0]
        # A header is split too, unlike the lone name above a column of decimal commas.
        if width == 1 or (separator == "," and _is_comma_column(rows)):
            return 0
        return max(count, 0.9 * sum(len(row) > 1 for row in rows)) / len(rows)

    scores = {separator: evenness(separator) for separator in _SEPARATORS}
    if best := max(scores.values()):
        return next(separator for separator, score in scores.items() if score >= 0.75 * best)
    rows = [[cell for cell in row if cell] for row in _first_rows(head, " ") if any(row)]
    width = _usual_width(rows)
    # Without a header as wide as they are, the cells may be 1 234 or 12 kg.
    headed = any(len(row) - (row[0] == "#") == width and not any(map(_NUMERIC.match, row)) for row in rows)
    return " " if width > 1 and (headed or len(rows[0]) == width or width > 3) else "\t"


def _is_comma_column(rows: list[list[str]]) -> bool:
    return len(rows[0]) == 1 and all(re.fullmatch(r"-?[\d.]+(,\d+)?", ",".join(row)) for row in rows[1:])
