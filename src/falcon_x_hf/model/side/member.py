"""What all kinds of side network share: their layers, their inputs, their bands and their blending."""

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
    """This linear map is held in buffers, so that optimizers, LoRA and DDP pass it over."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight: Tensor = nn.Buffer(torch.zeros(outputs, inputs))
        self.bias: Tensor = nn.Buffer(torch.zeros(outputs))

    def forward(self, values: Tensor) -> Tensor:
        return functional.linear(values, self.weight.to(values.dtype), self.bias.to(values.dtype))


class SideForecast(NamedTuple):
    """A side network gives quantiles, and a weight that says how much of its window it has seen."""

    quantiles: Tensor  # [M, H, Q], raw
    weight: Tensor  # [M, 1, 1]: 1 if half of the window or more is observed, down to 0 for an empty one


class FilledWindow(NamedTuple):
    """A filled window is a standardized one without gaps."""

    values: Tensor  # [M, lags], with the mean in the gaps
    last: Tensor  # [M, 1], the latest observed one


def read_window(window: Tensor) -> FilledWindow:
    values = window.nan_to_num(0.0).clamp(-_LARGEST_INPUT, _LARGEST_INPUT)
    steps = torch.arange(window.shape[1], device=window.device)
    return FilledWindow(values, values.gather(1, (steps * ~window.isnan()).argmax(1, keepdim=True)))


def gate(values: Tensor) -> Tensor:
    opening, signal = values.chunk(2, -1)
    return functional.silu(opening) * signal


class SideMember(nn.Module):
    """A member maps a standardized window [M, lags] to unsorted quantiles [M, H, Q] in the same units."""

    head: nn.ModuleDict

    def __init__(self, lags: int, horizon: int, levels: Sequence[float]) -> None:
        super().__init__()
        self.lags = lags
        self.horizon = horizon
        self.levels = list(levels)

    def forecast(self, history: Tensor) -> SideForecast:
        """Forecast the raw `history` [M, L]."""
        window = latest_steps(history, self.lags)
        scale = fit_scale(window)
        device = self.get_buffer("head.bell.bias").device
        quantiles = self(standardize(window, scale).float().to(device)).sort(-1).values
        quantiles = quantiles.to(history.device).to(history.dtype)  # Apple's GPU has no float64
        quantiles = quantiles * scale.deviation[..., None] + scale.mean[..., None]
        varied = scale.deviation[..., None] > 0  # an empty or flat window says nothing
        fullness = (2 * (~window.isnan()).to(quantiles.dtype).mean(1)).clamp(max=1)
        return SideForecast(torch.where(varied, quantiles, 0.0), varied * fullness[:, None, None])

    def _quantiles(self, middle: Tensor, width: Tensor, skew: Tensor, unit: Tensor) -> Tensor:
        """Put logistic quantiles of a learned shape around `middle`, and stretch each half by itself."""
        levels = middle.new_tensor(self.levels)
        stretch = self.head["bell"](middle.new_ones(1)).exp()  # saved weights fix the name
        logistic = (levels / (1 - levels)).log() / 3 * stretch
        lower = (width - skew).clamp(-6, 3).exp() * unit
        upper = (width + skew).clamp(-6, 3).exp() * unit
        parts = torch.stack([middle, lower, upper], -1)
        return parts @ torch.stack([torch.ones_like(logistic), logistic.clamp(max=0), logistic.clamp(min=0)])


def _spread(quantiles: Tensor) -> Tensor:
    """Compute the mean distance [M, 1, 1] of a row's quantiles from their median."""
    return (quantiles - quantiles[..., quantiles.shape[2] // 2, None]).abs().mean((1, 2), keepdim=True)


def blend_forecasts(quantiles: Tensor, forecasts: Sequence[SideForecast], share: float) -> Tensor:
    """Move the raw `quantiles` [M, T, Q] up to `share` of the way to the mean of the side `forecasts`."""
    members = torch.stack([forecast.quantiles for forecast in forecasts]).to(quantiles)
    weights = torch.stack([forecast.weight for forecast in forecasts]).to(quantiles)
    side = (weights / weights.sum(0).clamp(min=1e-9) * members[:, :, : quantiles.shape[1]]).sum(0)
    first = quantiles[:, : side.shape[1]]
    later = quantiles[:, side.shape[1] :]
    # Their weight fades where they are less sure than the main network, and where they have seen little.
    sureness = (_spread(first) / _spread(side)).detach().nan_to_num(0.0).clamp(max=1).square()
    weight = share * sureness * weights.amax(0)
    return torch.cat([first + weight / (weight + 1 - share) * (side - first), later], 1)
