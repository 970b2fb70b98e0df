"""Amounts that only their whole column shows to be numbers: 215.1K, Rs 1,200.50, or an odd sign before each.

A wrong guess at the encoding turns £ into a letter of another script. No number may depend on that.
"""

import re
import unicodedata
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...tables.roles.unit_columns import CURRENCY_CODES
from ..cells import TEXT, matching
from .readings import SAME_UNIT, SIGN, Readings, distinct_texts

# Any character beyond ASCII, unless it is a digit, a space, a dash or a bound.
_ODD = r"[^\x00-\x7f\p{Nd}\pZ\p{Pd}\x{2212}\x{d7}\x{2019}≤≥≈±]"
_WORD = rf"(?:[A-Za-z$]|{_ODD}){{1,4}}\.?"
_AMOUNT = (
    rf"^(?P<sign>[-+(\x{{2212}}\x{{2013}}]?)(?P<before>(?:{_WORD})?)\pZ?"
    r"(?P<number>[-(\x{2212}\x{2013}]?\d(?:[\d.,'\x{2019}\pZ]*\d)?\)?)"
    rf"\pZ?(?P<after>(?:{_WORD}(?:\pZ{_WORD})?)?)(?P<close>\)?)$"
)
# Likewise, without East Asian words: 12月 is a month. Ranges compile far sooner than Unicode's classes.
_ODD_SIGN = r"[\x{80}-\x{9f}\x{a1}-\x{1fff}\x{2016}-\x{2211}\x{2213}-\x{2e7f}\x{ff61}-\x{fffd}]"
# What passes for a number while the table is looked for. With one digit, it is more often a column's name.
LIKELY_AMOUNT = (
    rf"-?(?:{_ODD_SIGN}{{1,2}} ?\d[\d.,]*\d|\d[\d.,]*\d ?{_ODD_SIGN}{{1,2}}|[\d.,]*\d[.,]\d+[KMBk])"
)
ACCOUNTING_ZERO = rf"(?:\$|{_ODD_SIGN})[ \x{{a0}}]*-|-[ \x{{a0}}]*(?:\$|{_ODD_SIGN})"  # a spreadsheet's "$ -"
_SCALES = {"K": 1e3, "k": 1e3, "M": 1e6, "mn": 1e6, "B": 1e9, "bn": 1e9, "m": 1e6, "T": 1e12}
_ALSO_UNITS = ("m", "T", "B")  # metres, tonnes and bytes, unless the column has a currency or other scales
# In Windows, DOS and Mac files from Western Europe.
_CURRENCY_BYTES = b"\x80\x9c\xa3\xa4\xa5\xdb"
_DASH_BYTES = b"\x96\x97"
_CURRENCY_WORD = rf"{CURRENCY_CODES.upper()}|(?:Rs|Rp|kr|Kč|Ft|lei)\.?"
_FEW_LABELS = 12


