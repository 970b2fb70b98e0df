"""Bytes to text, in whichever encoding they were saved."""

import codecs
import re
import warnings

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "big5", "cp949")


def decode(data: bytes, encoding: str | None = None) -> str:
    """Decode by `encoding`, a byte-order mark or UTF-8. A legacy code page is guessed, with a warning."""
    stated = (
        encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None) or _bare_utf16(data)
    )
    try:
        text = data.decode(stated or "utf-8")
    except LookupError:
        raise ValueError(f"{encoding!r} is not an encoding. Set --encoding to one such as cp1252.") from None
    except UnicodeDecodeError as error:
        if stated:
            raise ValueError(
                f"it is not valid {stated} at byte {error.start}. Save it as UTF-8, or set --encoding."
            ) from None
        text = _guess(data)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"line {line} holds binary data (a zero byte). Give a CSV, TSV, Parquet or xlsx file."
        )
    return text


def _bare_utf16(data: bytes) -> str | None:
    """Without a mark, UTF-16 shows in the zero byte beside each digit."""
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _guess(data: bytes) -> str:
    from charset_normalizer import from_bytes

    lenient = data.decode("utf-8", "replace")
    if b"\0" in data:
        return lenient
    if len(re.findall("[^\0-\x7f]", lenient)) > 2 * lenient.count("\ufffd"):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise ValueError(f"it is UTF-8, except for a byte in line {line}. Correct it, or set --encoding.")
    # Only cells with a foreign byte carry evidence; thousands of digits would drown them.
    cells = [cell for cell in dict.fromkeys(re.split(rb"[,;\t\r\n]", data[:2_000_000])) if not cell.isascii()]
    sample = b" ".join(cells[:500])
    # Western text has its accents one or two at a time, among plain letters.
    western = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample)
    best = None if western else from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    encoding = best.encoding if best else "cp1252"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8, and its encoding is unclear. Set --encoding.") from None
    example = f", which gives {cells[0].decode(encoding, 'replace')[:40]!r}" if cells else ""
    warnings.warn(
        f"The file is not UTF-8 and was read as {encoding}{example}. If that is wrong, set --encoding.",
        stacklevel=2,
    )
    return text
