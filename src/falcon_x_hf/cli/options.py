"""Flags for the options that `TableSpec` and `Request` declare."""

import argparse
import re
from collections.abc import Callable, Collection
from typing import Any

from ..common.options import declared
from ..forecasting.request import TableRequest
from ..tables.level_names import LevelText
from ..tables.spec import ACROSS_SERIES, FROM_THE_PLAN, FileSpec, TableSpec

TABLE_OUTPUT = "a .csv, .tsv, .json, .jsonl, .parquet or .xlsx file (default: CSV on standard output)"
MODEL_HELP = "a checkpoint folder or Hub id (default: the bundled checkpoint)"


def count(text: str) -> int:
    """Parse a flag's value as a positive integer."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, found {text!r}")
    return int(text)


def _size(text: str) -> int:
    """Parse a size such as 500MB as a number of bytes."""
    match = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]+)?) ?([KMGT]?)B?", text.upper())
    if not match:
        raise argparse.ArgumentTypeError(f"must be a size such as 500MB or 8GB, found {text!r}")
    return int(float(match[1]) * 1000 ** " KMGT".index(match[2] or " "))


def _ways(words: list[str]) -> Any:
    """Parse --aggregate: one way for all columns, or COLUMN=HOW for each."""
    by_column = dict(word.rsplit("=", 1) for word in words if "=" in word)
    if len(words) > max(len(by_column), 1):
        raise ValueError("give one value, or COLUMN=VALUE for each column")
    return by_column or words[0]


def _thresholds(words: list[str]) -> Any:
    """Parse --threshold: one number for all targets, or TARGET=VALUE for each."""
    values = _ways(words)
    return {name: float(text) for name, text in values.items()} if isinstance(values, dict) else float(values)


def _bounds(words: list[str]) -> Any:
    """Parse --bounds: LOW HIGH, or TARGET LOW HIGH for each target. A side may be "none"."""
    if len(words) == 2:
        return tuple(None if word.lower() == "none" else float(word) for word in words)
    if len(words) % 3:
        raise ValueError("give LOW HIGH, or TARGET LOW HIGH for each target")
    return {words[start]: _bounds(words[start + 1 : start + 3]) for start in range(0, len(words), 3)}


def _steps(words: list[str]) -> Any:
    """Parse steps such as 3 or 0-6, for all series or each after ID=."""
    by_id: dict[str, list[int]] = {}
    for word in words:
        name, _, steps = word.rpartition("=")
        first, _, last = steps.partition("-")
        by_id.setdefault(name, []).extend(range(int(first), min(int(last or first), 1_000_000) + 1))
    return by_id[""] if list(by_id) == [""] else by_id


def _read_by(read: Callable[[list[str]], Any]) -> dict[str, Any]:
    """Arguments for a flag whose words together make one value."""

    class Read(argparse.Action):
        def __call__(self, parser: argparse.ArgumentParser, args: Any, words: Any, *_: object) -> None:  # type: ignore[override]
            try:
                setattr(args, self.dest, read(words))
            except ValueError as error:
                parser.error(f"{self.option_strings[0]} {' '.join(words)}: {error}")

    return {"action": Read}


_PARSING_BY_NAME: dict[str, Any] = {
    "max_bytes": {"type": _size},
    "aggregate": _read_by(_ways),
    "threshold": _read_by(_thresholds),
    "bounds": _read_by(_bounds),
    "aggregation_indices": _read_by(_steps),
    "hierarchy": {"type": LevelText},
}
_PARSING_BY_TYPE: dict[Any, Any] = {
    int: {"type": count},
    int | None: {"type": count},
    bool | None: {"action": argparse.BooleanOptionalAction},
}


def add_options(
    parser: argparse.ArgumentParser, title: str, *kinds: Any, without: Collection[str] = ()
) -> None:
    """Add a section with a flag for each option that the dataclasses `kinds` declare with one."""
    section = parser.add_argument_group(title)
    fields = declared(*kinds, without=without)
    horizons = (
        section.add_mutually_exclusive_group(required=True) if "prediction_length" in fields else section
    )
    for name, field in fields.items():
        flag = field.metadata["flag"]
        if not flag:
            continue
        parsing = field.metadata["parsing"] | _PARSING_BY_NAME.get(name, _PARSING_BY_TYPE.get(field.type, {}))
        help_text = field.metadata["help"].replace("%", "%%")
        group = section.add_mutually_exclusive_group() if name == "holidays" else section
        if name in ("prediction_length", "until"):
            group = horizons
        group.add_argument(flag, dest=name, default=None, help=help_text, **parsing)
        if name == "holidays":
            group.add_argument(
                "--no-holidays",
                dest=name,
                default=None,
                action="store_false",
                help="Use none, and guess none.",
            )


def given(args: argparse.Namespace, kind: Any) -> dict[str, Any]:
    """The options of `kind` whose flags were set."""
    values = {name: getattr(args, name, None) for name in declared(kind)}
    return {name: value for name, value in values.items() if value is not None}


def request_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options of `TableRequest` whose flags were set. --total sets two of them."""
    options = given(args, TableRequest)
    if args.quiet:
        options["progress"] = False
    words = options.get("aggregation")
    if words is not None:
        from ..common.aggregations import AGGREGATIONS  # with NumPy, which --help does without

        kinds = [word for word in words if word in AGGREGATIONS or "=" in word]
        periods = [int(word) if word.isdecimal() else word for word in words if word not in kinds]
        if len(periods) > 1 or (len(kinds) > 1 and not all("=" in word for word in kinds)):
            raise ValueError(
                f"--total takes one of {', '.join(AGGREGATIONS)}, or TARGET=WHAT for each target, and one "
                f"period; found {' '.join(words)}."
            )
        options["aggregation"] = _ways(kinds) if kinds else "sum"
        options["aggregation_freq"] = periods[0] if periods else None
    return options


def add_file_arguments(parser: argparse.ArgumentParser, future: bool = False, levels: bool = False) -> None:
    """Add FILE and the flags for reading it.

    A command that takes a `future` file learns from it which covariates are known. Only one with `levels`
    takes a hierarchy.
    """
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV, TSV, JSON or Parquet file or a workbook; - for standard input")
    parser.set_defaults(future=None)
    without = [] if levels else list(ACROSS_SERIES)
    if future:
        without += FROM_THE_PLAN
        add("--future", metavar="FILE", help="a table of covariates that are known for the horizon")
    add_options(parser, "reading (found by default)", TableSpec, FileSpec, without=without)


def add_output_arguments(parser: argparse.ArgumentParser, output_help: str = TABLE_OUTPUT) -> None:
    add = parser.add_argument
    add("--output", "-o", metavar="FILE", help=output_help)
    add("--plot", metavar="FILE", help="an .html report of all series, or a .png, .svg or .pdf of eight")
    add("--quiet", "-q", action="store_true", help="print only warnings and errors on standard error")


def add_model_arguments(parser: argparse.ArgumentParser, several: bool = False) -> None:
    """Add the flags that choose the model. With `several`, --model gives a list."""
    add = parser.add_argument_group("model").add_argument
    if several:
        to_compare = "Repeat it to compare models. NAME= alone is the bundled one"
        add("--model", action="append", metavar="[NAME=]PATH", help=f"{MODEL_HELP}. {to_compare}")
    else:
        add("--model", help=MODEL_HELP)
    add("--device", help="such as cpu or cuda:0")
    add("--dtype", choices=("float32", "bfloat16"), help="the network's precision; bfloat16 can be quicker")
