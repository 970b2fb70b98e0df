"""Reads a user's table from CSV, TSV, Parquet or a workbook. The content decides which, not the name."""

import lzma
import os
import zlib
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from ..tables.column_values import plain, to_frame
from ..tables.columns import ID_NAMES, TIME_NAMES
from ..tables.time.parts import is_named
from .bounds import MAX_BYTES, Bounds
from .cells import TEXT, Cells, matching
from .column_types import Spelling, type_columns
from .decoding import decode
from .delimited import split_text
from .layout import find_table
from .sources import is_workbook, read_bytes
from .writing import ESCAPED


@dataclass(frozen=True)
class FileTable:
    df: pd.DataFrame  # from text or a worksheet, its index is the row's number there
    problems: dict[str, str]  # for columns that are mostly numbers but could not be read, the reason


def read_table(
    source: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    max_bytes: int | None = None,
    labels: Collection[str] = (),
    na_values: Collection[object] = (),
) -> FileTable:
    """Read a file, or standard input for "-". Dates, and the columns in `labels`, keep their spelling.

    `na_values` are further texts that do not keep a column from being numbers.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"The decimal mark must be '.' or ',', found {decimal!r}.")
    bounds = Bounds(MAX_BYTES if max_bytes is None else max_bytes)
    try:
        data = read_bytes(source, bounds, sheet)
        if data.startswith(b"PAR1"):
            return FileTable(_read_parquet(data, bounds), {})
        if is_workbook(data):
            from .workbooks import read_sheet

            cells, separator = read_sheet(data, sheet, bounds), "\t"
        else:
            cells, separator = split_text(decode(data, encoding), separator, bounds)
        del data
        names, cells = find_table(cells)
    except (OSError, ValueError, EOFError, lzma.LZMAError, zlib.error, pa.ArrowNotImplementedError) as error:
        name = "standard input" if source == "-" else source
        reason = " ".join(str(getattr(error, "strerror", None) or error).split())
        raise ValueError(f"Cannot read {name}: {reason}") from error

    names, cells = [ESCAPED.sub(r"\1", name) for name in names], _normalized(cells)
    spelled = [name for at, name in enumerate(names) if _keeps_spelling(name, cells.column(at))]
    spelling = Spelling(separator, decimal, tuple(map(str, na_values)))
    return FileTable(*type_columns(names, cells, spelling, {*labels, *spelled}))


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
