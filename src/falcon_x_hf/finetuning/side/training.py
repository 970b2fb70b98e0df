"""Train side networks from scratch, on the CPU. They are too small for Trainer's work in each step to pay."""

import copy
import functools
import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ...model.configuration import FalconXConfig
from ...model.scaling import fit_scale, standardize
from ...model.side.member import Dense, SideMember
from ...model.side.mixing import MixingNetwork
from ...model.side.network import SideCommittee, SideNetwork, side_fields
from ...training.optimizer import HAS_MUON, MuonWithAdamW
from ..loss import tuning_loss
from .windows import BATCH_SIZE, SideWindows

_SIZE = 128
_WARMUP_STEPS = 30
_PASSES = 10  # over the windows
_FEWEST_STEPS = 300
_MIXED_STEPS = 8  # of the horizon in a step of training, which is enough since they share their weights


class _Recipe(NamedTuple):
    time_share: float
    most_steps: int
    rate: float
    weight_decay: float


_PLAIN = _Recipe(time_share=0.2, most_steps=5000, rate=4e-3, weight_decay=1.0)
_WITH_ANALOGS = _PLAIN._replace(time_share=0.4)
_MIXING = _Recipe(time_share=0.1, most_steps=1000, rate=1e-2, weight_decay=0.5)


def _plan_members(windows: SideWindows) -> list[dict[str, int]]:
    """The slowest come first, so that the cores finish together.

    The third misses the long rhythms, but has fewer lags to overfit.
    """
    lags, (period, long_period) = windows.lags, windows.periods()
    return [
        {"lags": lags, "analogs": True},
        {"lags": lags, "analogs": False},
        {"lags": min(max(lags // 4, 4), lags), "analogs": False},
        *({"lags": lags, "period": period, "long_period": long_period} for _ in range(2)),
    ]


def _recipe(member: SideMember) -> _Recipe:
    if isinstance(member, MixingNetwork):
        return _MIXING
    return _PLAIN if member.analogs is None else _WITH_ANALOGS


def train_side_network(
    config: Any, windows: SideWindows, most_steps: int | None, time_limit: float | None, seed: int
) -> SideCommittee:
    """Each member trains on one core, since a second core hardly speeds up steps this small."""
    config = copy.deepcopy(config)
    config.side_lags, config.side_horizon, config.side_size = windows.lags, windows.horizon, _SIZE
    config.side_members = _plan_members(windows)
    students = SideCommittee(config)
    steps = max(_PASSES * len(windows) // BATCH_SIZE, _FEWEST_STEPS)
    steps, threads = min(steps, most_steps or steps), torch.get_num_threads()
    shares = np.array([_recipe(member).time_share for member in students.members])
    limits = (time_limit or math.inf) * (threads * shares).clip(max=1)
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
    student: SideMember,
    windows: SideWindows,
    steps: int,
    seconds: float,
    rng: np.random.Generator,
    stop: threading.Event,
) -> None:
    """The rate falls to zero at whichever limit is nearer, as in the main network's tuning."""
    _make_trainable(student, torch.Generator().manual_seed(int(rng.integers(1 << 62))))
    recipe = _recipe(student)
    optimizer, steps = _optimizer(student, recipe), min(steps, recipe.most_steps)
    began = time.monotonic()
    for step in range(steps):
        progress = max(step / steps, (time.monotonic() - began) / seconds)
        if progress >= 1 or stop.is_set():
            break
        for group in optimizer.param_groups:
            group["lr"] = recipe.rate * min((step + 1) / _WARMUP_STEPS, 1) * (1 - progress)
        _drawn_loss(student, windows, rng).backward()
        nn.utils.clip_grad_norm_(student.parameters(), 1.0)
        optimizer.step()
        optimizer.zero_grad()


def _optimizer(student: SideMember, recipe: _Recipe) -> torch.optim.Optimizer:
    # Muon would take a quarter of a mixing member's time, to no gain.
    if isinstance(student, MixingNetwork) or not HAS_MUON:
        return torch.optim.AdamW(
            student.parameters(), recipe.rate, (0.9, 0.99), weight_decay=recipe.weight_decay, fused=True
        )
    # The wrapper gives the head the name by which the optimizer knows an output layer.
    optimizer = MuonWithAdamW(
        nn.ModuleDict({"side": student}), recipe.rate, recipe.weight_decay, (0.9, 0.999)
    )
    for group in optimizer.param_groups:
        group["weight_decay"] = recipe.weight_decay  # the head too
    return optimizer


def _make_trainable(side: SideMember, generator: torch.Generator) -> None:
    """The head stays at zero, so the first forecast is a naive one."""
    for name, layer in side.named_modules():
        if isinstance(layer, Dense) and not name.startswith("head"):
            layer.weight.normal_(std=(3 * layer.weight.shape[1]) ** -0.5, generator=generator)
        for key, weight in list(layer.named_buffers(recurse=False)):
            setattr(layer, key, nn.Parameter(weight))


def _drawn_loss(student: SideMember, windows: SideWindows, rng: np.random.Generator) -> Tensor:
    if not isinstance(student, MixingNetwork):
        return _loss(student, student.levels, **windows.draw(rng, student.lags))
    batch = windows.draw(rng, student.lags, BATCH_SIZE // 2)
    stretches = np.array_split(np.arange(student.horizon), min(_MIXED_STEPS, student.horizon))
    steps = torch.tensor([rng.choice(stretch) for stretch in stretches])
    batch["labels"] = batch["labels"][:, steps]
    return _loss(functools.partial(student, steps=steps), student.levels, **batch)


def _loss(
    side: Callable[[Tensor], Tensor],
    levels: Sequence[float],
    history: Tensor,
    labels: Tensor,
    sizes: Tensor,
    row_weights: Tensor,
) -> Tensor:
    scale = fit_scale(history)
    quantiles = side(standardize(history, scale))
    units = (scale.deviation * sizes).float()
    labels = standardize(labels, scale)
    return tuning_loss(quantiles * units[..., None], labels * units, units, levels, row_weights)
