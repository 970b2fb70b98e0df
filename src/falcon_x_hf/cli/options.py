"""Flags for the options that `TableSpec` and `Request` declare."""

import argparse
import re
from collections.abc import Callable, Collection
from typing import Any

from ..common.options import declared
from ..forecasting.request import TableRequest
from ..tables.level_names import LevelText
from ..tables.spec import ACROSS_SERIES, FileSpec, TableSpec

TABLE_OUTPUT = "a .csv, .tsv, .json, .jsonl, .parquet or .xlsx file (default: CSV on standard output)"
MODEL_HELP = "a checkpoint folder or Hub id (default: the bundled checkpoint)"


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, found {text!r}")
    return int(text)


def _size(text: str) -> int:
    found = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]+)?) ?([KMGT]?)B?", text.upper())
    if not found:
        raise argparse.ArgumentTypeError(f"must be a size such as 500MB or 8GB, found {text!r}")
    return int(float(found[1]) * 1000 ** " KMGT".index(found[2] or " "))


def _ways(words: list[str]) -> Any:
    by_column = dict(word.rsplit("=", 1) for word in words if "=" in word)
    if len(words) > max(len(by_column), 1):
        raise ValueError("give one way, or COLUMN=HOW for each column")
    return by_column or words[0]


def _bounds(words: list[str]) -> Any:
    """LOW HIGH, or TARGET LOW HIGH for each target. A side may be "none"."""
    if len(words) == 2:
        return tuple(None if word.lower() == "none" else float(word) for word in words)
    if len(words) % 3:
        raise ValueError("give LOW HIGH, or TARGET LOW HIGH for each target")
    return {words[at]: _bounds(words[at + 1 : at + 3]) for at in range(0, len(words), 3)}


def _steps(words: list[str]) -> Any:
    """Steps such as 3 or 0-6, for all series or each after ID=."""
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
    section = parser.add_argument_group(title)
    for name, each in declared(*kinds, without=without).items():
        if flag := each.metadata["flag"]:
            parsing = each.metadata["parsing"] | _PARSING_BY_NAME.get(
                name, _PARSING_BY_TYPE.get(each.type, {})
            )
            group = section.add_mutually_exclusive_group() if name == "holidays" else section
            group.add_argument(
                flag, dest=name, default=None, help=each.metadata["help"].replace("%", "%%"), **parsing
            )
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
    return {name: value for name in declared(kind) if (value := getattr(args, name, None)) is not None}


def request_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those of `TableRequest`, of which --total sets two."""
    options = given(args, TableRequest)
    if args.quiet:
        options["progress"] = False
    if (words := options.get("aggregation")) is not None:
        kinds = [word for word in words if word in ("sum", "max", "min")]
        periods = [int(word) if word.isdecimal() else word for word in words if word not in kinds]
        if len(kinds) > 1 or len(periods) > 1:
            raise ValueError(
                f"--total takes one of sum, max and min, and one period; found {' '.join(words)}."
            )
        options |= {"aggregation": (*kinds, "sum")[0], "aggregation_freq": (*periods, None)[0]}
    return options


def add_file_arguments(parser: argparse.ArgumentParser, future: bool = False, levels: bool = False) -> None:
    """FILE and how to read it. With a `future` file, that says which covariates are known."""
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV, TSV, JSON or Parquet file or a workbook; - for standard input")
    parser.set_defaults(future=None)
    if future:
        add("--future", metavar="FILE", help="a table of covariates that are known for the horizon")
    without = ("known_covariates",) * future + ACROSS_SERIES * (not levels)
    add_options(parser, "reading (found by default)", TableSpec, FileSpec, without=without)


def add_output_arguments(parser: argparse.ArgumentParser, output_help: str = TABLE_OUTPUT) -> None:
    add = parser.add_argument
    add("--output", "-o", metavar="FILE", help=output_help)
    add("--plot", metavar="FILE", help="an .html report of all series, or a .png, .svg or .pdf of eight")
    add("--quiet", "-q", action="store_true", help="print only warnings and errors on standard error")


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add("--model", help=MODEL_HELP)
    add("--device", help="such as cpu or cuda:0")
    add("--dtype", choices=("float32", "bfloat16"), help="the network's precision; bfloat16 can be quicker")
