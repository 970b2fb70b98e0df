"""Settles a column's decimal mark, which in 1.234 or 1,234 alone could be either."""

from collections.abc import Callable

import numpy as np

from ...common.notes import note
from ...common.questions import AmbiguousInput
from .readings import OTHER_MARK, Readings


def valid_marks(column: Readings) -> list[str]:
    """The marks that can read all of a column's filled cells."""
    return [mark for mark, values in column.values.items() if not np.isnan(values).any()]


def shown_marks(column: Readings) -> set[tuple[str, bool]]:
    """The mark that alone can read the column, if any, and whether it is seen with three decimals."""
    marks = valid_marks(column)
    if len(marks) != 1:
        return set()
    hundredths = 100 * np.nan_to_num(column.values[marks[0]]).clip(-1e9, 1e9)
    return {(marks[0], bool((np.abs(hundredths - hundredths.round()) > 0.01).any()))}


def decimal_mark(
    column: Readings,
    where: Callable[[int], str],
    stated: str | None,
    shown: set[tuple[str, bool]],
    separator: str,
    suggests_commas: bool,
) -> str:
    """The decimal mark of a column that at least one mark can read, or a question.

    `where` describes one of its cells, `stated` is the user's choice, and `shown` holds the `shown_marks` of
    the file's other columns.
    """
    valid = valid_marks(column)
    marked = column.has_mark["."] | column.has_mark[","]
    if not marked.any() or stated in valid:
        return stated or valid[0]
    first = int(marked.argmax())

    def announced(mark: str, reason: str) -> str:
        advice = "" if len(valid) == 1 else f"; if that is wrong, set --decimal {OTHER_MARK[mark]!r}"
        role = "decimal" if column.has_mark[mark][first] else "thousands"
        note("numbers", f"read the mark of {where(first)} as a {role} mark, {reason}{advice}")
        return mark

    if len(valid) == 1:
        return (
            announced(valid[0], f"since --decimal {stated!r} cannot read the column") if stated else valid[0]
        )
    seen = "," if column.has_mark[","].any() else "."
    if _fit_as_thousands(column.values[seen], marked):
        return announced(OTHER_MARK[seen], "which fits the column's other numbers")
    usual = seen == "." and not suggests_commas
    if len({mark for mark, _ in shown}) == 1:
        mark = next(iter(shown))[0]
        if (mark == "." and not suggests_commas) or (mark == seen and (mark, True) in shown):
            return mark
        # Among commas, "1,200" is far more often a thousand, whatever another column does.
        if not mark == seen == separator:
            return announced(mark, "as in the other columns")
    elif usual:
        return "."
    elif separator == ",":
        return announced(".", "as is usual among commas")
    raise AmbiguousInput(
        f"{where(first)} may have a decimal or a thousands mark, and no other number of the column settles "
        "it. Which number is it?",
        "decimal",
        {
            mark: f"It is {column.values[mark][first]:.15g}, and the mark parts the "
            + ("decimals." if column.has_mark[mark][first] else "thousands.")
            for mark in (",." if suggests_commas else ".,")
        },
    )


def _fit_as_thousands(as_decimals: np.ndarray, marked: np.ndarray) -> bool:
    """Whether the numbers without a mark lie just below those with one, as in 980, 1.020, 990."""
    sizes = np.abs(as_decimals)
    bare = sizes[~marked & (sizes > 0)]
    return bool(len(bare) and bare.max() < 1000 and np.median(bare) > 1000**0.5 * np.median(sizes[marked]))
