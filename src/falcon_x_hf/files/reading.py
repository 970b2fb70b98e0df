"""Reads a user's table from CSV, TSV, JSON, Parquet or a workbook. The content decides, not the name."""

import os
import re
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from ..common.questions import AmbiguousInput
from ..tables.column_values import plain, to_frame
from ..tables.roles.column_names import ID_NAMES
from ..tables.roles.time_columns import TIME_NAMES
from ..tables.spec import FileSpec
from ..tables.time.parts import is_named
from .bounds import MAX_BYTES, Bounds
from .cells import TEXT, Cells, matching
from .column_types import Spelling, type_columns
from .decoding import decode
from .delimited import split_text
from .joining import Part, joined
from .layout import find_table
from .records import is_json, read_records
from .reshaping import periods_as_rows
from .stacking import stacked_tables
from .unpacking import PARQUET, is_workbook, unpack
from .writing import ESCAPED


@dataclass(frozen=True)
class FileTable:
    """The table of a file, with what its reader learned on the way."""

    df: pd.DataFrame  # from text or a worksheet, its index is the row's number there
    problems: dict[str, ValueError]  # for columns that are mostly numbers but could not be read, the reason
    units: dict[Hashable, np.ndarray] = field(default_factory=dict)  # each row's % or currency, or ""
    parts: tuple[Part, ...] = ()  # if several sheets or tables were joined
    was_wide: bool = False  # whether its periods were columns: "value" then holds all that was measured


def read_table(
    source: str | os.PathLike[str],
    *,
    labels: Collection[Hashable] = (),
    na_values: Collection[object] = (),
    **opening: Any,
) -> FileTable:
    """Read a file, or standard input for "-". Dates, and the columns in `labels`, keep their spelling.

    `na_values` are further texts that do not keep a column from being numbers. `opening` holds the options
    of `FileSpec`.
    """
    spec = FileSpec(**opening)
    bounds = Bounds(MAX_BYTES if spec.max_bytes is None else spec.max_bytes)
    guessed_encoding = None
    kind = "table"
    with _naming_the_file(source):
        data, folder, wanted = unpack(source, bounds, spec.sheet)
        if data.startswith(PARQUET):
            return FileTable(_read_parquet(data, bounds), {})
        if is_workbook(data):
            tables = _tables_of_workbook(data, wanted, bounds)
            separator = "\t"
            kind = "sheet"
        else:
            text, encoding = decode(data, spec.encoding)
            del data  # a large file must not be held in three forms at once
            guessed_encoding = None if spec.encoding or encoding.startswith("utf") else encoding
            if is_json(text):
                tables = {"": read_records(text, bounds)}
                separator = ","
            else:
                cells, separator = split_text(text, spec.separator, bounds)
                del text
                tables = {name: find_table(table) for name, table in stacked_tables(cells, wanted).items()}
        made_long = {name: periods_as_rows(*table) for name, table in tables.items()}
        long = {name: made_long[name] or table for name, table in tables.items()}
        parts = [Part(name, folder, kind, len(tables[name][1].rows), long[name][0]) for name in tables]
        names, cells = joined(parts, [cells for _, cells in long.values()])

    names = [ESCAPED.sub(r"\1", name) for name in names]
    cells = _normalized(cells)
    spelled = [name for position, name in enumerate(names) if _keeps_spelling(name, cells.column(position))]
    gaps = tuple(map(str, na_values))
    spelling = Spelling(separator, spec.decimal, gaps, _has_dotted_dates(cells), guessed_encoding)
    df, problems, units = type_columns(names, cells, spelling, {*map(str, labels), *spelled})
    joined_parts = tuple(parts) if len(parts) > 1 else ()
    return FileTable(df, problems, units, joined_parts, was_wide=any(made_long.values()))


@contextmanager
def _naming_the_file(source: str | os.PathLike[str]) -> Iterator[None]:
    """Turn the errors of the block into one line that starts with the file's name. Questions pass."""
    try:
        yield
    except AmbiguousInput:
        raise
    except (OSError, ValueError, pa.ArrowNotImplementedError) as error:
        name = "standard input" if source == "-" else source
        reason = " ".join(str(getattr(error, "strerror", None) or error).split())
        raise ValueError(f"Cannot read {name}: {reason}") from error


def _tables_of_workbook(
    data: bytes, wanted: str | None, bounds: Bounds
) -> dict[str, tuple[list[str], Cells]]:
    """The workbook's tables by name. `wanted` names a sheet, or one of its tables as "Sales/table 2" does."""
    from .workbooks.sheets import read_sheets

    named_table = re.fullmatch(r"(.+)/(table \d+)", wanted or "")
    sheet, table = named_table.groups() if named_table else (wanted, None)
    return {
        f"{name}/{number}".removesuffix("/"): find_table(cells)
        for name, grid in read_sheets(data, sheet, bounds).items()
        for number, cells in stacked_tables(grid, table).items()
    }


def _has_dotted_dates(cells: Cells) -> bool:
    dotted = r"(?:.*[ ,])?\d\d?\. ?(?:\d\d?\.|\pL+\.?) ?\d\d(?:\d\d)?(?:\D.*)?|\d\d\.(?:19|20)\d\d"
    return bool(matching(cells.pick(slice(1)).text, dotted).any())


def _keeps_spelling(name: str, text: pa.Array) -> bool:
    months = r"\d\d?\.\d{4}|\d{4}\.\d\d"  # 10.2020 is no number
    if plain(name) in TIME_NAMES or is_named(name, "month") or plain(name) == "datum":
        return bool(matching(text[:1], months).all() and matching(text, months).all())
    return plain(name) in ID_NAMES


def _normalized(cells: Cells) -> Cells:
    """The cells without the apostrophes that guard text from a spreadsheet, and without full-width digits."""
    text = cells.text
    if pc.any(pc.starts_with(text, "'")).as_py():
        text = pc.replace_substring_regex(text, ESCAPED.pattern, r"\1")
    if pc.all(pc.string_is_ascii(text)).as_py() is False:
        digits = cells.grid(matching(text, r"[-.,0-9\x{ff0c}-\x{ff19}]*")).all(axis=0).repeat(len(cells.rows))
        wide = digits & ~np.asarray(pc.string_is_ascii(text))
        text = pc.replace_with_mask(text, wide, pc.utf8_normalize(text.filter(wide), "NFKC").cast(TEXT))
    return replace(cells, text=text)


def _read_parquet(data: bytes, bounds: Bounds) -> pd.DataFrame:
    metadata = pyarrow.parquet.read_metadata(pa.BufferReader(data))
    bounds.check_shape(metadata.num_rows, metadata.num_columns)
    bounds.check_bytes(
        sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    )
    df = to_frame(pd.read_parquet(pa.BufferReader(data))).rename(columns=str)
    return df.set_axis(pd.RangeIndex(1, len(df) + 1))
