"""What the commands that take a file all do: check the outputs, read the table, run the model and write."""

import argparse
import functools
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import loading
from ..files.atomic import atomic_path
from ..files.bounds import MAX_BYTES, Bounds
from ..files.choosing import read_file
from ..files.unpacking import copy_pipe
from ..files.writing import TABLE_SUFFIXES, check_output, write_table
from ..forecasting.forecaster import MakeForecaster
from ..tables.series import TablePanel
from ..tables.spec import FileSpec, TableSpec
from .options import given
from .summary import EffectsLine, describe_table

_LARGE_JOB = 1_000_000  # values of the targets: with fewer, bfloat16 saves under two seconds


def say(args: argparse.Namespace, text: object) -> None:
    """Print a text on standard error, unless it is empty or the command is quiet."""
    if str(text) and not args.quiet:
        print(text, file=sys.stderr)


def check_outputs(args: argparse.Namespace, *more_outputs: str | None, inputs: Sequence[str] = ()) -> None:
    """Refuse what can be refused before any table or model is loaded."""
    if (args.output, *more_outputs).count("-") > 1:
        raise ValueError("Only one table can go to standard output.")
    taken = [Path(name) for name in (args.file, args.future, *inputs) if name not in (None, "-")]
    tables = [(name, TABLE_SUFFIXES) for name in (args.output, *more_outputs) if name != "-"]
    for name, suffixes in (*tables, (args.plot, (".png", ".svg", ".pdf", ".html"))):
        if name is None:
            continue
        check_output(name, suffixes)
        if any(Path(name).resolve() == other.resolve() for other in taken):
            raise ValueError(
                f"Cannot write {name}: it is also an input or another output. Give another name."
            )
        taken.append(Path(name))


@contextmanager
def readable_twice(args: argparse.Namespace) -> Iterator[str]:
    """Yield the file's name, or that of a copy if it is standard input or a pipe."""
    if args.file != "-" and not Path(args.file).is_fifo():
        yield args.file
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "input")
        copy_pipe(args.file, copy, Bounds(args.max_bytes or MAX_BYTES))
        yield str(copy)


def load_table(args: argparse.Namespace, horizon: int | None = None, aggregation: Any = None) -> TablePanel:
    """Read the table that the options describe, for a request as in `TableSpec`, and say what was chosen."""
    spec = replace(TableSpec(**given(args, TableSpec)), target=args.target).for_request(horizon, aggregation)
    panel = read_file(args.file, spec, given(args, FileSpec), args.future)
    say(args, describe_table(panel))
    args.print_notes()
    return panel


def _chosen_dtype(args: argparse.Namespace, values: int) -> str | None:
    """The precision to load the model in, or None for the checkpoint's.

    Only the bundled model is switched to bfloat16 unasked: one that the user names keeps its forecasts.
    """
    if args.dtype or args.model or values < _LARGE_JOB:
        return args.dtype
    import torch

    from ..training.precision import has_fast_bf16

    on_cpu = args.device == "cpu" if args.device else not torch.accelerator.is_available()
    if not (on_cpu and has_fast_bf16(on_cpu=True)):
        return None
    say(args, "precision: bfloat16, for speed on a large table (or set --dtype float32)")
    return "bfloat16"


@contextmanager
def forecasting(args: argparse.Namespace, panel: TablePanel) -> Iterator[MakeForecaster]:
    """Yield the maker of the command's forecasters. Afterwards, say what the in-context stage used."""
    line = EffectsLine(bool(args.holidays))

    @functools.cache  # on the first call, so that a bad request need not wait for it
    def load() -> Any:
        dtype = _chosen_dtype(args, panel.targets.size)
        return loading.load_pipeline(args.model, device=args.device or None, dtype=dtype)

    yield lambda request: replace(load().forecaster(request), observe=line.add)
    say(args, line)


def write_outputs(
    args: argparse.Namespace, tables: dict[str, Any], plot: Callable[[Path], object] | None = None
) -> None:
    """Write `tables` (by name, "-" for standard output) and the plot. If one file fails, none appears."""
    files = [name for name in tables if name != "-"]
    with ExitStack() as pending:
        for name in files:
            write_table(tables[name], pending.enter_context(atomic_path(name)))
        if plot and args.plot:
            plot(pending.enter_context(atomic_path(args.plot)))
            files.append(args.plot)
    if "-" in tables:
        write_table(tables["-"], "-")
    args.print_notes()
    if files:
        say(args, f"wrote {', '.join(files)}")
