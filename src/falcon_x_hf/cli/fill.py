"""Fill the gaps of a table: its empty cells and absent steps.

Each gap is forecast with the calendar and the covariates, and bent to meet the values after it.
The result is the table with a row for every step, and a column "filled". No observed value changes.

  falcon-x fill meters.csv --target kwh --holidays DE --output whole.csv
"""

import argparse

from ..forecasting.request import NOT_FOR_ANOMALIES, Request
from ..tables.spec import FileSpec
from .options import (
    TABLE_OUTPUT,
    add_file_arguments,
    add_model_arguments,
    add_options,
    given,
    request_options,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--output", "-o", metavar="FILE", help=TABLE_OUTPUT)
    add("--quiet", "-q", action="store_true", help="print only warnings and errors on standard error")
    add_options(parser, "forecast", Request, without=NOT_FOR_ANOMALIES)
    add_model_arguments(parser)
    add_file_arguments(parser)
    parser.set_defaults(plot=None, own_ends=True)


def run(args: argparse.Namespace) -> None:
    from ..evaluation.gaps.fill import fill_table, given_rows
    from .running import check_outputs, forecasting, load_table, readable_twice, say, write_outputs

    request = Request(**request_options(args))
    check_outputs(args)
    with readable_twice(args) as args.file:
        panel = load_table(args)
        rows = given_rows(args.file, panel, given(args, FileSpec))
    with forecasting(args, panel) as forecast:
        table = fill_table(forecast, panel, request, rows)
    say(args, f"filled: {table['filled'].sum():,} of {len(table):,} rows")
    write_outputs(args, {args.output or "-": table})
