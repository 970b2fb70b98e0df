"""Find the steps of a table's past that their own forecasts did not expect.

Each step is judged by a forecast from the steps before it, with the covariates and holidays of its
own time. The result has a row per series, target and step: the id and time columns, target_name,
actual, predictions, lower and upper (the expected range), score and anomaly.

  falcon-x anomalies sales.csv --target units --holidays US --output checked.csv --plot report.html
"""

import argparse
import sys

from .forecast_options import (
    TABLE_OUTPUT,
    add_model_arguments,
    add_output_arguments,
    check_outputs,
    count,
    late_pipeline,
    write_outputs,
)
from .table_options import add_table_arguments, load_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_arguments(parser, TABLE_OUTPUT)
    add = parser.add_argument_group("anomalies").add_argument
    add("--level", type=float, default=0.99, help="the share of ordinary steps to expect (default: 0.99)")
    add("--last", type=count, metavar="N", help="judge only the latest N steps of each series")
    add("--step", type=count, metavar="N", help="steps between runs of the model (default: from 4 to 32)")
    add("--only-anomalies", action="store_true", help="write only the rows that are anomalies")
    add_model_arguments(parser, cross_learning=False)
    add_table_arguments(parser, known=True)


def run(args: argparse.Namespace) -> None:
    from ..anomalies.detect import all_known, check_request, find_anomalies
    from ..files.writing import check_output
    from ..plotting import plot_table

    check_request(args.level, args.last, args.step)
    check_outputs(args)
    series = load_table(args).series
    series = series.without_plan() if args.known else all_known(series)
    if series.covariates and not args.known and not args.quiet:
        print("each step is judged with its own values of the covariates", file=sys.stderr)
    output = args.output or "-"
    if output != "-" and not args.only_anomalies:
        check_output(output, rows=int(series.lengths.clip(max=args.last).sum()) * len(series.columns.targets))
    with late_pipeline(args, series) as pipe:
        table = find_anomalies(pipe, series, args.level, args.last, args.step, False if args.quiet else None)
    if not args.quiet:
        print(f"anomalies: {table['anomaly'].sum():,} of {table['score'].count():,} steps", file=sys.stderr)
    written = table[table["anomaly"]] if args.only_anomalies else table
    write_outputs(args, {output: written}, lambda path: plot_table(table, series, path))
