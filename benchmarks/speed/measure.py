"""Timing, memory and Markdown."""

import os
import platform
import statistics
import sys
import timeit
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import torch


@dataclass(frozen=True)
class Settings:
    """The command's arguments."""

    compare: str | None = None  # a git commit
    quick: bool = False
    field: Path | None = None
    output: Path | None = None
    series: int = 100_000

    def size(self, full: int, quick: int) -> int:
        """Choose a size by whether the run is a quick check."""
        return quick if self.quick else full

    def field_folder(self) -> Path:
        if self.field is None:
            raise FileNotFoundError("it needs --field")
        return self.field


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median time of `work`, with garbage collection on as in real use."""
    return statistics.median(timeit.repeat(work, "import gc; gc.enable()", repeat=repeats, number=1))


def side_by_side(
    timers: Mapping[str, Callable[[], float]], rounds: int, warm_up: bool = True
) -> dict[str, float]:
    """The median seconds of each timer. They take turns, so a drift in speed meets them all."""
    if warm_up:
        for timer in timers.values():
            timer()
    runs = [{name: timer() for name, timer in timers.items()} for _ in range(rounds)]
    return {name: statistics.median(run[name] for run in runs) for name in timers}


def peak_gigabytes() -> float:
    """This process's peak resident memory."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    import resource

    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def hardware() -> str:
    features = torch.cpu.get_capabilities()
    units = [name for name in ("avx2", "avx512_f", "avx512_bf16", "amx_bf16", "neon") if features.get(name)]
    return (
        f"{features.get('cpu_name') or platform.machine()} ({', '.join(units)}), "
        f"{torch.get_num_threads()} threads on {os.cpu_count()} cores; {platform.system()}, "
        f"Python {platform.python_version()}, torch {torch.__version__}, "
        f"transformers {version('transformers')}"
    )


def duration(span: float) -> str:
    return f"{span:,.2f} s" if span >= 1 else f"{span * 1000:.1f} ms"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))
