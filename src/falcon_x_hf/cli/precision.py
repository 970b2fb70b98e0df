"""The precision in which a command runs the network."""

import argparse
import sys

_LARGE_JOB = 1_000_000  # values of the targets: with fewer, bfloat16 saves under two seconds


def chosen_dtype(args: argparse.Namespace, values: int) -> str | None:
    """None leaves the checkpoint's own. A model that the user names always keeps its forecasts."""
    if args.dtype or args.model or values < _LARGE_JOB:
        return args.dtype
    import torch

    from ..training.precision import has_fast_bf16

    on_cpu = args.device == "cpu" if args.device else not torch.accelerator.is_available()
    if not (on_cpu and has_fast_bf16(on_cpu=True)):
        return None
    if not args.quiet:
        print("precision: bfloat16, for speed on a large table (or set --dtype float32)", file=sys.stderr)
    return "bfloat16"