def read_amounts(text: pa.Array, rows: int, guessed_encoding: str | None) -> Readings | None:
    """The readings of a column's distinct texts, which fill `rows` cells. None if they are no amounts."""
    grouped = pc.replace_substring_regex(text, rf"(\d){_ODD}(\d{{3}})\b", r"\1 \2")
    grouped = pc.replace_substring_regex(grouped, rf"(\d){_ODD}(\d{{3}})\b", r"\1 \2")  # matches overlap
    matches = pc.extract_regex(grouped, _AMOUNT)
    if 2 * matches.null_count >= len(text):
        return None
    sign, before, number, after, close = [field.fill_null("") for field in matches.flatten()]
    readings = Readings.of(pc.binary_join_element_wise(sign, number, close, pa.scalar("", TEXT)))
    sizes = np.abs(np.fmin(readings.values["."], readings.values[","]))
    has_mark = readings.has_mark["."] | readings.has_mark[","] | matching(number, r".*\d\D\d{3}.*")
    are_few = len(text) <= min(_FEW_LABELS, rows / 2)

    affixes, codes = distinct_texts(pc.binary_join_element_wise(before, after, pa.scalar("|", TEXT)))
    pairs = [affix.split("|") for affix in affixes.to_pylist()]
    pair_scales, pair_units = _scales_and_units(pairs, has_mark.any())
    scales = np.array(pair_scales)[codes]
    units = np.array(pair_units)[codes]
    is_scaled = scales > 1
    if is_scaled.any() and not (units != "").any():
        # 5K and 10K are races, and a lone 12B among numbers near 120 is a slip.
        largest_plain = np.nanmax(sizes[~is_scaled], initial=0)
        is_slip = is_scaled.mean() < 0.5 and not (sizes * scales)[is_scaled].min() <= 100 * largest_plain
        if is_slip or (are_few and not has_mark.any()):
            return None

    signs = _as_decoded(_CURRENCY_BYTES, guessed_encoding)
    dashes = _as_decoded(_DASH_BYTES, guessed_encoding)
    names = set(units.tolist()) - {""}
    unsure = [unit for unit in names if not _is_currency(unit, signs)]
    is_faulty = np.isin(units, [unit for unit in names if set(unit) & dashes])
    if unsure:
        prefixes = {prefix for prefix, _ in pairs if prefix and prefix.isascii()}
        if not _are_amounts(unsure, prefixes, number, has_mark, are_few) or np.mean(units != "") <= 0.5:
            return None
        is_faulty |= (units == "") & (sizes > 0)
    values = {
        mark: np.where(is_faulty, np.nan, np.where(is_scaled, (unscaled * scales).round(6), unscaled))
        for mark, unscaled in readings.values.items()
    }
    return replace(readings, values=values, units=units.astype(object), abbreviated=is_scaled)


def _are_amounts(
    units: list[str], prefixes: set[str], numbers: pa.Array, has_mark: np.ndarray, are_few: bool
) -> bool:
    """Whether numbers beside `units` that are no known currency signs are amounts, rather than labels."""
    if not are_few and all(re.fullmatch(_CURRENCY_WORD, unit) for unit in units):  # unlike RON 95
        return True
    if prefixes:
        has_cents = matching(numbers, r".*\d(?:[.,]\d\d|\D\d{3})\)?")
        is_code = any(len(prefix) == 1 and prefix not in "R$" for prefix in prefixes)  # E11.65
        return bool(has_cents.mean() > 0.5 and not is_code)
    is_odd = not any(unit.isascii() for unit in units)
    return bool(has_mark.mean() > 0.5 and (is_odd or not are_few))


def _scales_and_units(affixes: list[list[str]], has_marks: bool) -> tuple[list[float], list[str]]:
    """The factor and the unit that each pair of a prefix and a suffix stands for."""
    matches = [re.fullmatch(rf"({'|'.join(_SCALES)})\s?{SIGN}?", suffix) for _, suffix in affixes]
    letters = {match[1] for match in matches if match}
    is_money = any(re.fullmatch(SIGN, prefix) for prefix, _ in affixes)
    are_scales = is_money or not letters <= set(_ALSO_UNITS) or (letters == {"B"} and has_marks)
    scales = []
    units = []
    for (prefix, suffix), match in zip(affixes, matches, strict=True):
        scaled = match if are_scales else None
        unit = prefix + ((scaled["unit"] or "") if scaled else suffix)
        scales.append(_SCALES[scaled[1]] if scaled else 1.0)
        units.append(SAME_UNIT.get(unit, unit))
    return scales, units


def _as_decoded(codes: bytes, encoding: str | None) -> set[str]:
    """The characters that these bytes have become in a guessed encoding."""
    return {bytes([code]).decode(encoding, "ignore") for code in codes} if encoding else set()


def _is_currency(unit: str, lookalikes: set[str]) -> bool:
    others = {*lookalikes, *"\ufffd円元원"}  # the first is what a failed conversion leaves
    is_sign = any(unicodedata.category(letter) == "Sc" or letter in others for letter in unit)
    return is_sign or bool(re.fullmatch(SIGN, unit))
