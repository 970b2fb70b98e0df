"""Simple forecasts for a side network to mix: weighted means and medians of the earlier cycles."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

PATHS = 8
_MEDIAN_CYCLES = (7, 3)  # of the period and of the long period
MEANS = PATHS - len(_MEDIAN_CYCLES)
_FAVOUR_GAIN = 2.0
_LEAST_SCORE = -12.0  # so that each step of the horizon has some lag to read


class Paths(NamedTuple):
    """The filters give these values for each row and step, as [M, steps, ...]."""

    middles: Tensor  # [..., PATHS]: the means, then the medians
    variances: Tensor  # [..., means], of the values in each mean
    roughness: Tensor  # [..., 1]: the usual size of a change at that point of the cycle


def _comb(lags: Tensor, period: int, blur: float, cycles: float) -> Tensor:
    """Make log weights with a tooth at each multiple of `period`, which fade over `cycles`."""
    miss = lags - period * (lags / period).round().clamp(min=1)
    return -0.5 * (miss / blur).square() - lags / (period * cycles)


class LagFilters(nn.Module):
    """A filter weighs a value by its distance from the step that is forecast, so all steps train it.

    Training learns only how far to depart from combs at the data's two periods.
    """

    def __init__(self, lags: int, periods: tuple[int, int]) -> None:
        super().__init__()
        self.lags = lags
        self.periods = periods
        self.favour: Tensor = nn.Buffer(torch.zeros(MEANS + 1, lags))

    def forward(self, values: Tensor, observed: Tensor, changes: Tensor, steps: Tensor, reach: int) -> Paths:
        """Compute paths at `steps`, where 1 is the horizon's first and 0 the last of `values` [M, lags].

        `values` and `changes` are zero where not `observed`. No step is further than `reach` from step 0, and
        each reads only the values before it.
        """
        scores = self._first_scores(values) + _FAVOUR_GAIN * self.favour.to(values.dtype)
        distances = steps[:, None] + torch.arange(self.lags - 1, -1, -1, device=steps.device)
        padded = functional.pad(scores.softmax(1), (reach + 1, reach))
        weights = padded.index_select(1, distances.flatten() + reach).unflatten(1, distances.shape)
        parts = torch.stack([values, values.square(), observed]) @ weights[:MEANS].flatten(0, 1).T
        sums = parts.unflatten(2, (MEANS, -1)).transpose(2, 3)
        means, squares = sums[:2] / (sums[2] + 1e-6)
        roughness = changes @ weights[MEANS].T / (weights[MEANS].sum(1) + 1e-6)
        medians = [
            self._median(values, steps, *cycle) for cycle in zip(self.periods, _MEDIAN_CYCLES, strict=True)
        ]
        return Paths(
            torch.cat([means, *medians], -1), (squares - means.square()).clamp(min=0), roughness[..., None]
        )

    def _first_scores(self, like: Tensor) -> Tensor:
        lags = torch.arange(1, self.lags + 1).to(like)
        period, long_period = self.periods
        smooth = _comb(lags, period, max(period / 40, 0.7), 10)
        scores = [
            _comb(lags, period, 0.3, 1),
            _comb(lags, period, 0.3, 5),
            smooth,
            _comb(lags, long_period, max(period / 60, 0.5), 5),
            _comb(lags, period, max(period / 12, 1.5), 5),
            -lags / max(period / 2, 2),
            smooth,  # for the roughness
        ]
        return torch.stack(scores).clamp(min=_LEAST_SCORE)

    def _median(self, values: Tensor, steps: Tensor, period: int, cycles: int) -> Tensor:
        half = (max(min(cycles, (self.lags - 1) // period), 1) - 1) // 2
        nearest = ((steps.clamp(min=1) + period - 1) // period)[:, None]
        ages = (nearest + torch.arange(2 * half + 1, device=steps.device)) * period - steps[:, None]
        return values[:, (self.lags - 1 - ages).clamp(min=0)].sort(-1).values[..., half, None]
