"""The bytes of a file or of standard input, out of any compression or zip archive around them."""

import io
import os
import re
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
from xopen import xopen

from ..tables.column_values import listing
from .bounds import MAX_CELL_LENGTH, Bounds, long_cell

PARQUET = b"PAR1"
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SEPARATORS = b",;\t|"
_MOST_ARCHIVES = 3  # within one another
_CHUNK = 4 * MAX_CELL_LENGTH + 8  # more bytes than a cell can have, in any encoding


def read_bytes(source: str | os.PathLike[str], bounds: Bounds, member: str | None = None) -> bytes:
    """`member` chooses among the files of a zip archive. A workbook, which is one too, stays packed."""
    if source == "-":
        if sys.stdin.isatty():
            raise ValueError("nothing is piped in. Give the name of a file.")
        return _read_pipe(sys.stdin.buffer, bounds, member)
    # Opened by its number, so that xopen goes by the content and not by the name.
    with open(source, "rb") as named, open(named.fileno(), "rb", closefd=False) as file:
        if not file.seekable():
            return _read_pipe(file, bounds, member)
        bounds.check_bytes(os.fstat(file.fileno()).st_size)
        return _unpacked(file, bounds, member)


def is_workbook(data: bytes) -> bool:
    """Of what `read_bytes` returns."""
    return data.startswith((_ZIP, _OLD_WORKBOOK))


def _read_pipe(pipe: IO[bytes], bounds: Bounds, member: str | None) -> bytes:
    """A pipe can be read only once, so it waits on the disk while it is measured."""
    with tempfile.TemporaryFile() as file:
        for chunk in _chunks(pipe, bounds):
            file.write(chunk)
        return _unpacked(file, bounds, member)


def _unpacked(file: IO[bytes], bounds: Bounds, member: str | None, archives: int = 0) -> bytes:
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
                return rewound().read()
            entry = _choose_member(archive, member)
            bounds.check_bytes(entry.file_size)
            data = _read_capped(lambda: archive.open(entry), bounds)
        except (zipfile.BadZipFile, RuntimeError) as error:  # the latter for a password or a rare compression
            raise ValueError(f"it is a damaged or protected zip file or workbook ({error}).") from None
    return _unpacked(io.BytesIO(data), bounds, member, archives + 1) if data.startswith(_ZIP) else data


def _read_capped(opened: Callable[[], Any], bounds: Bounds) -> bytes:
    """Unpack twice: first to count, which takes no memory, and only then to keep."""
    lines, separators, start = 0, np.zeros(len(_SEPARATORS), dtype=np.int64), b""
    for chunk in _chunks(xopen(opened(), "rb", threads=0), bounds):
        start = start or chunk[:100]
        if start.startswith((PARQUET, _ZIP, _OLD_WORKBOOK)):
            continue
        codes = np.frombuffer(chunk, np.uint8)
        ends = int(np.count_nonzero(codes == ord("\n")) or np.count_nonzero(codes == ord("\r")))
        found = [np.count_nonzero(codes == mark) for mark in _SEPARATORS]
        if len(chunk) == _CHUNK and not (ends or any(found)):
            raise long_cell(lines + 1)
        lines, separators = lines + ends, separators + found
        bounds.check_cells(lines + int(separators.max()), "at least ")
        if lines and not re.match(rb"\W*[\[{]", start):  # JSON may have many records on a line
            bounds.check_shape(1, int(separators.max()) // (lines + 1))
    return xopen(opened(), "rb", threads=0).read()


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


def _choose_member(archive: zipfile.ZipFile, member: str | None) -> zipfile.ZipInfo:
    files = {
        entry.filename: entry
        for entry in archive.infolist()
        if not re.search(r"(^|/)(\.|__MACOSX/|$)", entry.filename)
    }
    if member in files:
        return files[member]
    beside = re.compile(
        r"(^|/)(read.?me|licen[cs]e|metadata)[^/]*$|\.(pdf|html?|md|xml|json)$", re.IGNORECASE
    )
    tables = [name for name in files if not beside.search(name)] or list(files)
    if len(tables) != 1:
        raise ValueError(f"it is a zip file of {len(tables)} tables. Set --sheet to one: {listing(tables)}.")
    return files[tables[0]]
