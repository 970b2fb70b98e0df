"""Forecast time series with Falcon-X."""

import argparse
import contextlib
import importlib
import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import NoReturn

from ..common.notes import collecting_notes
from ..common.termination import Terminated, unwinding_on_termination
from .wording import in_command_terms

# Modules of this package, each with `add_arguments(parser)`, `run(args)` and its help as its docstring.
COMMANDS = (
    "forecast",
    "forecast_dask",
    "backtest",
    "score",
    "anomalies",
    "fill",
    "serve",
    "finetune",
    "benchmark",
    "pretrain",
    "export",
)

_OUT_OF_MEMORY = (
    "This machine has too little memory for the request. Give fewer series or columns, set --horizon or "
    "--batch-size lower, or use falcon-x forecast-dask."
)


class _UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _UsageError(f"{message} (see '{self.prog} --help')")


def _parse(words: list[str]) -> argparse.Namespace:
    parser = build_parser()
    try:
        return parser.parse_args(words)
    except _UsageError:
        # An option that takes a list also takes the file behind it, as in `--target wind FILE`.
        for position in range(len(words) - 1, 1, -1):
            word = words[position]
            ends_list = position + 1 == len(words) or words[position + 1].startswith("-")
            if ends_list and (word == "-" or os.path.exists(word) or re.search(r"[/*]|\.[a-z]\w+$", word)):
                with contextlib.suppress(_UsageError):
                    return parser.parse_args([words[0], word, *words[1:position], *words[position + 1 :]])
        raise


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands. Building it imports nothing heavy."""
    parser = _Parser(prog="falcon-x", description=__doc__)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"{__package__}.{name}")
        summary = (module.__doc__ or "").strip()
        command = commands.add_parser(
            name.replace("_", "-"),
            help=summary.partition("\n")[0],
            description=summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.add_argument(
            "--import", dest="module", help="a Python module to import first, for a model's subclass"
        )
        command.add_argument("--traceback", action="store_true", help="show where an error was raised")
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code: 0, 1 for an error, 2 for wrong usage."""
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
    except _UsageError as error:
        print(f"falcon-x: error: {error}", file=sys.stderr)
        return 2
    except SystemExit as stop:
        return int(stop.code or 0)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(encoding="utf-8")  # a table's text need not fit the locale
    try:
        with unwinding_on_termination(), warnings.catch_warnings(), collecting_notes() as notes:
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            args.print_notes = _printer(notes, getattr(args, "quiet", False))
            if args.module:
                _import_users_module(args.module)
            code = args.run(args)
            args.print_notes()
        sys.stdout.flush()
        return int(code or 0)
    except KeyboardInterrupt:
        _report("error", "interrupted")
        return 130
    except Terminated as stop:
        _report("error", "terminated")
        return int(stop.code or 1)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Keep Python's flush at exit from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if args.traceback:
            raise
        if isinstance(error, MemoryError):
            _report("error", _OUT_OF_MEMORY)
            return 1
        expected = isinstance(error, ValueError | OSError | ImportError) and str(error)
        _report("error", error if expected else f"{type(error).__name__}: {error} (--traceback shows where)")
        return 1


def _import_users_module(name: str) -> None:
    """Import a module that is installed, or else in the current folder."""
    sys.path.append(os.getcwd())
    try:
        importlib.import_module(name.removesuffix(".py"))
    finally:
        sys.path.remove(os.getcwd())


def _printer(notes: list[str], quiet: bool) -> Callable[[], None]:
    """A function that prints the notes that have come since its last call."""
    printed = 0

    def print_notes() -> None:
        nonlocal printed
        for line in () if quiet else notes[printed:]:
            print(in_command_terms(line), file=sys.stderr)
        printed = len(notes)

    return print_notes


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"falcon-x {version('falcon-x-hf')}")
        parser.exit()


def _report(kind: str, message: object) -> None:
    print(f"falcon-x: {kind}: {in_command_terms(message)}", file=sys.stderr)
