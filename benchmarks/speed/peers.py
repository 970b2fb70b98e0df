"""Falcon-X beside Chronos on arrays."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import torch
from contenders import (
    FIRST_GENERATION,
    HORIZON,
    SHORT_HORIZON,
    chronos,
    chronos_tiny,
    cycles,
    falcon,
    in_bf16,
    main_workload,
    size_of,
)
from measure import Settings, duration, has_fast_bf16, table
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

from falcon_x_hf.model.layers import Projection

_MATRIX = 2048


def _matmul_flops(pipe: Any, entities: np.ndarray) -> int:
    """Of all passes, with the kernels whose products the counter can see."""
    with (
        sdpa_kernel(SDPBackend.MATH),
        torch.backends.mkldnn.flags(enabled=False),
        FlopCounterMode(display=False) as counter,
    ):
        pipe(entities, HORIZON)
    return counter.get_total_flops()


def _square_product(dtype: torch.dtype) -> Callable[[], object]:
    """Through the model's own layer, and so with the kernel that it chooses."""
    layer = Projection(_MATRIX, _MATRIX).to(dtype)
    return partial(torch.inference_mode()(layer), torch.randn(_MATRIX, _MATRIX).to(dtype))


def throughput(settings: Settings) -> str:
    """Long arrays"""
    entities = main_workload(settings.quick)
    peers = {"Chronos-2": chronos(), "Chronos-3-tiny": chronos_tiny()}
    pipes = {"Checkpoint, fp32": falcon(settings.model), "`small` preset, fp32": falcon("small")}
    flops = {name: _matmul_flops(pipe, entities) for name, pipe in pipes.items()}
    if has_fast_bf16():
        for name in list(pipes):
            pipes[name.replace("fp32", "bf16")] = in_bf16(pipes[name])
            flops[name.replace("fp32", "bf16")] = flops[name]
    dtypes = {name[-4:]: pipe.model.dtype for name, pipe in pipes.items()}
    times = settings.side_by_side(
        {name: partial(peer.predict, entities, HORIZON) for name, peer in peers.items()}
        | {name: partial(pipe, entities, HORIZON) for name, pipe in pipes.items()}
        | {kind: _square_product(dtype) for kind, dtype in dtypes.items()},
        rounds=5,
    )
    rates = {kind: 2 * _MATRIX**3 / times[kind] for kind in dtypes}
    rows = []
    for name, pipe in (peers | pipes).items():
        share = f"{flops[name] / times[name] / rates[name[-4:]]:.0%}" if name in flops else ""
        speed = times["Chronos-2"] / times[name]
        rows.append([name, size_of(pipe.model), duration(times[name]), f"{speed:.1f}x", share])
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
            "Chronos-3-tiny": partial(chronos_tiny().predict, [series], SHORT_HORIZON),
            "Checkpoint": partial(falcon(settings.model), series, SHORT_HORIZON),
            "First generation": partial(falcon(FIRST_GENERATION), series, SHORT_HORIZON),
            "`small` preset": partial(falcon("small"), series, SHORT_HORIZON),
        },
        rounds=41,
    )
    rows = [[name, duration(time), f"{times['Chronos-2'] / time:.1f}x"] for name, time in times.items()]
    return f"100 steps, horizon {SHORT_HORIZON}.\n\n" + table(["Model", "Time", "Speed"], rows)
