"""The options that say how to read a table, shared by the commands that take one."""

import argparse
import re
import sys
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..files.choosing import ChosenTable

STEP_OPTIONS = ("freq", "aggregate", "empty_steps", "partial_steps", "na_values", "date_format", "timezone")


def add_table_arguments(
    parser: argparse.ArgumentParser, *, future: bool = False, known: bool = False
) -> None:
    """Add FILE and its options; `future` adds --future, and `known` adds --known."""
    parser.add_argument(
        "file", metavar="FILE", help="a CSV, TSV or Parquet file or a workbook; - for standard input"
    )
    parser.set_defaults(future=None, known=[])
    add = parser.add_argument_group("columns (found by default)").add_argument
    add("--time", nargs="+", metavar="COLUMN", help="the time column, or its parts (date time; year month)")
    add("--id", nargs="*", action="extend", metavar="COLUMN", help="the columns that name a series")
    add("--target", nargs="+", action="extend", metavar="COLUMN", help="the columns to forecast, jointly")
    add(
        "--covariates",
        nargs="*",
        action="extend",
        metavar="COLUMN",
        help="columns whose past informs the forecast (default: the other numeric and boolean ones)",
    )
    if future:
        add("--future", metavar="FILE", help="a table of covariates that are known for the horizon")
    if known:
        add("--known", nargs="+", action="extend", metavar="COLUMN", help="covariates known in advance")
    add = parser.add_argument_group("reading (found by default)").add_argument
    add_step_arguments(add)
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: '.' or ','")
    add("--separator", metavar="MARK", help="the character between cells, or 'tab'")
    add("--encoding", help="the text encoding, such as cp1252")
    add("--sheet", help="the sheet of a workbook, or the file in a zip archive")
    add("--max-bytes", type=_size, metavar="SIZE", help="the limit on the file, unpacked (default: 2GB)")


def add_step_arguments(add: Callable[..., object]) -> None:
    """Add the `STEP_OPTIONS`, which say how rows become the steps of a series."""
    add("--freq", help="a pandas frequency such as 15min, h, D, B, W or MS, or an integer step")
    add(
        "--aggregate",
        nargs="+",
        action=_Aggregate,
        metavar="HOW",
        help="merge the rows of a step: mean, sum, median, min, max, first, last. With sum, covariates are "
        "averaged. To choose by column: units=sum rain=sum price=last",
    )
    add(
        "--empty-steps",
        choices=["missing", "zero"],
        help="what a step without a row is (default: zero in lists of sales, otherwise missing)",
    )
    add(
        "--partial-steps",
        choices=["missing", "keep"],
        default="missing",
        help="what the sum of an incomplete first or last step is (default: missing)",
    )
    add(
        "--na-values",
        nargs="*",
        action="extend",
        metavar="VALUE",
        help="what else means missing; with no value, far-off codes such as -999 are kept as data",
    )
    add(
        "--date-format",
        metavar="FORMAT",
        help="dmy, mdy, ymd, fiscal or a pattern such as %%d.%%m.%%Y; for numbers, excel, unix or steps",
    )
    add("--timezone", metavar="ZONE", help="the stamps' time zone, such as Europe/Berlin")


class _Aggregate(argparse.Action):
    """One way for all columns, or COLUMN=HOW for each."""

    def __call__(self, parser: argparse.ArgumentParser, args: Any, words: Any, *_: object) -> None:  # type: ignore[override]
        by_column = dict(word.rsplit("=", 1) for word in words if "=" in word)
        if len(words) > max(len(by_column), 1):
            parser.error(f"--aggregate takes one way, or COLUMN=HOW for each column; found {' '.join(words)}")
        args.aggregate = by_column or words[0]


def load_table(args: argparse.Namespace) -> "ChosenTable":
    """Read the table that the options describe, and say on standard error what was chosen."""
    from ..files.choosing import FILE_OPTIONS, choose_table

    table = choose_table(
        args.file,
        args.future,
        time=args.time,
        ids=args.id,
        targets=args.target,
        covariates=args.covariates,
        known=args.known,
        **{name: getattr(args, name) for name in (*STEP_OPTIONS, *FILE_OPTIONS)},
    )
    if not getattr(args, "quiet", False):
        print(_describe(table), file=sys.stderr)
    args.print_notes()
    return table


def _size(text: str) -> int:
    found = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]+)?) ?([KMGT]?)B?", text.upper())
    if not found:
        raise argparse.ArgumentTypeError(f"must be a size such as 500MB or 8GB, found {text!r}")
    return int(float(found[1]) * 1000 ** " KMGT".index(found[2] or " "))


def _with_reasons(ignored: dict[Hashable, str], most: int = 12) -> str:
    shown = [f"{name!r:.100} ({why})".removesuffix(" (text)") for name, why in list(ignored.items())[:most]]
    return ", ".join(shown) + (f" and {len(ignored) - most:,} more" if len(ignored) > most else "")


def _describe(table: "ChosenTable") -> str:
    import numpy as np

    from ..tables.column_values import listing

    series, columns = table.series, table.series.columns
    calendar, everyone = series.grid.calendar, np.arange(len(series))
    first = calendar.clock.show(series.grid.ticks(everyone, np.zeros_like(everyone)).min())
    last = calendar.clock.show(series.grid.ticks(everyone, series.lengths - 1).max())
    step = "frequency" if calendar.clock.unit else "integers with step"
    source = listing(table.time_source) or "the row order"
    missing = np.isnan(series.targets).sum()
    lines = {
        "time": f"{source}, {step} {calendar.name}, from {first} to {last}",
        "id": f"{listing(columns.ids)} ({len(series):,} series)" if columns.ids else "",
        "targets": listing(columns.targets)
        + (f" ({missing:,} of {series.targets.size:,} values missing)" if missing else ""),
        "past covariates": listing(name for name in columns.covariates if name not in columns.known),
        "known covariates": listing(columns.known),
        "ignored": _with_reasons(table.ignored),
    }
    return "\n".join(f"{role}: {text}" for role, text in lines.items() if text)
