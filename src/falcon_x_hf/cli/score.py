"""Score a saved forecast against what then happened, beside Seasonal Naive.

FILE is the table that was forecast, as it is now. Steps that have not happened yet are left out.
The scores and the report are those of falcon-x backtest.

  falcon-x score forecast.csv sales.csv --scores scores.csv --plot report.html
"""

import argparse

from .backtest import add_score_arguments, write_scores
from .options import add_file_arguments, count, request_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("forecast", metavar="FORECAST", help="a file that falcon-x forecast wrote")
    parser.add_argument("--name", default="Falcon-X", help="of the model that made it (default: Falcon-X)")
    add_score_arguments(parser)
    add = parser.add_argument_group("totals in CSV or a workbook, as given to falcon-x forecast").add_argument
    add("--horizon", dest="prediction_length", type=count, metavar="H", help="the steps that were forecast")
    add("--total", dest="aggregation", nargs="*", metavar="WHAT", help="sum (the default), max or min")
    add(
        "--total-steps", dest="aggregation_indices", type=int, nargs="+", metavar="N", help="the chosen steps"
    )
    add_file_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from ..evaluation.saved.reading import read_saved
    from ..evaluation.saved.score import score_panel, table_options_for
    from .running import check_outputs, load_table

    if args.forecast == "-":
        raise ValueError("The forecast must be a file. Only the table can come from standard input.")
    check_outputs(args, args.scores, args.by_step, inputs=[args.forecast])
    stated = {name: value for name, value in request_options(args).items() if name != "progress"}
    saved = read_saved(args.forecast, stated)
    # The table is read as it was for the forecast, except where a flag says otherwise.
    for name, value in table_options_for(saved).items():
        if getattr(args, name, None) is None:
            setattr(args, name, value)
    panel = load_table(args, aggregation=saved.aggregation)
    write_scores(args, score_panel(saved, panel, args.season, args.name))
