"""A side network that mixes simple forecasts, with the same few weights at each step of the horizon.

Sharing them lets it learn from little data, which a network with a weight for each lag would memorize.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from .lag_filters import MEANS, PATHS, LagFilters
from .member import LEAST_CHANGE, Dense, SideMember, gate, read_window

_WIDTH = 32
_BLOCKS = 2
_RECENT = 8  # steps, on which each path shows how well it fits
_OUTPUT_GAIN = 0.3


def _squash(values: Tensor, unit: Tensor) -> Tensor:
    return 2 * (values / (2 * unit)).tanh()


def _log_ratio(size: Tensor, change: Tensor) -> Tensor:
    return ((size + LEAST_CHANGE) / change).log()


class MixingNetwork(SideMember):
    """This member weighs the lag filters' paths by how well each fitted the latest steps."""

    def __init__(self, lags: int, horizon: int, levels: Sequence[float], periods: tuple[int, int]) -> None:
        super().__init__(lags, horizon, levels)
        self.recent = max(min(_RECENT, lags // 4), 2)
        self.filters = LagFilters(lags, periods)
        self.window_embedding = Dense(4 * PATHS + self.recent + 4, _WIDTH)
        self.path_embedding = Dense(2 * PATHS + MEANS + 2, _WIDTH)
        self.time_embedding = Dense(3, _WIDTH)
        self.step_biases: Tensor = nn.Buffer(torch.zeros(horizon, _WIDTH))
        self.up = nn.ModuleList(Dense(_WIDTH, 2 * _WIDTH) for _ in range(_BLOCKS))
        self.down = nn.ModuleList(Dense(_WIDTH, _WIDTH) for _ in range(_BLOCKS))
        self.head = nn.ModuleDict({"mix": Dense(_WIDTH, 3 * PATHS + 3), "bell": Dense(1, len(levels))})

    def forward(self, window: Tensor) -> Tensor:
        steps = torch.arange(self.horizon, device=window.device)
        values, last = read_window(window)
        observed = (~window.isnan()).to(values.dtype)
        recent = self.recent
        moves = (values - last) * observed
        changes = (values[:, 1:] - values[:, :-1]).abs() * observed[:, 1:] * observed[:, :-1]
        changes = functional.pad(changes, (1, 0))
        change = changes[:, -2 * self.horizon :].mean(1, keepdim=True) + LEAST_CHANGE
        unit = change.sqrt()

        times = torch.cat([torch.arange(1 - recent, 1, device=steps.device), steps + 1])
        found = self.filters(moves, observed, changes, times, max(recent, self.horizon))
        paths = found.middles[:, recent:]
        variances = found.variances[:, recent:]
        roughness = found.roughness[:, recent:]
        misses = (moves[:, -recent:, None] - found.middles[:, :recent]) * observed[:, -recent:, None]
        latest_miss = misses[:, -1]
        late_miss = misses[:, -4:].mean(1)
        mean_miss = misses.mean(1)

        of_window = [
            _squash(torch.cat([latest_miss, late_miss, mean_miss], 1), unit),
            _log_ratio((misses[:, 1:] - misses[:, :-1]).abs().mean(1), change),
            _squash(moves[:, -recent:], 2 * change),
            _log_ratio(torch.stack([changes[:, -recent:].mean(1), changes.mean(1)], 1), change),
            change.log() + 1,
            last / 2,
        ]
        consensus = paths.mean(-1, keepdim=True)
        of_paths = [
            _squash(paths - consensus, unit[..., None] / 2),
            _squash(paths + late_miss[:, None], unit[..., None]),
            (variances / change[..., None].square() + 0.1).log() / 2,
            _log_ratio(roughness, change[..., None]),
            (consensus + last[..., None]) / 2,
        ]
        hidden = (
            self.path_embedding(torch.cat(of_paths, -1))
            + self.window_embedding(torch.cat(of_window, 1))[:, None]
        )
        hidden = hidden + self._read_steps(steps, values.dtype)
        for up, down in zip(self.up, self.down, strict=True):
            hidden = hidden + down(gate(up(functional.layer_norm(hidden, (_WIDTH,)))))

        mix, rest = self.head["mix"](hidden).to(values.dtype).split([3 * PATHS, 3], -1)
        of_path, of_latest_miss, of_mean_miss = (_OUTPUT_GAIN * mix).chunk(3, -1)
        shift, width, skew = rest.unbind(-1)
        # Untrained, it gives the mean of the paths and half of their latest miss.
        parts = (of_path + 1 / PATHS) * paths + (of_latest_miss + 0.5 / PATHS) * latest_miss[:, None]
        middle = last + (parts + of_mean_miss * mean_miss[:, None]).sum(-1) + _OUTPUT_GAIN * shift * unit
        return self._quantiles(middle, width, skew, unit)

    def _read_steps(self, steps: Tensor, dtype: torch.dtype) -> Tensor:
        time = (steps + 1).to(dtype)
        views = [2 * time / self.horizon - 1, time.log() - math.log(self.horizon) / 2, 2 / time]
        return self.time_embedding(torch.stack(views, 1)) + self.step_biases.to(dtype)
