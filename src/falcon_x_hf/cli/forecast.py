"""Forecast the series of a table.

The result has a row per series, target and step: the id and time columns, target_name,
predictions (the median) and a column per quantile level.

  falcon-x forecast sales.csv --horizon 30 --output forecast.csv --plot forecast.png
  falcon-x forecast sales.csv --horizon 90 --total MS --holidays US --plot report.html
"""

import argparse

from ..forecasting.request import TableRequest
from .options import (
    add_file_arguments,
    add_model_arguments,
    add_options,
    add_output_arguments,
    request_options,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_arguments(parser)
    add_options(parser, "forecast", TableRequest)
    add_model_arguments(parser)
    add_file_arguments(parser, future=True, levels=True)


def run(args: argparse.Namespace) -> None:
    from ..files.writing import check_output
    from ..report.plotting import plot_table
    from ..results.table import forecast_table
    from .running import check_outputs, forecasting, load_table, write_outputs

    request = TableRequest(**request_options(args))
    check_outputs(args)
    if args.plot and request.num_samples:
        raise ValueError("--plot draws bands, and --samples gives none. Leave one of them out.")
    panel = load_table(args, request.prediction_length, request.aggregation)
    output = args.output or "-"

    def check_rows(rows: int) -> None:
        if output != "-":
            check_output(output, rows=rows)

    with forecasting(args, panel) as forecast:
        table = forecast_table(forecast, panel, request, check_rows=check_rows)
    write_outputs(args, {output: table}, lambda path: plot_table(table, panel, path))
