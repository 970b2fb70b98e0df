"""The options and the outputs that the forecasting commands share."""

import argparse
import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .precision import chosen_dtype

if TYPE_CHECKING:
    from ..tables.forecast_table import Question
    from ..tables.series import TableSeries


TABLE_OUTPUT = "a .csv, .tsv, .parquet or .xlsx file (default: CSV on standard output)"


def add_forecast_arguments(parser: argparse.ArgumentParser, output_help: str) -> None:
    add_question_arguments(parser)
    add_output_arguments(parser, output_help)
    add_model_arguments(parser)


def add_question_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--horizon", type=count, required=True, metavar="H", help="the number of steps to forecast")
    add("--quantiles", type=float, nargs="+", metavar="LEVEL", help="the levels (default: 0.1 0.2 ... 0.9)")
    add("--mean", action="store_true", help="add the mean, which adds up where medians do not")
    add("--explain", action="store_true", help="add a baseline and the effects that sum to the forecast")
    add(
        "--total",
        nargs="*",
        metavar="WHAT",
        help="forecast the sum over the horizon; add max or min for those, and a period (W, MS, QS, a number "
        "of steps) for a row for each",
    )
    add("--total-steps", type=int, nargs="+", metavar="N", help="the steps that --total covers, from 0")


def add_output_arguments(parser: argparse.ArgumentParser, output_help: str) -> None:
    add = parser.add_argument
    add("--output", "-o", metavar="FILE", help=output_help)
    add("--plot", metavar="FILE", help="an .html report of all series, or a .png, .svg or .pdf of eight")
    add("--quiet", "-q", action="store_true", help="print only warnings and errors on standard error")


def add_model_arguments(parser: argparse.ArgumentParser, cross_learning: bool = True) -> None:
    add = parser.add_argument_group("model").add_argument
    add("--model", help="a checkpoint folder or Hub id (default: the bundled checkpoint)")
    add("--device", help="such as cpu or cuda:0")
    add("--dtype", choices=("float32", "bfloat16"), help="the network's precision; bfloat16 can be quicker")
    add("--holidays", nargs="+", action="extend", metavar="CODE", help="public holidays: US, DE-BY, ...")
    add(
        "--in-context",
        action=argparse.BooleanOptionalAction,
        help="fit calendar, holiday and covariate effects (default: as the checkpoint says)",
    )
    add("--batch-size", type=count, metavar="N", help="variates in a pass; lower it to save memory")
    add("--context-length", type=count, metavar="N", help="use only the last N steps of each series")
    if cross_learning:
        add("--cross-learning", action="store_true", help="let the series inform each other")
    else:
        parser.set_defaults(cross_learning=False)
    add("--separate-variates", action="store_true", help="forecast each target on its own")
    add("--allow-negative", action="store_true", help="no floor at zero for series without a negative value")


def question_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `predict_df` that say what the result holds."""
    words = args.total or []
    kinds = [word for word in words if word in ("sum", "max", "min")]
    periods = [int(word) if word.isdecimal() else word for word in words if word not in kinds]
    if len(kinds) > 1 or len(periods) > 1:
        raise ValueError(f"--total takes one of sum, max and min, and one period; found {' '.join(words)}.")
    return {
        "prediction_length": args.horizon,
        "quantile_levels": args.quantiles,
        "mean": args.mean,
        "explain": args.explain,
        "aggregation": None if args.total is None else (*kinds, "sum")[0],
        "aggregation_indices": args.total_steps,
        "aggregation_freq": (*periods, None)[0],
    }


def check_question(args: argparse.Namespace) -> "Question":
    from ..tables.forecast_table import Question

    return Question.of(**question_arguments(args))


def check_outputs(args: argparse.Namespace, *more_outputs: str | None) -> None:
    """Refuse what can be refused before any table or model is loaded."""
    from ..files.writing import TABLE_SUFFIXES, check_output
    from ..tables.steps import StepRules

    StepRules(aggregate=args.aggregate)
    if args.holidays:
        from ..effects.public_holidays import check_place

        for code in args.holidays:
            check_place(code)
    taken = [Path(name) for name in (args.file, args.future) if name not in (None, "-")]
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
def late_pipeline(args: argparse.Namespace, series: "TableSeries") -> Iterator[Callable[..., Any]]:
    """The pipeline with the command's options. It loads on its first call: a bad request need not wait.

    Afterwards, standard error says what the in-context stage used.
    """
    from .effects_note import EffectsNote

    load, note = functools.cache(lambda: _load_pipeline(args, series)), EffectsNote(bool(args.holidays))

    def forecast(entities: Iterable[dict[str, Any]], **request: Any) -> Any:
        return note.watch(load()(entities, **request | model_options(args)))

    yield forecast
    if str(note) and not args.quiet:
        print(note, file=sys.stderr)


def _load_pipeline(args: argparse.Namespace, series: "TableSeries") -> Any:
    from .. import loading

    dtype = chosen_dtype(args, series.targets.size)
    return loading.load_pipeline(args.model, device=args.device or None, dtype=dtype)


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    options = {
        "batch_size": args.batch_size,
        "context_length": args.context_length,
        "cross_learning": args.cross_learning or None,
        "holidays": args.holidays,
        "in_context": args.in_context,
        "separate_variates": args.separate_variates or None,
        "non_negative": False if args.allow_negative else None,
        "progress": False if args.quiet else None,
    }
    return {name: value for name, value in options.items() if value is not None}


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
    args.print_notes()
    if files and not args.quiet:
        print(f"wrote {', '.join(files)}", file=sys.stderr)


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, found {text!r}")
    return int(text)
