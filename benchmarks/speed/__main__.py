"""Measure speed and memory, and print each section as Markdown when it ends."""

import argparse
import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))  # for field.py and at_commit.py

from calls import calls
from large_job import shops
from measure import Settings, hardware
from precision import precision
from start_up import start_up
from tradeoff import tradeoff

SECTIONS = {"calls": calls, "start": start_up, "tradeoff": tradeoff, "precision": precision, "shops": shops}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python benchmarks/speed", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (default: all)")
    add("--compare", metavar="COMMIT", help="a git commit whose package calls and start also time")
    add("--field", type=Path, help="the folder of field tasks, for calls and tradeoff")
    add("--output", type=Path, help="a folder for the picture of tradeoff")
    add("--series", type=int, default=Settings.series, help="in the section shops (default: %(default)s)")
    add("--quick", action="store_true", help="small sizes, to check that the sections run")
    args = parser.parse_args()
    unknown = [name for name in args.sections if name not in SECTIONS]
    if unknown:
        parser.error(f"unknown section {unknown[0]!r}: choose from {', '.join(SECTIONS)}")
    settings = Settings(args.compare, args.quick, args.field, args.output, args.series)

    print(f"{hardware()}. Reduced sizes." if args.quick else f"{hardware()}.", flush=True)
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
