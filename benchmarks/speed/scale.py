"""Many series, wide entities, long streams and the largest model."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from contenders import HORIZON, SHORT_HORIZON, chronos, cycles, falcon, ragged, size_of
from measure import Settings, duration, in_new_process, peak_gigabytes, table


def scaling(settings: Settings) -> str:
    """Many series and many variates"""
    pipe, series, variates = falcon(settings.model), settings.size(10_000, 500), settings.size(1000, 100)
    cases: dict[str, tuple[Any, int, int]] = {
        f"{series:,} series of 20 to 120 steps": (ragged, series, SHORT_HORIZON),
        f"One entity of {variates:,} variates x 512 steps": (lambda n: [cycles(n, 512)], variates, HORIZON),
    }
    rows = []
    for name, (make, count, horizon) in cases.items():
        few = count // settings.size(40, 20)
        inputs = {"whole": make(count), "tenth": make(count // 10), "few": make(few)}
        times = settings.side_by_side({size: partial(pipe, inputs[size], horizon) for size in inputs})
        whole, ours = times["whole"], times["few"]
        peer = settings.seconds(partial(chronos().predict, inputs["few"], horizon))
        rows.append(
            [
                name,
                duration(whole),
                f"{count / whole:,.0f}",
                f"{whole / times['tenth']:.1f}x",
                f"{peer / ours:.1f}x, on {few}",
            ]
        )
    return table(
        ["Input", "Time", "Rows a second", "Time over that of a tenth", "Speed beside Chronos-2"], rows
    )


def _stream(settings: Settings, count: int) -> list[list[str]]:
    def series(total: int) -> Iterator[np.ndarray]:
        for start in range(0, total, 1000):
            yield from cycles(min(1000, total - start), 32, seed=start)

    rows, pipe = [], falcon(settings.model)
    for total in (count // 100, count):
        done: list[int] = []
        seconds = settings.seconds(
            partial(done.extend, (sum(1 for _ in pipe(series(n), 8)) for n in [total]))
        )
        rows.append(
            [f"{done[0]:,}", duration(seconds), f"{done[0] / seconds:,.0f}", f"{peak_gigabytes():.2f} GB"]
        )
    return rows


def stream(settings: Settings) -> str:
    """A stream of series"""
    rows = in_new_process(_stream, settings, settings.size(200_000, 10_000))
    return "A generator of series of 32 steps, horizon 8, in a new process.\n\n" + table(
        ["Series", "Time", "Series a second", "Peak memory"], rows
    )


def _largest(settings: Settings) -> list[str]:
    pipe = falcon("small" if settings.quick else "large")
    loaded = peak_gigabytes()
    seconds = settings.seconds(partial(pipe, cycles(8192), 480))
    return [size_of(pipe.model), duration(seconds), f"{loaded:.2f} GB", f"{peak_gigabytes():.2f} GB"]


def largest(settings: Settings) -> str:
    """The largest preset"""
    header = ["Parameters", "Time", "Memory with the model built", "Peak memory"]
    return "One series of 8,192 steps, horizon 480, in fp32: one call in a new process.\n\n" + table(
        header, [in_new_process(_largest, settings)]
    )
