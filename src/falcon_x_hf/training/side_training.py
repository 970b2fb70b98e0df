"""Train side networks from scratch, on the CPU. They are too small for Trainer's work in each step to pay."""

import copy
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..core.configuration import FalconXConfig
from ..core.scaling import fit_scale, standardize
from ..core.side_network import Dense, SideCommittee, SideNetwork, side_fields
from .optimizer import MuonWithAdamW
from .side_windows import BATCH_SIZE, SideWindows
from .tuning_loss import tuning_loss

_SIZE = 128
_ANALOGS_COST = 2  # of a step, against that of another member
_RATE, _WEIGHT_DECAY, _WARMUP_STEPS = 4e-3, 1.0, 30
_PASSES = 10  # over the windows
_FEWEST_STEPS, _MOST_STEPS = 300, 5000


def _plan_members(lags: int) -> list[dict[str, int]]:
    """The slowest comes first, so that on two cores the others share the second.

    The last one misses the long rhythms, but has fewer lags to overfit.
    """
    return [
        {"lags": lags, "analogs": True},
        {"lags": lags, "analogs": False},
        {"lags": min(max(lags // 4, 4), lags), "analogs": False},
    ]


def train_side_network(
    config: Any, windows: SideWindows, most_steps: int | None, time_limit: float | None, seed: int
) -> SideCommittee:
    """Each member trains on one core, since a second core hardly speeds up steps this small."""
    config = copy.deepcopy(config)
    config.side_lags, config.side_horizon, config.side_size = windows.lags, windows.horizon, _SIZE
    config.side_members = _plan_members(windows.lags)
    students = SideCommittee(config)
    steps = int(np.clip(_PASSES * len(windows) / BATCH_SIZE, _FEWEST_STEPS, _MOST_STEPS))
    steps, threads = min(steps, most_steps or steps), torch.get_num_threads()
    costs = np.array([_ANALOGS_COST if member["analogs"] else 1 for member in config.side_members])
    limits = (time_limit or math.inf) * (threads * costs / costs.sum()).clip(max=1)
    generators, stop = np.random.default_rng(seed).spawn(len(students)), threading.Event()
    with ThreadPoolExecutor(min(threads, len(students)), initializer=_use_one_core) as pool:
        try:
            runs = [
                pool.submit(_train, student, windows, steps, seconds, rng, stop)
                for student, seconds, rng in zip(students.members, limits.tolist(), generators, strict=True)
            ]
            for run in as_completed(runs):
                run.result()
        finally:
            stop.set()  # or an interrupt would wait for the whole training
            pool.shutdown()
            torch.set_num_threads(threads)
    trained = SideCommittee(config)
    trained.load_state_dict(students.state_dict())
    return trained


def attach_side_network(model: Any, side: SideNetwork | SideCommittee | None, share: float) -> None:
    """Give the model this side network, or none, in place of any that it has."""
    model.side_network = None if side is None else side.to(model.device)
    model.config.update(side_fields(FalconXConfig()) if side is None else side.fields)
    model.config.side_share = share


def _use_one_core() -> None:
    torch.get_num_threads()  # a thread's first call resets its count, which would undo the next line
    torch.set_num_threads(1)


def _train(
    student: SideNetwork,
    windows: SideWindows,
    steps: int,
    seconds: float,
    rng: np.random.Generator,
    stop: threading.Event,
) -> None:
    """The rate falls to zero at whichever limit is nearer, as in the main network's tuning."""
    _make_trainable(student, torch.Generator().manual_seed(int(rng.integers(1 << 62))))
    # The wrapper gives the head the name by which the optimizer knows an output layer.
    optimizer = MuonWithAdamW(nn.ModuleDict({"side": student}), _RATE, _WEIGHT_DECAY, (0.9, 0.999))
    for group in optimizer.param_groups:
        group["weight_decay"] = _WEIGHT_DECAY  # the head too
    began = time.monotonic()
    for step in range(steps):
        progress = max(step / steps, (time.monotonic() - began) / seconds)
        if progress >= 1 or stop.is_set():
            break
        for group in optimizer.param_groups:
            group["lr"] = _RATE * min((step + 1) / _WARMUP_STEPS, 1) * (1 - progress)
        _loss(student, **windows.draw(rng, student.lags)).backward()
        nn.utils.clip_grad_norm_(student.parameters(), 1.0)
        optimizer.step()
        optimizer.zero_grad()


def _make_trainable(side: SideNetwork, generator: torch.Generator) -> None:
    """The head stays at zero, so the first forecast is near the last value."""
    for name, layer in side.named_modules():
        if isinstance(layer, Dense) and not name.startswith("head"):
            layer.weight.normal_(std=(3 * layer.weight.shape[1]) ** -0.5, generator=generator)
        for key, weight in list(layer.named_buffers(recurse=False)):
            setattr(layer, key, nn.Parameter(weight))


def _loss(side: SideNetwork, history: Tensor, labels: Tensor, sizes: Tensor, row_weights: Tensor) -> Tensor:
    scale = fit_scale(history)
    quantiles = side(standardize(history, scale))
    units = (scale.deviation * sizes).float()
    labels = standardize(labels, scale)
    return tuning_loss(quantiles * units[..., None], labels * units, units, side.levels, row_weights)
