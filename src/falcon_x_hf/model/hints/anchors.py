"""Simple forecasts that the skip path blends, so that the network only learns how far to trust each."""

from typing import NamedTuple

import torch
from torch import Tensor

from .leader import LeaderHints
from .seasonal import NUM_HINTS, earlier_step

NUM_SEASONAL_MOVES = NUM_HINTS + 11
NUM_LEADER_MOVES = 3


class Anchors(NamedTuple):
    """Anchors are K simple forecasts of each row, given as moves from its last value."""

    last: Tensor  # [M, 1], the last observed value
    step: Tensor  # [M, 1], the typical size of a recent change
    moves: Tensor  # [M, T, K], each simple forecast's distance from the last value

    def flipped(self) -> "Anchors":
        """Return the anchors of the sign-reversed series."""
        return Anchors(-self.last, self.step, -self.moves)


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum(-1, keepdim=True) / weights.sum(-1, keepdim=True).clamp(min=1)


def _steady_part(changes: Tensor, weights: Tensor) -> Tensor:
    """Compute the mean change, shrunk towards zero unless the changes agree in sign."""
    mean = weighted_mean(changes, weights)
    return mean * mean.abs() / (weighted_mean(changes.abs(), weights) + 1e-6)


def _lagged_changes(values: Tensor, observed: Tensor, lag: Tensor | int) -> tuple[Tensor, Tensor]:
    source = (torch.arange(values.shape[-1], device=values.device) - lag).expand_as(values)
    index = source.clamp(min=0)
    return values - values.gather(1, index), observed * observed.gather(1, index) * (source >= 0)


def build_anchors(
    values: Tensor, observed: Tensor, seasonal: Tensor, period: Tensor, leader: LeaderHints | None
) -> Anchors:
    """Build the anchors of standardized `values` [M, L], which are zero where `observed` is zero."""
    length = values.shape[-1]
    total = seasonal.shape[-1]
    steps = torch.arange(length, device=values.device)
    latest = (steps * (observed > 0)).amax(-1, keepdim=True)
    last = values.gather(1, latest)
    age = latest - steps
    in_last_4 = observed * (age < 4)
    in_last_16 = observed * (age < 16)
    in_last_cycle = observed * (age < period)

    changes, paired = _lagged_changes(values, observed, 1)
    # A mean of square roots, so that one outlier does not set the scale.
    step = weighted_mean(changes.abs().sqrt(), paired * (age < 256)).square()
    cycle_changes, cycle_paired = _lagged_changes(values, observed, period)
    cycle_drift = _steady_part(cycle_changes, cycle_paired * (age < 2 * period + 12))
    future = torch.arange(length, total, device=values.device)
    ahead = (future - latest).float()
    last_cycle = earlier_step(period, length, total)[:, length:]

    past_hints = seasonal[:, :, :length]
    moves = [
        *(seasonal[:, :, length:] - last[:, None]).unbind(1),
        -last,
        weighted_mean(values, in_last_4) - last,
        weighted_mean(values, in_last_16) - last,
        weighted_mean(values, in_last_cycle) - last,
        # How far the series now runs above its usual cycle.
        last - past_hints[:, 1].gather(1, latest),
        last - past_hints[:, 4].gather(1, latest),
        weighted_mean(values - past_hints[:, 1], in_last_cycle),
        _steady_part(changes, paired * (age < 8)) * 32 * (1 - torch.exp(-ahead / 32)),
        _steady_part(changes, paired * (age < 128)) * ahead,
        cycle_drift * ahead / period,
        cycle_drift * (future - last_cycle) / period,
    ]
    if leader is not None:
        coming = leader.values[:, length:]
        moves += [
            coming - leader.values.gather(1, latest),
            coming - weighted_mean(leader.values[:, :length], in_last_16),
            coming - leader.values.gather(1, last_cycle.clamp(min=0)),
        ]
    return Anchors(last, step, torch.stack([move.expand_as(ahead) for move in moves], -1))
