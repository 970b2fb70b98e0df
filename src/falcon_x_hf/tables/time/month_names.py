"""The month names of the common languages, from Babel."""

from __future__ import annotations

import functools
import importlib
import re
import unicodedata
from collections.abc import Collection

ENGLISH = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Where two languages give all of a column's names different months, the earlier one wins.
_LANGUAGES = "en de de_AT fr es pt it nl pl cs sv da nb fi tr ru uk ro hu el id"
_USUAL = {"mrz": 3, "maerz": 3, "sept": 9, "setiembre": 9}  # spreadsheets write these, and Babel does not


def _folded(name: str) -> str:
    """A name without case, accents and points. In capitals, the Turkish dotless i is an ordinary I."""
    return re.sub(
        "[\u0300-\u036f.]", "", unicodedata.normalize("NFKD", name.casefold().replace("\u0131", "i"))
    )


@functools.cache
def _months(language: str) -> dict[str, int]:
    try:
        dates = importlib.import_module("babel.dates")
    except ImportError:  # a checkpoint's code can run where only Transformers and pandas are installed
        return {name: number for number, name in enumerate(ENGLISH, 1)}
    names = {
        _folded(name): number
        for width in ("wide", "abbreviated")
        for context in ("format", "stand-alone")
        for number, name in dates.get_month_names(width, context, language).items()
    }
    starts = {(name[:3], number) for name, number in names.items()}
    short = {start: number for start, number in starts if sum(start == other for other, _ in starts) == 1}
    return _USUAL | short | names


def month_numbers(names: Collection[str]) -> dict[str, int]:
    """The month of each name, in the language that knows the most of them. Others are left out."""
    folded = {name: _folded(name) for name in names}
    best: dict[str, int] = {}
    for language in _LANGUAGES.split():
        if len(best) == len(folded):
            break
        months = _months(language)
        known = {name: months[key] for name, key in folded.items() if key in months}
        best = max(best, known, key=len)
    return best
