"""Reads a user's table from CSV, TSV, Parquet or xlsx. The content decides which, not the file's name."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..tables.column_values import plain, to_frame
from ..tables.columns import ID_NAMES, TIME_NAMES
from .cells import read_sheet, split_text
from .decoding import decode
from .layout import find_table
from .numbers import type_columns
from .writing import ESCAPED

_COMPRESSIONS = {b"\x1f\x8b": gzip.decompress, b"BZh9": bz2.decompress, b"\xfd7zXZ\0": lzma.decompress}


@dataclass(frozen=True)
class FileTable:
    df: pd.DataFrame  # from text or a worksheet, its index is the row's number there
    problems: dict[str, str]  # for columns that are mostly numbers but stayed text, the reason


def read_table(
    source: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    labels: Collection[str] = (),
) -> FileTable:
    """Read a file, or standard input for "-". Dates, and the columns in `labels`, keep their spelling."""
    try:
        data = _read_bytes(source)
        if data.startswith(b"PAR1"):
            return FileTable(_read_parquet(data), {})
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old .xls or a password-protected workbook. Save it as xlsx or CSV.")
        if data.startswith(b"PK\x03\x04"):
            cells, separator = read_sheet(data, sheet), "\t"
        else:
            cells, separator = split_text(decode(data, encoding), separator)
        table = find_table(cells)
    except (OSError, ValueError, EOFError, lzma.LZMAError, zlib.error) as error:
        name = "standard input" if source == "-" else source
        raise ValueError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}") from error

    rows = table.index
    table = table.reset_index(drop=True).rename(columns=lambda name: ESCAPED.sub(r"\1", name))
    for name in table.columns:
        if (
            table[name].str.fullmatch("[-.,0-9\uff0c-\uff19]*").all()
            and table[name].str.contains("[\uff0c-\uff19]").any()
        ):
            table[name] = table[name].str.normalize("NFKC")  # full-width digits
        if table[name].str.startswith("'").any():
            table[name] = table[name].str.replace(ESCAPED.pattern, r"\1", regex=True)
    months = r"\d\d?\.\d{4}|\d{4}\.\d\d"  # 10.2020 is no number
    spelled = [
        name
        for name in table.columns
        if plain(name) in ID_NAMES or (plain(name) in TIME_NAMES and table[name].str.fullmatch(months).all())
    ]
    df, problems = type_columns(
        table.set_axis(rows) if rows.is_unique else table, separator, decimal, {*labels, *spelled}
    )
    return FileTable(df, problems)


def _read_bytes(source: str | os.PathLike[str]) -> bytes:
    if source == "-" and sys.stdin.isatty():
        raise ValueError("nothing is piped in. Give the name of a file.")
    data = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    return next((unpack(data) for mark, unpack in _COMPRESSIONS.items() if data.startswith(mark)), data)


def _read_parquet(data: bytes) -> pd.DataFrame:
    df = to_frame(pd.read_parquet(io.BytesIO(data))).rename(columns=str)
    return df.set_axis(pd.RangeIndex(1, len(df) + 1))
