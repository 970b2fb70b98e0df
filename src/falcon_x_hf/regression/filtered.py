"""Both sides of a batch of regressions, less what the network forecasts: the level and the cycle."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import hardshrink, pad

from .smoothing import TINY, latest_observed
from .terms import stacked
from .timeline import Timeline

_LEVEL_MEMORY = 1.5  # times the timeline's
_BLOCK = 32  # steps, whose running means are one matrix product
_ROUNDING = 1e-5  # of a sum in float32, from which a part is then taken away


@lru_cache(64)
def _decays(keep: float, steps: int) -> Tensor:
    """[steps, steps]: how much of each step is left at each later one."""
    ages = torch.arange(steps) - torch.arange(steps)[:, None]
    return hardshrink(keep ** ages.clamp(min=0).double(), TINY).triu().float()


def _without_level(columns: Tensor, memory: float) -> Tensor:
    """`columns` [..., L] less their exponential mean, which starts at the first value."""
    keep, length = 1 - 1 / memory, columns.shape[-1]
    blocks = pad(columns - columns[..., :1], (0, -length % _BLOCK)).unflatten(-1, (-1, _BLOCK))
    decays = _decays(keep, _BLOCK)
    means = blocks @ (decays / memory)
    ends = means[..., -1].contiguous() @ _decays(keep**_BLOCK, blocks.shape[-2])
    means[..., 1:, :].addcmul_(ends[..., :-1, None], keep * decays[0])
    # Denormal numbers would slow every product down.
    return hardshrink(blocks.sub_(means).flatten(-2)[..., :length], TINY)


def without_level_and_cycle(columns: Tensor, observed: np.ndarray, timeline: Timeline) -> Tensor:
    """Filter `columns` [B or 1, K, L]. They are held over the gaps in `observed` [B, L], as a target is."""
    if has_gaps := not observed.all():
        held = torch.from_numpy(latest_observed(observed))[:, None].expand(-1, columns.shape[1], -1)
        columns = columns.expand_as(held).gather(-1, held)
    changes = _without_level(columns, _LEVEL_MEMORY * timeline.memory)
    phase = torch.from_numpy(timeline.phase[: timeline.length])
    weights = torch.from_numpy(observed if has_gaps else observed[:1])[:, None].float()
    totals, counts = (
        x.new_zeros(*x.shape[:2], timeline.cycle).scatter_add_(-1, phase.expand_as(x), x)
        for x in (changes * weights if has_gaps else changes, weights)
    )
    return changes.sub_((totals / counts.clamp(min=1)).gather(-1, phase.expand_as(changes)))


def innovations(columns: Tensor, autoregression: dict[int, Tensor]) -> Tensor:
    """`columns` [B, K, L], less what the coefficients [B, 1, 1] at each lag foretell."""
    result = columns.clone()
    for lag, coefficient in autoregression.items():
        result[..., lag:].addcmul_(columns[..., :-lag], coefficient, value=-1)
    return result


def _shared_products(columns: Tensor, weights: Tensor) -> Tensor:
    """Nearly all steps have their row's top weight, so one product serves all rows but for a few steps."""
    top, by_step = weights.amax(1, keepdim=True), columns.T.contiguous()
    lack, steps = (top - weights).topk(int((weights < top).sum(1).max()), sorted=False)
    few = by_step.index_select(0, steps.flatten()).view(*steps.shape, len(columns))
    whole = columns @ by_step
    whole.diagonal().mul_(1 + _ROUNDING)
    return (top[..., None] * whole).baddbmm_((few * lack[..., None]).mT, few, alpha=-1)


class Filtered(NamedTuple):
    """A constant, K columns and the target."""

    shared: Tensor  # [S, L]: the first of them, which are the same for all rows
    own: Tensor  # [B, K + 2 - S, L]

    @classmethod
    def of(cls, blocks: Sequence[Tensor], target: Tensor) -> "Filtered":
        """From `blocks`, each [B or 1, K, L], and the `target` [B, 1, L]."""
        split = int(len(blocks[0]) == 1)
        shared = stacked([torch.ones_like(target[:1]), *blocks[:split]], 1)[0]
        return cls(shared, stacked([*blocks[split:], target], len(target)))

    def times(self, coefficients: Tensor) -> Tensor:
        """[B, N, L], for `coefficients` [B, N, K]."""
        first, second = coefficients.float().tensor_split([len(self.shared) - 1], -1)
        return (first.contiguous() @ self.shared[1:]).baddbmm_(second, self.own[:, :-1])

    def split(self, parts: int) -> list["Filtered"]:
        """Into spans of time."""
        return [Filtered(*own) for own in zip(*(x.tensor_split(parts, -1) for x in self), strict=True)]

    def whitened(self, autoregression: dict[int, Tensor]) -> "Filtered":
        constant, shared = self.shared.tensor_split([1])
        lagged = torch.stack([shared, *(pad(shared[:, :-lag], (lag, 0)) for lag in autoregression)])
        factors = pad(-torch.cat(list(autoregression.values()), 1)[..., 0], (1, 0), value=1.0)
        shared = (factors @ lagged.flatten(1)).view(len(factors), *shared.shape)
        return Filtered(constant, torch.cat([shared, innovations(self.own, autoregression)], 1))

    def products(self, weights: Tensor) -> Tensor:
        """[B, K + 2, K + 2]: of each pair, summed over the steps with their `weights` [B, L]."""
        size, weighted = len(self.shared), self.own * weights[:, None]
        products = weighted.new_empty(len(weighted), *[size + weighted.shape[1]] * 2)
        products[:, :size, :size] = _shared_products(self.shared, weights)
        products[:, size:, :size] = mixed = weighted @ self.shared.T
        products[:, :size, size:] = mixed.mT
        products[:, size:, size:] = weighted @ self.own.mT
        return products
