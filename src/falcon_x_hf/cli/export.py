"""Export a model to ONNX or as a torch.export program.

The graph takes past_values [rows, context] (float64, NaN where missing) and group_ids [rows]
(int64), and returns quantiles [rows, horizon, levels].

  falcon-x export falcon-x.onnx --horizon 48
"""

import argparse
import sys

from .options import MODEL_HELP, count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("output", metavar="FILE", help="a .onnx or .pt2 file")
    add("--horizon", type=count, required=True, metavar="H", help="the number of steps to forecast")
    add("--model", help=MODEL_HELP)
    add("--allow-negative", action="store_true", help="no floor at zero for series without a negative value")


def run(args: argparse.Namespace) -> None:
    from ..integrations.export import export_model

    export_model(args.output, args.horizon, args.model, non_negative=not args.allow_negative)
    print(f"wrote {args.output}", file=sys.stderr)
