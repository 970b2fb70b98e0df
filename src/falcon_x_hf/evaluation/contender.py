"""A pipeline as a benchmark's forecaster, with the fingerprint that keeps its results apart from others'."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ..hub.flat_code import checkpoint_code
from .benchmark import Entity, Forecaster, digest


def pipeline_forecaster(pipe: Any, **options: Any) -> Forecaster:
    def forecast(entities: list[Entity], horizon: int, levels: Sequence[float]) -> list[np.ndarray]:
        # Windows of one series share a call, so cross-learning would show the earlier ones their future.
        forecasts = pipe(
            entities, prediction_length=horizon, quantile_levels=list(levels), cross_learning=False, **options
        )
        return [forecast.quantiles for forecast in forecasts]

    return forecast


def model_fingerprint(model: Any) -> dict[str, str]:
    """Digests of all that decides a model's forecasts, wherever its files are kept."""
    weights = hashlib.sha256()
    for name, tensor in sorted(model.state_dict().items()):
        weights.update(f"{name} {tensor.dtype} {tuple(tensor.shape)}".encode())
        weights.update(tensor.cpu().reshape(-1).view(torch.uint8).numpy().data)
    adapters = {name: config.to_dict() for name, config in getattr(model, "peft_config", {}).items()}
    return {
        "weights": weights.hexdigest(),
        "model configuration": digest([model.config.to_diff_dict(), adapters]),
        "forecasting code": digest(checkpoint_code()),
    }
