"""Reads a user's table from CSV, TSV, JSON, Parquet or a workbook. The content decides, not the name."""

import os
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from ..tables.column_values import listing, plain, to_frame
from ..tables.columns import ID_NAMES, TIME_NAMES
from ..tables.spec import FileSpec
from ..tables.time.parts import is_named
from .bounds import MAX_BYTES, Bounds
from .cells import TEXT, Cells, matching
from .column_types import Spelling, type_columns
from .decoding import decode
from .delimited import split_text
from .layout import find_table
from .records import is_json, read_records
from .reshaping import periods_as_rows
from .unpacking import PARQUET, is_workbook, read_bytes
from .writing import ESCAPED

OF_SHEET = " of the sheet "  # between a row's number and its sheet


@dataclass(frozen=True)
class FileTable:
    df: pd.DataFrame  # from text or a worksheet, its index is the row's number there
    problems: dict[str, str]  # for columns that are mostly numbers but could not be read, the reason
    units: dict[Hashable, np.ndarray] = field(default_factory=dict)  # each row's % or currency, or ""
    sheets: tuple[str, ...] = ()  # if several were joined
    was_wide: bool = False  # whether its periods were columns: "value" then holds all that was measured


def read_table(
    source: str | os.PathLike[str],
    *,
    labels: Collection[Hashable] = (),
    na_values: Collection[object] = (),
    **opening: Any,
) -> FileTable:
    """Read a file, or standard input for "-". Dates, and the columns in `labels`, keep their spelling.

    `na_values` are further texts that do not keep a column from being numbers.
    """
    spec = FileSpec(**opening)
    separator, bounds = spec.separator, Bounds(MAX_BYTES if spec.max_bytes is None else spec.max_bytes)
    try:
        data = read_bytes(source, bounds, spec.sheet)
        if data.startswith(PARQUET):
            return FileTable(_read_parquet(data, bounds), {})
        if is_workbook(data):
            from .workbooks import read_sheets

            sheets, separator = read_sheets(data, spec.sheet, bounds), "\t"
            found = {name: find_table(cells) for name, cells in sheets.items()}
        else:
            text, data = decode(data, spec.encoding), b""
            if is_json(text):
                found, separator = {"": read_records(text, bounds)}, ","
            else:
                cells, separator = split_text(text, separator, bounds)
                del text
                found = {"": find_table(cells)}
        long = {name: periods_as_rows(*table) for name, table in found.items()}
        names, cells = _joined({name: long[name] or table for name, table in found.items()})
    except (OSError, ValueError, pa.ArrowNotImplementedError) as error:
        name = "standard input" if source == "-" else source
        reason = " ".join(str(getattr(error, "strerror", None) or error).split())
        raise ValueError(f"Cannot read {name}: {reason}") from error

    names, cells = [ESCAPED.sub(r"\1", name) for name in names], _normalized(cells)
    spelled = [name for at, name in enumerate(names) if _keeps_spelling(name, cells.column(at))]
    spelling = Spelling(separator, spec.decimal, tuple(map(str, na_values)), _has_dotted_dates(cells))
    typed = type_columns(names, cells, spelling, {*map(str, labels), *spelled})
    return FileTable(*typed, tuple(found) if len(found) > 1 else (), any(long.values()))


def _joined(sheets: dict[str, tuple[list[str], Cells]]) -> tuple[list[str], Cells]:
    """The tables one below the other. Their columns may come in any order."""
    names, first = next(iter(sheets.values()))
    if len(sheets) == 1:
        return names, first
    if any(set(own) != set(names) for own, _ in sheets.values()):
        raise ValueError(f"its sheets {listing(sheets)} hold different tables. Set --sheet to one of them.")
    tables = [(dict(zip(own, range(len(own)), strict=True)), cells) for own, cells in sheets.values()]
    text = pa.concat_arrays([cells.column(places[name]) for name in names for places, cells in tables])
    rows = [f"{row}{OF_SHEET}{name!r}" for name, (_, cells) in sheets.items() for row in cells.rows]
    return names, Cells(text, np.array(rows, dtype=object), np.arange(len(names)))


def _has_dotted_dates(cells: Cells) -> bool:
    dotted = r"(?:.*[ ,])?\d\d?\. ?(?:\d\d?\.|\pL+\.?) ?\d\d(?:\d\d)?(?:\D.*)?|\d\d\.(?:19|20)\d\d"
    return bool(matching(cells.pick(slice(1)).text, dotted).any())


def _keeps_spelling(name: str, text: pa.Array) -> bool:
    months = r"\d\d?\.\d{4}|\d{4}\.\d\d"  # 10.2020 is no number
    if plain(name) in TIME_NAMES or is_named(name, "month") or plain(name) == "datum":
        return bool(matching(text[:1], months).all() and matching(text, months).all())
    return plain(name) in ID_NAMES


def _normalized(cells: Cells) -> Cells:
    """Without the apostrophes that guard text from a spreadsheet, and without full-width digits."""
    text = cells.text
    if pc.any(pc.starts_with(text, "'")).as_py():
        text = pc.replace_substring_regex(text, ESCAPED.pattern, r"\1")
    if pc.all(pc.string_is_ascii(text)).as_py() is False:
        digits = cells.grid(matching(text, r"[-.,0-9\x{ff0c}-\x{ff19}]*")).all(axis=0).repeat(len(cells.rows))
        wide = digits & ~np.asarray(pc.string_is_ascii(text))
        text = pc.replace_with_mask(text, wide, pc.utf8_normalize(text.filter(wide), "NFKC").cast(TEXT))
    return replace(cells, text=text)


def _read_parquet(data: bytes, bounds: Bounds) -> pd.DataFrame:
    about = pyarrow.parquet.read_metadata(pa.BufferReader(data))
    bounds.check_shape(about.num_rows, about.num_columns)
    bounds.check_bytes(sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)))
    df = to_frame(pd.read_parquet(pa.BufferReader(data))).rename(columns=str)
    return df.set_axis(pd.RangeIndex(1, len(df) + 1))
