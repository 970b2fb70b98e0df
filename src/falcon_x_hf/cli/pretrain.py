"""Pre-train a model by a recipe.

Run the same command again to resume after a kill. For several processes, start it with
torchrun --nproc-per-node N -m falcon_x_hf pretrain ...
"""

import argparse
import tempfile
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recipe", metavar="RECIPE", help="tiny, gpu, small, base, large, or a YAML file")
    parser.add_argument(
        "--data", type=Path, required=True, metavar="DIR", help="the corpus: Parquet or Arrow files"
    )
    parser.add_argument(
        "--output", type=Path, required=True, metavar="DIR", help="for the model, checkpoints and curves"
    )
    parser.add_argument(
        "--start-from", metavar="MODEL", help="continue from a folder, a Hub id, or 'bundled'"
    )
    parser.add_argument(
        "--cache", type=Path, metavar="DIR", help="for Arrow copies of Parquet files (default: OUTPUT/cache)"
    )
    parser.add_argument(
        "--pack",
        type=float,
        metavar="MIB",
        help="do not train: write a copy of the corpus of at most this size to OUTPUT",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override the recipe, as in trainer.max_steps=1000",
    )


def _pack(args: argparse.Namespace) -> None:
    from ..pretraining.data.packing import pack_corpus
    from ..pretraining.loop import open_datasets
    from ..pretraining.recipe import load_recipe

    recipe = load_recipe(args.recipe, args.set)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        sources, held_out = open_datasets(recipe, args.data, args.cache or Path(temporary))
        shares = pack_corpus(sources, held_out, args.pack, args.output)
    print(f"Packed the corpus into {args.output}.")
    if shares:
        print(f"To fit, {len(shares)} datasets were thinned, the largest to {min(shares.values()):.0%}.")


def run(args: argparse.Namespace) -> None:
    if args.pack is not None:
        return _pack(args)
    from ..common.bundled import DEFAULT_CHECKPOINT
    from ..pretraining.loop import pretrain
    from ..pretraining.recipe import load_recipe

    start_from = DEFAULT_CHECKPOINT if args.start_from == "bundled" else args.start_from
    scores = pretrain(load_recipe(args.recipe, args.set), args.data, args.output, start_from, args.cache)
    if scores is None:
        print(f"This part has ended, and is saved in {args.output}. Repeat the command to go on.")
        return
    summary = "".join(
        f", validation {name.removeprefix('eval_')} {value:.4f}" for name, value in scores.items()
    )
    print(f"Saved {args.output}{summary}")
