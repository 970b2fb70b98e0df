"""Score forecasts of a table's own past, beside Seasonal Naive.

The last windows of each series are forecast from the steps before them. MASE and CRPS are errors,
so lower is better; coverage is the share of actual values inside the band.

  falcon-x backtest sales.csv --horizon 30 --windows 5 --plot backtest.png
"""

import argparse
import sys

from ..forecasting.request import TableRequest
from .options import (
    add_file_arguments,
    add_model_arguments,
    add_options,
    add_output_arguments,
    count,
    request_options,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_arguments(
        parser, "write the forecasts and actual values to a .csv, .tsv, .parquet or .xlsx file"
    )
    add = parser.add_argument_group("backtest").add_argument
    add("--windows", type=count, metavar="N", help="windows a series (default: up to 5, in its later half)")
    add("--step", type=count, metavar="N", help="steps from one window to the next (default: the horizon)")
    add("--season", type=count, metavar="N", help="steps in a season (default: from the frequency)")
    add("--scores", metavar="FILE", help="write the scores of every series to a table")
    add_options(parser, "forecast", TableRequest)
    add_model_arguments(parser)
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from ..evaluation.backtest import backtest_panel
    from .running import check_outputs, forecasting, load_table, write_outputs

    request = TableRequest(**request_options(args))
    check_outputs(args, args.scores)
    if args.output == args.scores == "-":
        raise ValueError("Only one of --output and --scores can go to standard output.")
    panel = load_table(args)
    with forecasting(args, panel) as forecast:
        result = backtest_panel(forecast, panel, request, args.windows, args.step, args.season)
    tables = {
        name: table for name, table in ((args.output, result.forecasts), (args.scores, result.scores)) if name
    }
    write_outputs(args, tables, result.plot)
    print(result, file=sys.stderr if "-" in tables else sys.stdout)
