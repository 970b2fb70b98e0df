"""A small network with a weight for each lag, which knows the fixed rhythms of one user's data."""

from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..configuration import NetworkConfig
from .analogs import ANALOGS, Analogs
from .member import LEAST_CHANGE, Dense, SideMember, blend_forecasts, gate, read_window
from .mixing import MixingNetwork

_BLOCKS = 2
_SKIP_GAIN = 0.15  # slows the linear path, whose many inputs move together
_FIRST_TRUST = 0.1  # in each analog, before training


class SideNetwork(SideMember):
    """This is a model's only side network, or one `member` of its committee, which has gated blocks."""

    def __init__(self, config: NetworkConfig, member: dict[str, int] | None = None) -> None:
        super().__init__(
            member["lags"] if member else config.side_lags, config.side_horizon, config.quantile_levels
        )
        width = config.side_size
        self.recent = min(self.lags, 2 * self.horizon)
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
        values, last = read_window(window)
        recent = values[:, -self.recent :]
        change = (recent[:, 1:] - recent[:, :-1]).abs().mean(1, keepdim=True) + LEAST_CHANGE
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
        return self._quantiles(middle, width, skew, change.sqrt())

    def _activate(self, values: Tensor) -> Tensor:
        return gate(values) if self.gated else values.relu()

    def blend(self, quantiles: Tensor, history: Tensor, share: float) -> Tensor:
        return blend_forecasts(quantiles, [self.forecast(history)], share)


def _build_member(config: NetworkConfig, member: dict[str, int]) -> SideMember:
    if "period" not in member:
        return SideNetwork(config, member)
    periods = member["period"], member["long_period"]
    return MixingNetwork(member["lags"], config.side_horizon, config.quantile_levels, periods)


class SideCommittee(nn.ModuleList):
    """A committee's members read a history in different ways, so their mean is steadier than any one."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__(_build_member(config, member) for member in config.side_members)

    def blend(self, quantiles: Tensor, history: Tensor, share: float) -> Tensor:
        return blend_forecasts(
            quantiles, [member.forecast(history) for member in cast(list[SideMember], self)], share
        )


def build_side_network(config: NetworkConfig) -> SideNetwork | SideCommittee | None:
    if config.side_members:
        return SideCommittee(config)
    return SideNetwork(config) if config.side_lags else None
