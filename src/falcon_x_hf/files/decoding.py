"""Bytes to text, in whichever encoding they were saved."""

import codecs
import re
import warnings
from itertools import pairwise

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "big5", "cp949")
# The code pages of the Latin script, the commonest first, and the letters that each of their languages adds.
_ALPHABETS = {
    "cp1252": "äöüßé àâæçéèêëîïôœùûüÿ áéíóúüñªº áàâãçéêíóôõúªº àèéìíòóùúïç åäöæøéšž áéíóúýðþæö",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ äöüß",
    "cp1254": "çğ\u0131öşüâîûİ",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž äöõüšž",
}
_WORD = re.compile(r"[^\0-@\[-`{-\x7f\xa0\xab\xb0\xb4\xb5\xb7\xbb\u2013-\u2026]+")
_MISSPELLED = re.compile("ñ(?![aeiouáéíóú])|^[ðý]|[ðþý].*[çü]|[çü].*[ðþý]")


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
        text = _guess(data, error.start)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"line {line} holds binary data (a zero byte). Give a CSV, TSV or Parquet file, or a workbook."
        )
    return text


def _bare_utf16(data: bytes) -> str | None:
    """Without a mark, UTF-16 shows in the zero byte beside each digit."""
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _guess(data: bytes, first_foreign: int) -> str:
    from charset_normalizer import from_bytes

    lenient = data.decode("utf-8", "replace")
    if b"\0" in data:
        return lenient
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 2 * lenient.count("\ufffd"):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise ValueError(f"it is UTF-8, except for a byte in line {line}. Correct it, or set --encoding.")
    start = data.rfind(b"\n", 0, first_foreign) + 1
    # Only cells with a foreign byte carry evidence; thousands of digits would drown them.
    cells = [
        cell
        for cell in dict.fromkeys(re.split(rb"[,;\t\r\n]", data[start : start + 2_000_000]))
        if not cell.isascii()
    ]
    sample = b" ".join(cells[:500])[:50_000]
    # Latin text has its accents one or two at a time, among plain letters.
    in_runs = re.search(rb"[\x80-\xff]{3}", sample)
    encoding = min(_ALPHABETS, key=lambda page: _share_of_odd_words(sample, page))
    plain_letters = len(re.findall(rb"[A-Za-z]", sample)) >= len(re.findall(rb"[\x80-\xff]", sample))
    odd = _share_of_odd_words(sample, encoding)
    if odd > 1 or (in_runs and (odd > 0.2 or not plain_letters)):
        best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
        encoding = best.encoding if best else encoding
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


def _share_of_odd_words(sample: bytes, code_page: str) -> float:
    """The share of the accented words that no language of a code page could have; 2 if it cannot decode."""
    try:
        words = [word for word in _WORD.findall(sample.decode(code_page)) if not word.isascii()]
    except UnicodeDecodeError:
        return 2
    alphabets = [set(letters + letters.upper()) for letters in _ALPHABETS[code_page].split()]

    def is_odd(word: str) -> bool:
        word = re.sub("^[£¥€©±]$|(?<=[mM])[²³]$|[€®™²]$", "", word)  # signs that are not meant as letters
        foreign = {letter for letter in word if not letter.isascii()}
        cased = any(a.islower() and b.isupper() and b in foreign for a, b in pairwise(word))
        misspelled = _MISSPELLED.search(word[:50].lower())
        return bool(cased or misspelled or not any(foreign <= letters for letters in alphabets))

    return sum(map(is_odd, words)) / max(len(words), 1)
