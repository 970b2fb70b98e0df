"""A small network that fine-tuning trains from scratch on one user's data. An extension to the paper.

It has a weight for each lag, so it learns the fixed rhythms of that data. Its errors differ from the main
network's, which is why a blend of the two beats both.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from .configuration import FalconXConfig
from .patching import latest_steps
from .scaling import fit_scale, standardize

_BLOCKS = 2
_LARGEST_INPUT = 10.0  # standard deviations
_LEAST_CHANGE = 0.01
_SKIP_GAIN = 0.15  # slows the linear path, whose many inputs move together


class Dense(nn.Module):
    """A linear map held in buffers, so that optimizers, LoRA and DDP pass it over."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight: Tensor = nn.Buffer(torch.zeros(outputs, inputs))
        self.bias: Tensor = nn.Buffer(torch.zeros(outputs))

    def forward(self, values: Tensor) -> Tensor:
        return functional.linear(values, self.weight.to(values.dtype), self.bias.to(values.dtype))


def _spread(quantiles: Tensor) -> Tensor:
    """The mean distance [M, 1, 1] of a row's quantiles from their median."""
    return (quantiles - quantiles[..., quantiles.shape[2] // 2, None]).abs().mean((1, 2), keepdim=True)


class SideNetwork(nn.Module):
    def __init__(self, config: FalconXConfig) -> None:
        super().__init__()
        self.lags, self.horizon = config.side_lags, config.side_horizon
        self.size = width = config.side_size
        self.recent = min(self.lags, 2 * self.horizon)
        self.levels = list(config.quantile_levels)
        self.embedding = Dense(self.lags + self.recent + 1, width)
        self.up = nn.ModuleList(Dense(width, width) for _ in range(_BLOCKS))
        self.down = nn.ModuleList(Dense(width, width) for _ in range(_BLOCKS))
        self.head = nn.ModuleDict(
            {
                "skip": Dense(self.lags, self.horizon),
                "steps": Dense(width, 3 * self.horizon),
                "bell": Dense(1, len(self.levels)),
            }
        )

    def forward(self, window: Tensor) -> Tensor:
        """Unsorted quantiles [M, H, Q] from a standardized `window` [M, lags], in the same units."""
        values = window.nan_to_num(0.0).clamp(-_LARGEST_INPUT, _LARGEST_INPUT)
        steps = torch.arange(self.lags, device=window.device)
        last = values.gather(1, (steps * ~window.isnan()).argmax(1, keepdim=True))
        recent = values[:, -self.recent :]
        change = (recent[:, 1:] - recent[:, :-1]).abs().mean(1, keepdim=True) + _LEAST_CHANGE
        close_up = ((recent - last) / (4 * change)).tanh()
        hidden = self.embedding(torch.cat([values, close_up, change.log()], 1))
        for up, down in zip(self.up, self.down, strict=True):
            hidden = hidden + down(up(functional.layer_norm(hidden, hidden.shape[1:])).relu())

        shift, width, skew = self.head["steps"](hidden).to(values.dtype).chunk(3, 1)
        middle = last + _SKIP_GAIN * self.head["skip"](values - last) + shift * change.sqrt()
        levels = values.new_tensor(self.levels)
        bell = (levels / (1 - levels)).log() / 3 * self.head["bell"](values.new_ones(1)).exp()
        lower, upper = ((width + side * skew).clamp(-6, 3).exp() * change.sqrt() for side in (-1, 1))
        parts = torch.stack([middle, lower, upper], -1)
        return parts @ torch.stack([torch.ones_like(bell), bell.clamp(max=0), bell.clamp(min=0)])

    def blend(self, quantiles: Tensor, history: Tensor, share: float) -> Tensor:
        """Move the raw `quantiles` [M, T, Q] of `history` [M, L] up to `share` of the way to its own."""
        window = latest_steps(history, self.lags)
        scale = fit_scale(window)
        own = self(standardize(window, scale).float().to(self.embedding.weight.device))
        own = own[:, : quantiles.shape[1]].sort(-1).values.to(quantiles)
        own = own * scale.deviation[..., None] + scale.mean[..., None]
        first, later = quantiles[:, : self.horizon], quantiles[:, self.horizon :]
        own = torch.where(scale.deviation[..., None] > 0, own, first)  # an empty or flat window says nothing
        # Its say fades where it is the less sure of the two, and where its window is more than half empty.
        sureness = (_spread(first) / _spread(own)).detach().nan_to_num(0.0).clamp(max=1).square()
        fullness = (2 * (~window.isnan()).to(own.dtype).mean(1)).clamp(max=1)
        say = share * sureness * fullness[:, None, None]
        return torch.cat([first + say / (say + 1 - share) * (own - first), later], 1)
