"""A small network that fine-tuning trains from scratch on one user's data. An extension to the paper.

It has a weight for each lag, so it learns the fixed rhythms of that data. Its errors differ from the main
network's, which is why a blend of the two beats both.
"""

from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from .analogs import ANALOGS, Analogs
from .configuration import FalconXConfig
from .patching import latest_steps
from .scaling import fit_scale, standardize
from .side_blend import Opinion, blend_opinions

_BLOCKS = 2
_LARGEST_INPUT = 10.0  # standard deviations
_LEAST_CHANGE = 0.01
_SKIP_GAIN = 0.15  # slows the linear path, whose many inputs move together
_FIRST_TRUST = 0.1  # in each analog, before training


class Dense(nn.Module):
    """A linear map held in buffers, so that optimizers, LoRA and DDP pass it over."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight: Tensor = nn.Buffer(torch.zeros(outputs, inputs))
        self.bias: Tensor = nn.Buffer(torch.zeros(outputs))

    def forward(self, values: Tensor) -> Tensor:
        return functional.linear(values, self.weight.to(values.dtype), self.bias.to(values.dtype))


def side_fields(config: FalconXConfig) -> dict[str, Any]:
    """The fields that say what the side network is, and so go with it to another model."""
    return {
        name: getattr(config, name) for name in ("side_lags", "side_horizon", "side_size", "side_members")
    }


class SideNetwork(nn.Module):
    """The only side network of a model, or one `member` of its committee, which has gated blocks."""

    def __init__(self, config: FalconXConfig, member: dict[str, int] | None = None) -> None:
        super().__init__()
        self.lags, self.horizon = member["lags"] if member else config.side_lags, config.side_horizon
        self.fields = side_fields(config)
        self.size = width = config.side_size
        self.recent = min(self.lags, 2 * self.horizon)
        self.levels = list(config.quantile_levels)
        self.gated = member is not None
        self.analogs = Analogs(self.lags, self.horizon) if member and member["analogs"] else None
        paths = 0 if self.analogs is None else ANALOGS
        self.embedding = Dense(self.lags + self.recent + 1 + paths * self.horizon, width)
        self.up = nn.ModuleList(Dense(width, 2 * width if self.gated else width) for _ in range(_BLOCKS))
        self.down = nn.ModuleList(Dense(width, width) for _ in range(_BLOCKS))
        self.head = nn.ModuleDict(
            {
                "skip": Dense(self.lags, self.horizon),
                "steps": Dense(width, 3 * self.horizon),
                "bell": Dense(1, len(self.levels)),
            }
        )
        if paths:
            self.head["trust"] = Dense(width, paths)

    def forward(self, window: Tensor) -> Tensor:
        """Unsorted quantiles [M, H, Q] from a standardized `window` [M, lags], in the same units."""
        values = window.nan_to_num(0.0).clamp(-_LARGEST_INPUT, _LARGEST_INPUT)
        steps = torch.arange(self.lags, device=window.device)
        last = values.gather(1, (steps * ~window.isnan()).argmax(1, keepdim=True))
        recent = values[:, -self.recent :]
        change = (recent[:, 1:] - recent[:, :-1]).abs().mean(1, keepdim=True) + _LEAST_CHANGE
        features = [values, ((recent - last) / (4 * change)).tanh(), change.log()]
        if self.analogs is not None:
            paths = self.analogs(values)
            features.append((paths.flatten(1) / (4 * change)).tanh())
        hidden = self.embedding(torch.cat(features, 1))
        for up, down in zip(self.up, self.down, strict=True):
            hidden = hidden + down(self._activate(up(functional.layer_norm(hidden, hidden.shape[1:]))))

        shift, width, skew = self.head["steps"](hidden).to(values.dtype).chunk(3, 1)
        middle = last + _SKIP_GAIN * self.head["skip"](values - last) + shift * change.sqrt()
        if self.analogs is not None:
            middle = middle + (paths * (_FIRST_TRUST + self.head["trust"](hidden)[..., None])).sum(1)
        levels = values.new_tensor(self.levels)
        bell = (levels / (1 - levels)).log() / 3 * self.head["bell"](values.new_ones(1)).exp()
        lower, upper = ((width + side * skew).clamp(-6, 3).exp() * change.sqrt() for side in (-1, 1))
        parts = torch.stack([middle, lower, upper], -1)
        return parts @ torch.stack([torch.ones_like(bell), bell.clamp(max=0), bell.clamp(min=0)])

    def _activate(self, values: Tensor) -> Tensor:
        if not self.gated:
            return values.relu()
        gate, signal = values.chunk(2, 1)
        return functional.silu(gate) * signal

    def opinion(self, history: Tensor) -> Opinion:
        """Its forecast of the raw `history` [M, L]."""
        window = latest_steps(history, self.lags)
        scale = fit_scale(window)
        own = self(standardize(window, scale).float().to(self.embedding.weight.device))
        own = own.sort(-1).values.to(history) * scale.deviation[..., None] + scale.mean[..., None]
        varied = scale.deviation[..., None] > 0  # an empty or flat window says nothing
        fullness = (2 * (~window.isnan()).to(own.dtype).mean(1)).clamp(max=1)
        return Opinion(torch.where(varied, own, 0.0), varied * fullness[:, None, None])

    def blend(self, quantiles: Tensor, history: Tensor, share: float) -> Tensor:
        return blend_opinions(quantiles, [self.opinion(history)], share)


class SideCommittee(nn.ModuleList):
    """Side networks that read a history in different ways, so that their mean is steadier than any one."""

    def __init__(self, config: FalconXConfig) -> None:
        super().__init__(SideNetwork(config, member) for member in config.side_members)
        self.fields = side_fields(config)

    @property
    def members(self) -> list[SideNetwork]:
        return cast(list[SideNetwork], list(self))

    def blend(self, quantiles: Tensor, history: Tensor, share: float) -> Tensor:
        return blend_opinions(quantiles, [member.opinion(history) for member in self.members], share)


def build_side_network(config: FalconXConfig) -> SideNetwork | SideCommittee | None:
    if config.side_members:
        return SideCommittee(config)
    return SideNetwork(config) if config.side_lags else None
