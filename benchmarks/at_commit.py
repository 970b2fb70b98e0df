"""Run a benchmark on the package as it was at any git commit, to compare its figures with today's.

    python benchmarks/at_commit.py COMMIT benchmarks/launches.py DATA/field

The script is today's, so the commit must have the modules that it imports.
"""

import argparse
import atexit
import functools
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@functools.cache
def environment(commit: str | None) -> dict[str, str]:
    """The variables with which Python imports the package as it was at `commit`, or as it is checked out."""
    folder = ROOT
    if commit is not None:
        temporary = tempfile.TemporaryDirectory()
        atexit.register(temporary.cleanup)
        folder = Path(temporary.name)
        subprocess.run(["git", "archive", "-o", folder / "src.tar", commit, "src"], cwd=ROOT, check=True)
        with tarfile.open(folder / "src.tar") as archive:
            archive.extractall(folder, filter="data")
    return os.environ | {"PYTHONPATH": str(folder / "src")}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit", help="a hash, a tag or a branch")
    parser.add_argument("script")
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="those of the script")
    args = parser.parse_args()
    return subprocess.run(
        [sys.executable, args.script, *args.arguments], env=environment(args.commit)
    ).returncode


if __name__ == "__main__":
    sys.exit(main())
