"""Runs each version of the package in a process of its own, so that two versions can be timed in turn."""

import atexit
import functools
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from measure import seconds


class Call(NamedTuple):
    """A call to time."""

    name: str  # of a method of the pipeline, or "detect_anomalies"
    data: tuple[Any, ...]
    options: dict[str, Any]
    repeats: int = 1  # in a row, lest a short call only measure waking up


@functools.cache
def _process(commit: str | None) -> Any:
    """Start this file as a process that times calls with the package of `commit`."""
    from at_commit import environment  # late: that process does not have this folder's parent on its path

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, __file__], env=environment(commit), **pipes)
    atexit.register(process.terminate)
    return process


def timer(commit: str | None, call: Call) -> Callable[[], float]:
    """A function that returns the seconds of the `call` alone, without those of sending its data."""

    def time_call() -> float:
        process = _process(commit)
        pickle.dump(tuple(call), process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)

    return time_call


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
