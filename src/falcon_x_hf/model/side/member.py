"""What all kinds of side network share: their layers, their inputs, their bands and their opinions."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..patching import latest_steps
from ..scaling import fit_scale, standardize

LEAST_CHANGE = 0.01  # standard deviations
_LARGEST_INPUT = 10.0


class Dense(nn.Module):
    """A linear map held in buffers, so that optimizers, LoRA and DDP pass it over."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight: Tensor = nn.Buffer(torch.zeros(outputs, inputs))
        self.bias: Tensor = nn.Buffer(torch.zeros(outputs))

    def forward(self, values: Tensor) -> Tensor:
        return functional.linear(values, self.weight.to(values.dtype), self.bias.to(values.dtype))


class Opinion(NamedTuple):
    quantiles: Tensor  # [M, H, Q], raw
    standing: Tensor  # [M, 1, 1]: 1 if half of the window or more is observed, down to 0 for no opinion


class Reading(NamedTuple):
    values: Tensor  # [M, lags], with the mean in the gaps
    last: Tensor  # [M, 1], the latest observed one


def read_window(window: Tensor) -> Reading:
    values = window.nan_to_num(0.0).clamp(-_LARGEST_INPUT, _LARGEST_INPUT)
    steps = torch.arange(window.shape[1], device=window.device)
    return Reading(values, values.gather(1, (steps * ~window.isnan()).argmax(1, keepdim=True)))


def gate(values: Tensor) -> Tensor:
    opening, signal = values.chunk(2, -1)
    return functional.silu(opening) * signal


class SideMember(nn.Module):
    """Its `forward` gives unsorted quantiles [M, H, Q] from a standardized window [M, lags], in its units."""

    head: nn.ModuleDict

    def __init__(self, lags: int, horizon: int, levels: Sequence[float]) -> None:
        super().__init__()
        self.lags, self.horizon, self.levels = lags, horizon, list(levels)

    def opinion(self, history: Tensor) -> Opinion:
        """Its forecast of the raw `history` [M, L]."""
        window = latest_steps(history, self.lags)
        scale = fit_scale(window)
        own = self(standardize(window, scale).float().to(self.get_buffer("head.bell.bias").device))
        own = own.sort(-1).values.to(history.device).to(history.dtype)  # Apple's GPU has no float64
        own = own * scale.deviation[..., None] + scale.mean[..., None]
        varied = scale.deviation[..., None] > 0  # an empty or flat window says nothing
        fullness = (2 * (~window.isnan()).to(own.dtype).mean(1)).clamp(max=1)
        return Opinion(torch.where(varied, own, 0.0), varied * fullness[:, None, None])

    def _quantiles(self, middle: Tensor, width: Tensor, skew: Tensor, unit: Tensor) -> Tensor:
        """One learned bell for all steps, each half of which is stretched by its own factor."""
        levels = middle.new_tensor(self.levels)
        bell = (levels / (1 - levels)).log() / 3 * self.head["bell"](middle.new_ones(1)).exp()
        lower, upper = ((width + side * skew).clamp(-6, 3).exp() * unit for side in (-1, 1))
        parts = torch.stack([middle, lower, upper], -1)
        return parts @ torch.stack([torch.ones_like(bell), bell.clamp(max=0), bell.clamp(min=0)])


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
