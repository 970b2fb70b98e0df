"""Opens compressed bytes so that damage anywhere in them is an error."""

import bz2
import io
import lzma
from collections.abc import Callable
from typing import IO, Any

from xopen import xopen

_DECOMPRESSORS = {b"BZh": bz2.BZ2Decompressor, b"\xfd7zXZ\0": lzma.LZMADecompressor}
_PADDING = b"\0\r\n"  # xz allows zeros after a stream


def decompressed(file: IO[bytes]) -> IO[bytes]:
    """The content of a file that can seek, from its start."""
    start = file.read(6)
    file.seek(0)
    for signature, decompressor in _DECOMPRESSORS.items():
        if start.startswith(signature):
            return io.BufferedReader(_Streams(file, decompressor))
    return xopen(file, "rb", threads=0)


class _Streams(io.RawIOBase):
    """Streams one after another, as parallel compressors write them.

    `bz2.open` and `lzma.open` take a damaged later stream for trailing garbage, and stop without an error.
    """

    def __init__(self, file: IO[bytes], new_decompressor: Callable[[], Any]) -> None:
        self._file = file
        self._new_decompressor = new_decompressor
        self._decompressor = new_decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            packed = b""
            if self._decompressor.eof:
                packed = self._next_stream()
                if not packed:
                    return 0
                self._decompressor = self._new_decompressor()
            elif self._decompressor.needs_input:
                packed = self._file.read(io.DEFAULT_BUFFER_SIZE)
                if not packed:
                    raise EOFError("its last stream has no end")
            data = self._decompressor.decompress(packed, len(buffer))
            if data:
                buffer[: len(data)] = data
                return len(data)

    def _next_stream(self) -> bytes:
        """The first bytes of the next stream, or none at the end of the file."""
        packed = self._decompressor.unused_data
        while not packed.lstrip(_PADDING):
            packed = self._file.read(io.DEFAULT_BUFFER_SIZE)
            if not packed:
                break
        return packed.lstrip(_PADDING)
