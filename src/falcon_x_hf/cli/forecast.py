"""Forecast the series of a table.

The result has a row per series, target and step: the id and time columns, target_name,
predictions (the median) and a column per quantile level.

  falcon-x forecast sales.csv --horizon 30 --output forecast.csv --plot forecast.png
  falcon-x forecast sales.csv --horizon 90 --total MS --holidays US --plot report.html
"""

import argparse
from pathlib import Path

from .forecast_options import (
    TABLE_OUTPUT,
    add_forecast_arguments,
    check_outputs,
    check_question,
    late_pipeline,
    write_outputs,
)
from .table_options import add_table_arguments, load_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_forecast_arguments(parser, TABLE_OUTPUT)
    add_table_arguments(parser, future=True)


def run(args: argparse.Namespace) -> None:
    from ..files.writing import check_output
    from ..tables.forecast_table import forecast_series

    question = check_question(args)
    check_outputs(args)
    series = load_table(args).series
    output = args.output or "-"
    if output != "-" and not question.totals:
        check_output(output, rows=len(series) * len(series.columns.targets) * args.horizon)
    with late_pipeline(args, series) as pipe:
        forecast = forecast_series(pipe, series, question)

    def plot(path: Path) -> None:
        from ..plotting import plot_table

        plot_table(forecast, series, path)

    write_outputs(args, {output: forecast}, plot)
