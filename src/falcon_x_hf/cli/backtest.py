"""Score forecasts of a table's own past, beside Seasonal Naive.

The last windows of each series are forecast from the steps before them. MASE and CRPS are errors,
so lower is better; coverage is the share of actual values inside the band.

  falcon-x backtest sales.csv --horizon 30 --windows 5 --plot backtest.png
  falcon-x backtest sales.csv --horizon 30 --model base= --model tuned=runs/tuned
"""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..common.bundled import DEFAULT_CHECKPOINT
from ..forecasting.request import TableRequest
from .options import (
    add_file_arguments,
    add_model_arguments,
    add_options,
    add_output_arguments,
    count,
    request_options,
)

if TYPE_CHECKING:
    from ..evaluation.result import Backtest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("backtest").add_argument
    add("--windows", type=count, metavar="N", help="windows a series (default: up to 5, in its later half)")
    add("--step", type=count, metavar="N", help="steps from one window to the next (default: the horizon)")
    add("--gap", type=int, default=0, metavar="N", help="steps between a cutoff and its window (default: 0)")
    add_score_arguments(parser)
    add_options(parser, "forecast", TableRequest)
    add_model_arguments(parser, several=True)
    add_file_arguments(parser, levels=True)


def add_score_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags for scores and their files, which `backtest` and `score` share."""
    add_output_arguments(
        parser, "write the forecasts and actual values to a .csv, .tsv, .json, .jsonl, .parquet or .xlsx file"
    )
    add = parser.add_argument_group("scores").add_argument
    add("--season", type=count, metavar="N", help="steps in a season (default: from the frequency)")
    add("--scores", metavar="FILE", help="write the scores of every series to a table")
    add("--by-step", metavar="FILE", help="write the scores of every step ahead to a table")


def run(args: argparse.Namespace) -> None:
    from ..evaluation.backtest import backtest_panel
    from .running import check_outputs, forecasting, load_table

    request = TableRequest(**request_options(args))
    paths = _named_models(args.model or [])
    check_outputs(args, args.scores, args.by_step)
    panel = load_table(args, aggregation=request.aggregation)
    with ExitStack() as stack:

        def open_model(path: str | None) -> Any:
            return stack.enter_context(forecasting(argparse.Namespace(**vars(args) | {"model": path}), panel))

        if paths:
            models = {name: open_model(path) for name, path in paths.items()}
        else:
            models = open_model(args.model[0] if args.model else None)
        result = backtest_panel(models, panel, request, args.windows, args.step, args.season, args.gap)
    write_scores(args, result)


def _named_models(words: list[str]) -> dict[str, str]:
    """The path of each model by its name, or nothing if there is at most one model and it has no name."""
    from ..evaluation.models import check_name

    paths = {}
    for word in words:
        has_name = "=" in word and not Path(word).exists()  # a folder may be called lr=0.1
        if not has_name and len(words) == 1:
            return {}
        name, path = word.split("=", 1) if has_name else (word, word)
        if name in paths:
            raise ValueError(f"Two models are named {name!r}. Name each, as in --model NAME=PATH.")
        paths[check_name(name)] = path or DEFAULT_CHECKPOINT
    return paths


def write_scores(args: argparse.Namespace, result: "Backtest") -> None:
    """Write the tables and the plot that were asked for, and print the summary."""
    from .running import write_outputs

    tables = {args.output: result.forecasts, args.scores: result.scores, args.by_step: result.by_step}
    write_outputs(args, {name: table for name, table in tables.items() if name}, result.plot)
    print(result, file=sys.stderr if "-" in tables else sys.stdout)
