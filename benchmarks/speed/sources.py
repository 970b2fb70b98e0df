"""The package from a given source, in a process of its own, so that two versions can take turns."""

import atexit
import functools
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from measure import seconds

ROOT = Path(__file__).resolve().parents[2]


class Call(NamedTuple):
    name: str  # of a method of the pipeline, or "detect_anomalies"
    data: tuple[Any, ...]
    options: dict[str, Any]
    repeats: int = 1  # in a row, lest a short call only measure waking up


@functools.cache
def environment(revision: str | None) -> dict[str, str]:
    """In which Python imports the package as it was at a git `revision`, or as it is in the checkout."""
    folder = ROOT
    if revision is not None:
        kept = tempfile.TemporaryDirectory()
        atexit.register(kept.cleanup)
        folder = Path(kept.name)
        subprocess.run(["git", "archive", "-o", folder / "src.tar", revision, "src"], cwd=ROOT, check=True)
        with tarfile.open(folder / "src.tar") as archive:
            archive.extractall(folder, filter="data")
    return os.environ | {"PYTHONPATH": str(folder / "src")}


@functools.cache
def _process(revision: str | None) -> Any:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, __file__], env=environment(revision), **pipes)
    atexit.register(process.terminate)
    return process


def timer(revision: str | None, call: Call) -> Callable[[], float]:
    """Gives the seconds of the `call` alone, without those of sending its data."""

    def seconds() -> float:
        process = _process(revision)
        pickle.dump(tuple(call), process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)

    return seconds


def _serve() -> None:
    from transformers import pipeline

    import falcon_x_hf as fx

    assert fx.__file__.startswith(os.environ["PYTHONPATH"])
    pipe = pipeline("time-series-forecasting", device="cpu", progress=False)
    while True:
        name, data, options, repeats = pickle.load(sys.stdin.buffer)
        work = getattr(pipe, name, None) or functools.partial(getattr(fx, name), pipe=pipe)
        pickle.dump(seconds(functools.partial(work, *data, **options), repeats), sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    _serve()
