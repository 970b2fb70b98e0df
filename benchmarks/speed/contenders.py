"""The models that are timed, and their workloads."""

import copy
import functools
from pathlib import Path
from typing import Any

import numpy as np
import torch
from field import load_chronos

import falcon_x_hf as fx
from falcon_x_hf.loading import load_model
from falcon_x_hf.model.configuration import PRESETS

FIRST_GENERATION = str(Path(fx.__file__).with_name("checkpoint"))
HORIZON = 48
SHORT_HORIZON = 12


def as_pipeline(model: Any) -> Any:
    return fx.FalconXPipeline(model.eval(), device="cpu", progress=False)


@functools.cache
def falcon(source: str | None) -> Any:
    """A checkpoint, or a preset with random weights: time does not depend on them."""
    if source not in PRESETS:
        return as_pipeline(load_model(source))
    torch.manual_seed(0)
    return as_pipeline(fx.FalconXForForecasting(fx.FalconXConfig.from_preset(source)))


def in_bf16(pipe: Any) -> Any:
    return as_pipeline(copy.deepcopy(pipe.model).to(torch.bfloat16))


def size_of(model: Any) -> str:
    return f"{sum(parameter.numel() for parameter in model.parameters()) / 1e6:.1f}M"


@functools.cache
def chronos() -> Any:
    return load_chronos()


@functools.cache
def chronos_tiny() -> Any:
    """Chronos-3-tiny with random weights, in a shape that is inferred from its published size."""
    from chronos import Chronos3Config, Chronos3Model, Chronos3Pipeline

    forecasting = {
        **dict.fromkeys(("input_patch_size", "input_patch_stride", "output_patch_size"), 16),
        "context_length": 8192,
        "max_output_patches": 64,
        "quantiles": [0.001, 0.005, *(percent / 100 for percent in range(1, 100)), 0.995, 0.999],
    }
    torch.manual_seed(0)
    shape = {"d_model": 384, "d_kv": 64, "d_ff": 1536, "num_layers": 4, "num_heads": 8}
    config = Chronos3Config(**shape, use_aggregation_head=True, chronos_config=forecasting)
    return Chronos3Pipeline(Chronos3Model(config).eval())


def cycles(*shape: int, seed: int = 0) -> np.ndarray:
    """Noisy daily cycles on random walks."""
    rng = np.random.default_rng(seed)
    season = np.sin(2 * np.pi * (np.arange(shape[-1]) / 24 + rng.random((*shape[:-1], 1))))
    return (20 + 3 * season + rng.normal(size=shape) + 0.1 * rng.normal(size=shape).cumsum(-1)).astype(
        np.float32
    )


def ragged(count: int) -> list[np.ndarray]:
    lengths = np.random.default_rng(0).integers(20, 121, count)
    return [row[:length] for row, length in zip(cycles(count, 120), lengths, strict=True)]


def main_workload(quick: bool) -> np.ndarray:
    return cycles(1 if quick else 4, 7, 2048)
