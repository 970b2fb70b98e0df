"""Measure speed and memory, and print each section as Markdown when it ends."""

import argparse
import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))  # for field.py

import large_job
import peers
import scale
import start_up
import table_work
import tradeoff
import variants
from contenders import falcon, size_of
from measure import Settings, hardware

SECTIONS = {
    "throughput": peers.throughput,
    "latency": peers.latency,
    "scaling": scale.scaling,
    "field": table_work.field,
    "tradeoff": tradeoff.tradeoff,
    "start": start_up.start_up,
    "shops": large_job.shops,
    "precision": variants.precision,
    "training": variants.training,
    "largest": scale.largest,
    "compile": variants.compiled,
    "stream": scale.stream,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python benchmarks/speed", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (default: all)")
    add("--model", help="a checkpoint folder, a Hub id or a preset's name (default: the bundled checkpoint)")
    add("--data", type=Path, help="the pre-training corpus, for the accuracies in precision")
    add("--field", type=Path, help="the folder of field tasks, for field and tradeoff")
    add("--output", type=Path, help="a folder for the picture of tradeoff, and for scores that it can reuse")
    add("--series", type=int, default=Settings.series, help="in the section shops (default: %(default)s)")
    add("--quick", action="store_true", help="small sizes, to check that the sections run")
    add("--cpu-time", action="store_true", help="count CPU time, for one thread on a busy machine")
    args = parser.parse_args()
    if unknown := [name for name in args.sections if name not in SECTIONS]:
        parser.error(f"unknown section {unknown[0]!r}: choose from {', '.join(SECTIONS)}")
    settings = Settings(
        args.model, args.data, args.quick, args.cpu_time, args.field, args.output, args.series
    )

    model = falcon(settings.model).model
    notes = [f"Checkpoint: {args.model or 'bundled'}, {size_of(model)} parameters"]
    notes += ["flip averaging"] * model.config.flip_averaging + ["reduced sizes"] * args.quick
    print(f"{hardware()}. {', '.join(notes + ['CPU time'] * args.cpu_time)}.", flush=True)
    skipped = 0
    for name in args.sections or SECTIONS:
        start = time.perf_counter()
        try:
            print(f"\n### {SECTIONS[name].__doc__}\n\n{SECTIONS[name](settings)}", flush=True)
        except (ImportError, FileNotFoundError) as error:
            print(f"{name} skipped: {error} (see benchmarks/README.md)", file=sys.stderr)
            skipped += 1
        print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
    return 1 if skipped else 0


if __name__ == "__main__":
    sys.exit(main())
