"""Bytes to text, in whichever encoding they were saved."""

import codecs
from typing import Any

import chardet

from ..common.notes import note

# A few Western words are often valid Big5 too, and Johab would swallow the digit after a sign. Plain ASCII
# can be valid in the other two.
_NEVER_GUESSED = ("big5hkscs", "johab", "utf-7", "hz")
_FORMATS = "Give a CSV, TSV, JSON or Parquet file, or a workbook."


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Decode by `encoding`, or else by what chardet finds in the whole file. Also returns which it was."""
    options: dict[str, Any] = {"max_bytes": len(data) or 1, "exclude_encodings": _NEVER_GUESSED}
    name = encoding or chardet.detect(data, **options)["encoding"]
    if name is None:
        raise ValueError(f"it holds binary data. {_FORMATS}")
    try:
        name = codecs.lookup(name).name
        text = data.decode(name).lstrip("\ufeff").rstrip("\x1a\0")
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding. Set --encoding to one such as cp1252.") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"it is not valid {name} at byte {error.start}. Save it as UTF-8, or set --encoding."
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} holds binary data (a zero byte). {_FORMATS}")
    if name not in ("ascii", "utf-8", "utf-8-sig"):
        note("encoding", name if encoding else f"{name} (if names look wrong, set --encoding)")
    return text, name
