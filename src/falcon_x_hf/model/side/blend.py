"""Blend the forecasts of side networks into those of the main network."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor


class Opinion(NamedTuple):
    quantiles: Tensor  # [M, H, Q], raw
    standing: Tensor  # [M, 1, 1]: 1 if half of the window or more is observed, down to 0 for no opinion


def _spread(quantiles: Tensor) -> Tensor:
    """The mean distance [M, 1, 1] of a row's quantiles from their median."""
    return (quantiles - quantiles[..., quantiles.shape[2] // 2, None]).abs().mean((1, 2), keepdim=True)


def blend_opinions(quantiles: Tensor, opinions: Sequence[Opinion], share: float) -> Tensor:
    """Move the raw `quantiles` [M, T, Q] up to `share` of the way to the mean of the `opinions`."""
    forecasts, standings = (torch.stack(parts).to(quantiles) for parts in zip(*opinions, strict=True))
    weights = standings / standings.sum(0).clamp(min=1e-9)
    side = (weights * forecasts[:, :, : quantiles.shape[1]]).sum(0)
    first, later = quantiles[:, : side.shape[1]], quantiles[:, side.shape[1] :]
    # Their say fades where they are less sure than the main network, and where they have seen little.
    sureness = (_spread(first) / _spread(side)).detach().nan_to_num(0.0).clamp(max=1).square()
    say = share * sureness * standings.amax(0)
    return torch.cat([first + say / (say + 1 - share) * (side - first), later], 1)
