"""Columns of text as numbers, whichever decimal and thousands marks they use."""

import re
import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

# Missing only in a column of numbers: as an id, NA is Namibia.
MISSING = frozenset(
    {
        "",
        "-",
        "--",
        "\u2013",
        "\u2014",
        ".",
        "..",
        "...",
        ":",
        "?",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "null",
        "none",
        "nil",
    }
    | {
        "<na>",
        "\\n",
        "missing",
        "#n/a",
        "#na",
        "#nv",
        "#div/0!",
        "#value!",
        "#ref!",
        "#num!",
        "#null!",
        "#name?",
    }
)
_CURRENCY = "(?:[A-Z]{0,2}\\$|[€£¥₹₩₽₺₪]|(?:USD|EUR|GBP|CHF|JPY|CNY) )"
# Applied in order, they leave a sign, digits, points and commas.
_TIDY = (
    ("[\u00a0\u202f\u2009]", " "),
    ("[\u2212\u2013]", "-"),
    (r"^\((.+)\)$", r"-\1"),
    (f"^([-+]?) *{_CURRENCY} *", r"\1"),
    (f" *(?:%|{_CURRENCY}|USD|EUR|GBP|CHF|JPY|CNY|kr|zł)$", ""),
    (r"^\((.+)\)$", r"-\1"),
    (r"^([\d.,' ]+)-$", r"-\1"),
    ("(\\d)[ '\u2019](\\d{3})\\b", r"\1\2"),
    ("(\\d)[ '\u2019](\\d{3})\\b", r"\1\2"),
    (r"^\+", ""),
)
_NUMBER = (
    r"(?:-?(?:\d+POINT?\d*|POINT\d+)(?:[eE][-+]?\d+)?|-?[iI]nf(?:inity)?"
    r"|-?[1-9]\d{0,2}(?:GROUP\d{2,3})*GROUP\d{3}(?:POINT\d*)?)"
)
_SPELLING = {
    point: _NUMBER.replace("POINT", f"[{point}]").replace("GROUP", f"[{group}]")
    for point, group in ((".", ","), (",", "."))
}
_INTEGER = r"(?:0|-?[1-9]\d{0,17})"


def looks_like_number(text: str) -> bool:
    for pattern, replacement in _TIDY:
        text = re.sub(pattern, replacement, text)
    return any(re.fullmatch(spelling, text) for spelling in _SPELLING.values())


def type_columns(
    cells: pd.DataFrame, separator: str, decimal: str | None, labels: Collection[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Turn each column into numbers or booleans if all its cells are; `labels` keep their spelling.

    Also returns, for each column that is mostly numbers and stayed text, what is wrong with it. That
    matters only if the column is used.
    """
    columns: dict[str, pd.Series] = {}
    numeric: dict[str, tuple[pd.Series, dict[str, pd.Series]]] = {}
    for name in cells.columns:
        column = cells[name]
        columns[name] = column.mask(column == "")
        if column.str.fullmatch(_INTEGER).all():
            columns[name] = column.astype("int64[pyarrow]").astype(np.int64)
        elif name not in labels:
            lower = column.str.lower()
            present = _without_unit(column[~lower.isin(MISSING)])
            if len(present) and lower[present.index].isin(("true", "false")).all():
                columns[name] = (lower == "true").astype("boolean").mask(lower.isin(MISSING))
            elif not _are_codes(present) and _mostly_numbers(present):
                numeric[name] = _tidy(present)

    # One column that is valid with only one decimal mark settles the mark for those valid with both.
    shown = {
        mark for _, fits in numeric.values() for mark in ".," if [m for m in fits if fits[m].all()] == [mark]
    }
    problems = {}
    for name, (tidy, fits) in numeric.items():
        try:
            mark = _decimal_mark(cells[name], tidy, fits, decimal, shown, separator)
        except ValueError as problem:
            problems[name] = str(problem)
            continue
        digits = tidy.str.replace("," if mark == "." else ".", "", regex=False).str.replace(
            ",", ".", regex=False
        )
        columns[name] = digits.astype("float64[pyarrow]").astype(np.float64).reindex(cells.index)
    return pd.DataFrame(columns), problems


def _without_unit(present: pd.Series) -> pd.Series:
    """Drop a unit that follows the number in every cell, as in 12 kg. Mixed units are no numbers."""
    found = re.fullmatch(r".*\d((?:\s[^\W\d]|\s?°)\S{0,8})", present.iloc[0]) if len(present) else None
    if not found or not present.str.endswith(found[1]).all():
        return present
    return present.str.removesuffix(found[1])


def _are_codes(present: pd.Series) -> bool:
    """Whether digits spell ids such as 007, or ones too long for a float."""
    return bool(present.str.fullmatch(r"\d+").all() and present.str.fullmatch(r"0\d+|\d{19,}").any())


def _mostly_numbers(present: pd.Series) -> bool:
    sample = present.iloc[:: max(1, len(present) // 50)]
    return 2 * sum(map(looks_like_number, sample)) > len(sample) or not len(sample)


def _tidy(present: pd.Series) -> tuple[pd.Series, dict[str, pd.Series]]:
    """The cells without ornament, and which of them each decimal mark can read."""
    if not present.str.fullmatch(r"-?[\d.,]+(?:[eE][-+]?\d+)?").all():
        for pattern, replacement in _TIDY:
            present = present.str.replace(pattern, replacement, regex=True)
    return present, {mark: present.str.fullmatch(spelling) for mark, spelling in _SPELLING.items()}


def _decimal_mark(
    column: pd.Series,
    tidy: pd.Series,
    fits: dict[str, pd.Series],
    decimal: str | None,
    shown: set[str],
    separator: str,
) -> str:
    marks = [decimal] if decimal else [".", ","]
    valid = [mark for mark in marks if fits[mark].all()]
    if not valid:
        mark = max(marks, key=lambda mark: fits[mark].sum())
        row = fits[mark].idxmin()
        raise ValueError(
            f"The column {column.name!r} holds numbers with the decimal mark {mark!r}, but row {row} has "
            f"{column[row]!r}. Correct it, or leave it empty if it is missing."
        )
    marked = tidy[tidy.str.contains("[.,]")] if len(valid) > 1 else tidy[:0]
    if marked.empty:
        return valid[0]
    if len(shown) == 1:
        return next(iter(shown))
    row, has_comma = marked.index[0], marked.str.contains(",", regex=False).any()
    if not has_comma and separator != ";":
        return "."
    if separator == ",":
        warnings.warn(
            f"Read the comma in {column[row]!r} (column {column.name!r}) as a thousands mark. If it is a "
            "decimal comma, set --decimal ','.",
            stacklevel=2,
        )
        return "."
    raise ValueError(
        f"{column[row]!r} in row {row} of the column {column.name!r} may have a decimal or a thousands mark, "
        "and no other number settles it. Set --decimal '.' or --decimal ','."
    )
