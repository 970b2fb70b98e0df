"""Falcon-X beside Chronos-2 and AutoETS."""

from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import torch
from contenders import HORIZON, SHORT_HORIZON, chronos, cycles, falcon, in_bf16, main_workload, size_of
from held_out import validation_windows
from measure import Settings, duration, has_fast_bf16, table
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

from falcon_x_hf.pretraining.validation import LEVELS, ValidationTask

_MATRIX = 2048


def _matmul_flops(pipe: Any, entities: np.ndarray) -> int:
    """Counted on one entity, with the attention kernel whose products the counter can see."""
    with sdpa_kernel(SDPBackend.MATH), FlopCounterMode(display=False) as counter, torch.no_grad():
        pipe.model(torch.from_numpy(entities[:1]), prediction_length=HORIZON)
    return counter.get_total_flops() * len(entities)


def throughput(settings: Settings) -> str:
    """Beside Chronos-2"""
    entities, peer = main_workload(settings.quick), chronos()
    pipes = {"Checkpoint, fp32": falcon(settings.model), "`small` preset, fp32": falcon("small")}
    flops = {name: _matmul_flops(pipe, entities) for name, pipe in pipes.items()}
    if has_fast_bf16():
        for name in list(pipes):
            pipes[name.replace("fp32", "bf16")] = in_bf16(pipes[name])
            flops[name.replace("fp32", "bf16")] = flops[name]
    squares = {name[-4:]: torch.randn(_MATRIX, _MATRIX).to(pipe.model.dtype) for name, pipe in pipes.items()}
    times = settings.side_by_side(
        {"peer": partial(peer.predict, entities, HORIZON)}
        | {name: partial(pipe, entities, HORIZON) for name, pipe in pipes.items()}
        | {kind: partial(torch.mm, square, square) for kind, square in squares.items()}
    )
    rates = {kind: 2 * _MATRIX**3 / times[kind] for kind in squares}
    rows = [["Chronos-2, fp32", size_of(peer.model), duration(times["peer"]), "1.0x", ""]]
    for name, pipe in pipes.items():
        share = flops[name] / times[name] / rates[name[-4:]]
        speed = times["peer"] / times[name]
        rows.append([name, size_of(pipe.model), duration(times[name]), f"{speed:.1f}x", f"{share:.0%}"])
    return (
        f"{len(entities)} entities x 7 variates x 2,048 steps, horizon {HORIZON}; chronos-forecasting "
        f"{version('chronos-forecasting')}. Matmul rate: "
        + ", ".join(f"{rate / 1e9:,.0f} GFLOP/s in {kind}" for kind, rate in rates.items())
        + ".\n\n"
        + table(["Model", "Parameters", "Time", "Speed", "Share of the matmul rate"], rows)
    )


def latency(settings: Settings) -> str:
    """One short series"""
    series = cycles(100)
    times = settings.side_by_side(
        {
            "Chronos-2": partial(chronos().predict, [series], SHORT_HORIZON),
            "Checkpoint": partial(falcon(settings.model), series, SHORT_HORIZON),
            "`small` preset": partial(falcon("small"), series, SHORT_HORIZON),
        },
        rounds=15,
    )
    rows = [[name, duration(time), f"{times['Chronos-2'] / time:.1f}x"] for name, time in times.items()]
    return f"100 steps, horizon {SHORT_HORIZON}.\n\n" + table(["Model", "Time", "Speed"], rows)


def _auto_ets(task: ValidationTask) -> np.ndarray:
    from statsforecast.models import AutoETS

    forecasts = []
    for history in task.histories:
        for row in history:
            seen = np.flatnonzero(np.isfinite(row))
            filled = np.interp(np.arange(seen[0], len(row)), seen, row[seen])  # AutoETS takes no gaps
            bands = AutoETS(task.season).forecast(filled, task.actual.shape[1], level=[20, 40, 60, 80])
            names = ["lo-80", "lo-60", "lo-40", "lo-20", "mean", "hi-20", "hi-40", "hi-60", "hi-80"]
            forecasts.append(np.stack([bands[name] for name in names], -1))
    return np.stack(forecasts)


def ets(settings: Settings) -> str:
    """Beside AutoETS"""
    # Longer seasons and histories would cost AutoETS minutes a series.
    tasks = [
        task
        for task in validation_windows(settings, rows=2, context=512)
        if task.season <= 24 and task.actual.shape[1] <= HORIZON
    ][:: settings.size(1, 8)]
    pipe = falcon(settings.model)

    def ours(task: ValidationTask) -> np.ndarray:
        return np.concatenate([f.quantiles for f in pipe(task.histories, task.actual.shape[1], LEVELS)])

    count, naive = sum(len(task.actual) for task in tasks), [task.score(task.baseline()) for task in tasks]
    rows, rates = [], []
    for name, forecast in (("AutoETS, one thread", _auto_ets), ("Checkpoint, one thread", ours)):
        threads, found = torch.get_num_threads(), []
        torch.set_num_threads(1)
        forecast(tasks[0])
        rates.append(count / settings.seconds(partial(found.extend, map(forecast, tasks))))
        torch.set_num_threads(threads)
        scores = [task.score(quantiles) for task, quantiles in zip(tasks, found, strict=True)]
        errors = [
            np.exp(
                np.mean([np.log(own[metric] / base[metric]) for own, base in zip(scores, naive, strict=True)])
            )
            for metric in ("mase", "crps")
        ]
        rows.append(
            [name, f"{rates[-1]:,.1f}", f"{rates[-1] / rates[0]:.1f}x", *(f"{e:.3f}" for e in errors)]
        )
    return (
        f"{count} validation series in {len(tasks)} tasks, of at most 512 steps and seasons up to 24; "
        f"statsforecast {version('statsforecast')}. Errors are relative to Seasonal Naive.\n\n"
        + table(["Model", "Series a second", "Speed", "MASE", "CRPS"], rows)
    )
