"""Find the steps of a table's past that their own forecasts did not expect.

Each step is judged by a forecast from the steps before it, with the covariates and holidays of its
own time. The result has a row per series, target and step: the id and time columns, target_name,
actual, predictions, lower and upper (the expected range), score and anomaly.

  falcon-x anomalies sales.csv --target units --holidays US --output checked.csv --plot report.html
"""

import argparse

from ..forecasting.request import NOT_FOR_ANOMALIES, Request
from .options import (
    add_file_arguments,
    add_model_arguments,
    add_options,
    add_output_arguments,
    count,
    request_options,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_arguments(parser)
    add = parser.add_argument_group("anomalies").add_argument
    add("--level", type=float, default=0.99, help="the share of ordinary steps to expect (default: 0.99)")
    add("--last", type=count, metavar="N", help="judge only the latest N steps of each series")
    add("--step", type=count, metavar="N", help="steps between runs of the model (default: from 4 to 32)")
    add("--only-anomalies", action="store_true", help="write only the rows that are anomalies")
    add_options(parser, "forecast", Request, without=NOT_FOR_ANOMALIES)
    add_model_arguments(parser)
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from ..evaluation.anomalies.detect import check_request, find_anomalies, with_known
    from ..files.writing import check_output
    from ..report.plotting import plot_table
    from .running import check_outputs, forecasting, load_table, say, write_outputs

    check_request(args.level, args.last, args.step)
    request = Request(**request_options(args))
    check_outputs(args)
    panel = with_known(load_table(args))
    output = args.output or "-"
    if output != "-" and not args.only_anomalies:
        check_output(output, rows=int(panel.lengths.clip(max=args.last).sum()) * len(panel.targets))
    with forecasting(args, panel) as forecast:
        table = find_anomalies(forecast, panel, request, args.level, args.last, args.step)
    say(args, f"anomalies: {table['anomaly'].sum():,} of {table['score'].count():,} steps")
    written = table[table["anomaly"]] if args.only_anomalies else table
    write_outputs(args, {output: written}, lambda path: plot_table(table, panel, path))
