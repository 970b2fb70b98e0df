"""The bytes of a file or of standard input, out of any gzip, bzip2, xz or zip around them."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
from collections.abc import Callable
from typing import IO, Any

from ..tables.column_values import listing
from .bounds import Bounds

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_LAYERS = 3
_CHUNK = 1 << 22
_ENOUGH_TO_JUDGE = 1 << 25  # unpacked bytes, after which the rest is taken to unpack alike
_MARGIN = 1.1  # on an estimate


def read_bytes(source: str | os.PathLike[str], bounds: Bounds, member: str | None = None) -> bytes:
    """`member` chooses among the files of a zip archive. A workbook, which is one too, stays packed."""
    if source != "-":
        with open(source, "rb") as file:
            data = _drain(file, bounds, os.fstat(file.fileno()).st_size)
    elif sys.stdin.isatty():
        raise ValueError("nothing is piped in. Give the name of a file.")
    else:
        data = _drain(sys.stdin.buffer, bounds)
    for _ in range(_LAYERS):
        if (inner := _unpack(data, bounds, member)) is None:
            break
        data = inner
    return data


def is_workbook(data: bytes) -> bool:
    """Of what `read_bytes` returns."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


class _Trickle(io.BytesIO):
    """Gives a small share of its bytes at a time, so that its position tells how much has been unpacked."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self._most = max(64, len(data) // 2000)

    def read(self, size: int | None = -1) -> bytes:
        return super().read(size if size is None else min(size, self._most))


def _unpack(data: bytes, bounds: Bounds, member: str | None) -> bytes | None:
    packed = _Trickle(data)
    for mark, unpacking in _COMPRESSIONS.items():
        if re.match(mark, data):
            return _drain(unpacking(packed), bounds, share_read=lambda: packed.tell() / len(data))
    if not data.startswith(b"PK\x03\x04"):
        return None
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            bounds.check_bytes(sum(entry.file_size for entry in archive.infolist()))
            return None
        entry = _choose_member(archive, member)
        return _drain(archive.open(entry), bounds, entry.file_size)
    except (zipfile.BadZipFile, RuntimeError) as error:  # the latter for a password or a rare compression
        raise ValueError(f"it is a damaged or protected zip file or workbook ({error}).") from None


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


def _drain(
    stream: IO[bytes], bounds: Bounds, size: int = 0, share_read: Callable[[], float] | None = None
) -> bytes:
    """Read a stream to its end, unless its start shows that the whole, of `size` if known, is too large."""
    bounds.check_bytes(size)
    data = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        data.write(chunk)
        bounds.check_bytes(data.tell(), "at least ")
        if data.tell() % _ENOUGH_TO_JUDGE == 0:
            least = int((data.tell() / share_read() if share_read else size) / _MARGIN)
            bounds.check_bytes(least, "an estimated minimum of ")
        if data.tell() == _ENOUGH_TO_JUDGE:
            cells = chunk.count(b"\n") + max(chunk.count(mark) for mark in b",;\t|")
            bounds.check_cells(least * cells // len(chunk), "an estimated minimum of ")
    return data.getvalue()
