"""The bytes of a file or of standard input, out of any compression or zip archive around them."""

import io
import os
import re
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import numpy as np

from ..common.notes import note
from ..tables.column_values import listing
from .bounds import MAX_CELL_LENGTH, Bounds, long_cell
from .joining import ask_for_table
from .streams import decompressed

PARQUET = b"PAR1"
_ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_SEPARATORS = b",;\t|"
_NO_TABLE = re.compile(
    r"(^|/)(read.?me|licen[cs]e|metadata|citation)[^/]*$|\.(pdf|html?|md|xml|docx?|png|jpe?g|svg)$"
    r"|(meta(data)?|schema|manifest|package|config)\.json$",
    re.IGNORECASE,
)
_MOST_ARCHIVES = 3  # within one another
_CHUNK = 4 * MAX_CELL_LENGTH + 8  # more bytes than a cell can have, in any encoding


class Unpacked(NamedTuple):
    data: bytes
    folder: str  # the files of archives that were opened, such as "2024.zip/sales.xlsx/"
    sheet: str | None  # what is left to choose within the data


def unpack(source: str | os.PathLike[str], bounds: Bounds, sheet: str | None = None) -> Unpacked:
    """The content of a file, or of standard input for "-". A workbook stays packed.

    The start of `sheet` chooses among the files of a zip archive.
    """
    with _opened(source) as file:
        if source != "-" and file.seekable():
            bounds.check_bytes(os.fstat(file.fileno()).st_size)
            return _unpacked(file, bounds, sheet)
        # A pipe can be read only once, so it waits on the disk while it is measured.
        with tempfile.TemporaryFile() as copy:
            copy.writelines(_chunks(file, bounds))
            return _unpacked(copy, bounds, sheet)


def copy_pipe(source: str, path: os.PathLike[str], bounds: Bounds) -> None:
    """Save what a pipe or standard input holds, as it is."""
    with _opened(source) as pipe, open(path, "wb") as copy:
        copy.writelines(_chunks(pipe, bounds))


def is_workbook(data: bytes) -> bool:
    """Whether unpacked data is a workbook."""
    return data.startswith((_ZIP, _OLD_WORKBOOK))


@contextmanager
def _opened(source: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    if source == "-":
        if sys.stdin.isatty():
            raise ValueError("nothing is piped in. Give the name of a file.")
        yield sys.stdin.buffer
        return
    # Opened by its number, so that xopen goes by the content and not by the name.
    with open(source, "rb") as named, open(named.fileno(), "rb", closefd=False) as file:
        yield file


def _unpacked(
    file: IO[bytes], bounds: Bounds, sheet: str | None, folder: str = "", archives: int = 0
) -> Unpacked:
    def rewound() -> IO[bytes]:
        file.seek(0)
        return file

    if rewound().read(len(_ZIP)) != _ZIP:
        data = _read_capped(rewound, bounds)
    elif archives > _MOST_ARCHIVES:
        raise ValueError("it is an archive of archives. Unpack it.")
    else:
        try:
            archive = zipfile.ZipFile(file)
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                bounds.check_bytes(sum(entry.file_size for entry in archive.infolist()))
                return Unpacked(rewound().read(), folder, sheet)
            entry = _choose_member(archive, sheet, folder)
            bounds.check_bytes(entry.file_size)
            data = _read_capped(lambda: archive.open(entry), bounds)
        except (zipfile.BadZipFile, RuntimeError) as error:  # the latter for a password or a rare compression
            raise ValueError(f"it is a damaged or protected zip file or workbook ({error}).") from None
        folder += f"{entry.filename}/"
        if sheet == entry.filename:
            sheet = None
        elif sheet:
            sheet = sheet.removeprefix(f"{entry.filename}/")
    if data.startswith(_ZIP):
        return _unpacked(io.BytesIO(data), bounds, sheet, folder, archives + 1)
    return Unpacked(data, folder, sheet)


def _read_capped(opened: Callable[[], Any], bounds: Bounds) -> bytes:
    """The decompressed bytes. They are unpacked twice: first to count them, which takes no memory."""
    lines = 0
    separators = np.zeros(len(_SEPARATORS), dtype=np.int64)
    start = b""
    for chunk in _chunks(decompressed(opened()), bounds):
        start = start or chunk[:100]
        if start.startswith((PARQUET, _ZIP, _OLD_WORKBOOK)):
            continue
        codes = np.frombuffer(chunk, np.uint8)
        ends = int(np.count_nonzero(codes == ord("\n")) or np.count_nonzero(codes == ord("\r")))
        counts = [np.count_nonzero(codes == mark) for mark in _SEPARATORS]
        if len(chunk) == _CHUNK and not (ends or any(counts)):
            raise long_cell(lines + 1)
        lines = lines + ends
        separators = separators + counts
        bounds.check_cells(lines + int(separators.max()), "at least ")
        if lines and not re.match(rb"\W*[\[{]", start):  # JSON may have many records on a line
            bounds.check_shape(1, int(separators.max()) // (lines + 1))
    return decompressed(opened()).read()


def _chunks(stream: IO[bytes], bounds: Bounds) -> Iterator[bytes]:
    size = 0
    while True:
        try:
            chunk = stream.read(_CHUNK)
        except Exception as error:  # each compression has errors of its own
            raise ValueError(f"it is damaged or cut short ({error}).") from error
        if not chunk:
            return
        size += len(chunk)
        bounds.check_bytes(size, "at least ")
        yield chunk


def _choose_member(archive: zipfile.ZipFile, sheet: str | None, folder: str) -> zipfile.ZipInfo:
    files = {
        entry.filename: entry
        for entry in archive.infolist()
        if not re.search(r"(^|/)(\.|__MACOSX/|$)", entry.filename)
    }
    for name, entry in files.items():
        if f"{sheet}/".startswith(f"{name}/") and sheet is not None:
            return entry
    tables = [name for name in files if not _NO_TABLE.search(name)] or list(files)
    if not tables:
        raise ValueError("it is an empty zip file.")
    if len(tables) > 1:
        tables.sort(key=lambda name: -files[name].file_size)
        raise ask_for_table(
            f"The zip file holds {len(tables):,} tables: {listing(tables)}. Which should be read?",
            {folder + name: f"It has {files[name].file_size:,} bytes." for name in tables},
        )
    if len(files) > 1:
        note("archive", f"read {tables[0]!r}, and not {listing(name for name in files if name != tables[0])}")
    return files[tables[0]]
