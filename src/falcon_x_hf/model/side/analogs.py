"""Forecasts by analogy, for a side network: what followed the moments that were most like the present."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..hints.periods import fft_size
from ..scaling import asinh

ANALOGS = 4  # changes and bumps, each compared over a short and a long stretch
_SHARPNESS = 10.0  # of the choice among the moments, before training
_LAG_GAIN = 10.0  # speeds up the learning of which lags to favour


def _convolve(spectrum: Tensor, values: Tensor, size: int) -> Tensor:
    return torch.fft.irfft(spectrum * torch.fft.rfft(values, size), size)


def _running_sums(values: Tensor, span: int) -> Tensor:
    """At each step, add up the `span` values from there on, or of as many as there are."""
    totals = functional.pad(functional.pad(values, (0, span - 1)).cumsum(-1), (1, 0))
    return totals[..., span:] - totals[..., :-span]


def _bumps(values: Tensor, span: int) -> Tensor:
    """Subtract from the values their mean over the `span` steps that start there."""
    return values - _running_sums(values, span) / _running_sums(torch.ones_like(values[:1]), span)


class Analogs(nn.Module):
    """This module weighs past moments by their likeness to the present. Its weights are buffers."""

    def __init__(self, lags: int, horizon: int) -> None:
        super().__init__()
        self.horizon = horizon
        self.spans = (max(min(horizon, lags // 6), 2), max(lags // 3, 2))
        self.size = fft_size(lags + max(horizon, *self.spans))
        self.favour: Tensor = nn.Buffer(torch.zeros(2, 2, lags))
        self.sharpness: Tensor = nn.Buffer(torch.zeros(2, 2, 1))

    def forward(self, values: Tensor) -> Tensor:
        """Forecast paths [M, ANALOGS, H] after the gapless `values` [M, lags], as moves from the last one."""
        by_age = values.flip(1)
        lags = values.shape[1]
        changes = functional.pad(by_age[:, :-1] - by_age[:, 1:], (0, 1))
        views = torch.stack([changes, _bumps(by_age, 2 * self.spans[0])], 1)
        views = asinh(views / (views.abs().mean(-1, keepdim=True) + 1e-4))
        spectrum = torch.fft.rfft(views, self.size)
        energy = views.square()
        likeness = []
        for span in self.spans:
            products = _convolve(spectrum, views[..., :span].flip(-1), self.size)[..., span - 1 :]
            energies = _running_sums(energy, span) + 0.01 * span
            likeness.append(products[..., :lags] * (energies * energies[..., :1]).rsqrt())
        scores = _SHARPNESS * self.sharpness.exp() * torch.stack(likeness, 2) + _LAG_GAIN * self.favour
        # A moment younger than the horizon has not shown all of its sequel.
        young = torch.arange(lags, device=values.device) < min(self.horizon, lags // 2)
        weights = scores.to(values.dtype).masked_fill(young, -1e4).softmax(-1).flatten(1, 2)
        moves = torch.fft.rfft((values - values[:, -1:])[:, None], self.size)
        paths = _convolve(moves, weights, self.size)
        return paths[..., lags : lags + self.horizon] - paths[..., lags - 1, None]
