"""The model options and the outputs that `forecast` and `backtest` share."""

import argparse
import functools
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any


def add_forecast_arguments(parser: argparse.ArgumentParser, output_help: str) -> None:
    add = parser.add_argument
    add("--horizon", type=count, required=True, metavar="H", help="the number of steps to forecast")
    add("--output", "-o", metavar="FILE", help=output_help)
    add("--plot", metavar="FILE", help="draw the first eight variates to a .png, .svg or .pdf file")
    add("--quantiles", type=float, nargs="+", metavar="LEVEL", help="the levels (default: 0.1 0.2 ... 0.9)")
    add("--quiet", "-q", action="store_true", help="print only warnings and errors on standard error")
    add_model_arguments(parser)


def add_model_arguments(parser: argparse.ArgumentParser, cross_learning: bool = True) -> None:
    add = parser.add_argument_group("model").add_argument
    add("--model", help="a checkpoint folder or Hub id (default: the bundled checkpoint)")
    add("--device", help="such as cpu or cuda:0")
    add("--batch-size", type=count, metavar="N", help="variates in a pass; lower it to save memory")
    add("--context-length", type=count, metavar="N", help="use only the last N steps of each series")
    if cross_learning:
        add("--cross-learning", action="store_true", help="let the series inform each other")
    add("--separate-variates", action="store_true", help="forecast each target on its own")
    add("--allow-negative", action="store_true", help="no floor at zero for series without a negative value")


def check_request(args: argparse.Namespace, *more_outputs: str | None) -> None:
    """Refuse what can be refused before any table or model is loaded."""
    from ..files.writing import TABLE_SUFFIXES, check_output
    from ..limits import check_horizon, check_levels

    check_horizon(args.horizon)
    check_levels(args.quantiles)
    taken = [Path(name) for name in (args.file, args.future) if name not in (None, "-")]
    tables = [(name, TABLE_SUFFIXES) for name in (args.output, *more_outputs) if name != "-"]
    for name, suffixes in (*tables, (args.plot, (".png", ".svg", ".pdf"))):
        if name is None:
            continue
        check_output(name, suffixes)
        if any(Path(name).resolve() == other.resolve() for other in taken):
            raise ValueError(
                f"Cannot write {name}: it is also an input or another output. Give another name."
            )
        taken.append(Path(name))


def late_pipeline(args: argparse.Namespace) -> Callable[..., Any]:
    """The pipeline with the command's options. It loads on its first call: a bad request need not wait."""
    load = functools.cache(lambda: load_model(args))

    def forecast(entities: list[dict[str, Any]], **request: Any) -> Any:
        pipe, options = load()
        return pipe(entities, **request | options)

    return forecast


def load_model(args: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """The pipeline, and the options to call it with."""
    from .. import loading

    if args.device:
        from ..devices import check_device

        check_device(args.device)
    options = {
        "batch_size": args.batch_size,
        "context_length": args.context_length,
        "cross_learning": args.cross_learning or None,
        "separate_variates": args.separate_variates or None,
        "non_negative": False if args.allow_negative else None,
        "progress": False if args.quiet else None,
    }
    pipe = loading.load_pipeline(args.model, **({"device": args.device} if args.device else {}))
    return pipe, {name: value for name, value in options.items() if value is not None}


def write_outputs(args: argparse.Namespace, tables: dict[str, Any], plot: Callable[[Path], object]) -> None:
    """Write `tables` (by name, "-" for standard output) and the plot. If one file fails, none appears."""
    from ..files.atomic import atomic_path
    from ..files.writing import write_table

    files = [name for name in tables if name != "-"]
    with ExitStack() as pending:
        for name in files:
            write_table(tables[name], pending.enter_context(atomic_path(name)))
        if args.plot:
            plot(pending.enter_context(atomic_path(args.plot)))
            files.append(args.plot)
    if "-" in tables:
        write_table(tables["-"], "-")
    if files and not args.quiet:
        print(f"wrote {', '.join(files)}", file=sys.stderr)


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, found {text!r}")
    return int(text)
