"""Train a side network from scratch, on the CPU. It is too small for Trainer's work in each step to pay."""

import copy
import math
import time
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..core.scaling import fit_scale, standardize
from ..core.side_network import Dense, SideNetwork
from .optimizer import MuonWithAdamW
from .side_windows import BATCH_SIZE, SideWindows
from .tuning_loss import tuning_loss

_SIZE = 128
_RATE, _WEIGHT_DECAY, _WARMUP_STEPS = 4e-3, 1.0, 30
_PASSES = 10  # over the windows
_FEWEST_STEPS, _MOST_STEPS = 300, 2000


def train_side_network(
    config: Any, windows: SideWindows, most_steps: int | None, time_limit: float | None, seed: int
) -> SideNetwork:
    """The rate falls to zero at whichever limit is nearer, as in the main network's tuning."""
    config = copy.deepcopy(config)
    config.side_lags, config.side_horizon, config.side_size = windows.lags, windows.horizon, _SIZE
    student = _trainable(SideNetwork(config), torch.Generator().manual_seed(seed))
    # The wrapper gives the head the name by which the optimizer knows an output layer.
    optimizer = MuonWithAdamW(nn.ModuleDict({"side": student}), _RATE, _WEIGHT_DECAY, (0.9, 0.999))
    for group in optimizer.param_groups:
        group["weight_decay"] = _WEIGHT_DECAY  # the head too
    steps = int(np.clip(_PASSES * len(windows) / BATCH_SIZE, _FEWEST_STEPS, _MOST_STEPS))
    steps, began = min(steps, most_steps or steps), time.monotonic()
    for step in range(steps):
        progress = max(step / steps, (time.monotonic() - began) / (time_limit or math.inf))
        if progress >= 1:
            break
        for group in optimizer.param_groups:
            group["lr"] = _RATE * min((step + 1) / _WARMUP_STEPS, 1) * (1 - progress)
        _loss(student, **windows.draw()).backward()
        nn.utils.clip_grad_norm_(student.parameters(), 1.0)
        optimizer.step()
        optimizer.zero_grad()
    trained = SideNetwork(config)
    trained.load_state_dict(student.state_dict())
    return trained


def attach_side_network(model: Any, side: SideNetwork | None, share: float) -> None:
    """Give the model this side network, or none, in place of any that it has."""
    model.side_network = None if side is None else side.to(model.device)
    config, sizes = model.config, (0, 0, 0) if side is None else (side.lags, side.horizon, side.size)
    config.side_lags, config.side_horizon, config.side_size = sizes
    config.side_share = share


def _trainable(side: SideNetwork, generator: torch.Generator) -> SideNetwork:
    """The head stays at zero, so the first forecast is the last value."""
    for name, layer in side.named_modules():
        if isinstance(layer, Dense):
            if not name.startswith("head"):
                layer.weight.normal_(std=(3 * layer.weight.shape[1]) ** -0.5, generator=generator)
            layer.weight, layer.bias = nn.Parameter(layer.weight), nn.Parameter(layer.bias)
    return side


def _loss(side: SideNetwork, history: Tensor, labels: Tensor, sizes: Tensor, row_weights: Tensor) -> Tensor:
    scale = fit_scale(history)
    quantiles = side(standardize(history, scale))
    units = (scale.deviation * sizes).float()
    labels = standardize(labels, scale)
    return tuning_loss(quantiles * units[..., None], labels * units, units, side.levels, row_weights)
