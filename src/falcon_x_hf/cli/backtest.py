"""Score forecasts of a table's own past, beside Seasonal Naive.

The last windows of each series are forecast from the steps before them. MASE and CRPS are errors,
so lower is better; coverage is the share of actual values inside the band.

  falcon-x backtest sales.csv --horizon 30 --windows 5 --plot backtest.png
"""

import argparse
import sys

from .forecast_options import (
    add_forecast_arguments,
    check_outputs,
    check_question,
    count,
    late_pipeline,
    write_outputs,
)
from .table_options import add_table_arguments, load_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_forecast_arguments(
        parser, "write the forecasts and actual values to a .csv, .tsv, .parquet or .xlsx file"
    )
    add = parser.add_argument_group("backtest").add_argument
    add("--windows", type=count, metavar="N", help="windows a series (default: up to 5, in its later half)")
    add("--step", type=count, metavar="N", help="steps from one window to the next (default: the horizon)")
    add("--season", type=count, metavar="N", help="steps in a season (default: from the frequency)")
    add("--scores", metavar="FILE", help="write the scores of every series to a table")
    add_table_arguments(parser, known=True)


def run(args: argparse.Namespace) -> None:
    from ..evaluation.backtest import backtest_series

    question = check_question(args)
    check_outputs(args, args.scores)
    if args.output == args.scores == "-":
        raise ValueError("Only one of --output and --scores can go to standard output.")
    series = load_table(args).series
    windows = args.windows, args.step, args.season
    with late_pipeline(args, series) as pipe:
        result = backtest_series(pipe, series, question, *windows, cross_learning=args.cross_learning)
    tables = {
        name: table for name, table in ((args.output, result.forecasts), (args.scores, result.scores)) if name
    }
    write_outputs(args, tables, result.plot)
    print(result, file=sys.stderr if "-" in tables else sys.stdout)
