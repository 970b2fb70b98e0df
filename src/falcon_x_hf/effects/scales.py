"""A batch of series on the plain scale or the logarithmic one, with its effects and its views."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from .fit import Effects
from .views import View

_GROWTH_LIMIT = 1000  # times the largest value so far


@lru_cache(8)
def _normal_quantiles(levels: tuple[float, ...]) -> np.ndarray:
    return np.array([NormalDist().inv_cdf(level) for level in levels])


@dataclass
class OnScale:
    values: np.ndarray  # [B, L]
    shifts: np.ndarray | None  # [B, 1] on the log scale, whose values are log(y + shift)
    weights: np.ndarray  # [B], in the blend of the two scales
    effects: Effects
    views: list[View] = field(default_factory=list)

    @classmethod
    def of(cls, values: np.ndarray, shifts: np.ndarray | None, weights: np.ndarray, total: int) -> "OnScale":
        rows, length = values.shape
        return cls(
            values, shifts, weights, Effects(np.zeros((rows, total)), np.zeros((rows, total - length)), {})
        )

    def store(self, rows: np.ndarray, effects: Effects) -> None:
        self.effects.total[rows], self.effects.variance[rows] = effects.total, effects.variance
        for cause, part in effects.parts.items():
            if cause not in self.effects.parts:
                self.effects.parts[cause] = np.zeros_like(self.effects.variance)
            self.effects.parts[cause][rows] = part

    @property
    def remainder(self) -> np.ndarray:
        """What the effects leave of the history."""
        return self.values - self.effects.total[:, : self.values.shape[1]]

    def restore(self, rows: np.ndarray, levels: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
        """The quantiles [rows, H, Q] on the plain scale, and what one unit of effect adds to their median."""
        blend = np.zeros((*self.effects.variance.shape, len(levels)))
        for view in self.views:
            if len(own := np.flatnonzero(view.weights)):
                forecasts = (
                    np.stack([view.forecasts[row] for row in own.tolist()]) + view.offset[own, :, None]
                )
                blend[own] += view.weights[own, None, None] * forecasts
        quantiles, effect = blend[rows], self.effects.total[rows, self.values.shape[1] :]
        middle, normal = list(levels).index(0.5), _normal_quantiles(tuple(levels))
        baseline = quantiles[..., middle]
        if self.effects.parts:
            doubt = np.sqrt(self.effects.variance[rows, :, None]) * normal
            widths = np.sign(normal) * np.hypot(quantiles - baseline[..., None], doubt)
            quantiles = (baseline + effect)[..., None] + widths
        if self.shifts is None:
            return quantiles, np.ones_like(effect)
        top = np.fmax.reduce(self.values[rows], 1, keepdims=True) + np.log(_GROWTH_LIMIT)
        quantiles, level = np.exp(np.minimum(quantiles, top[..., None])), np.exp(np.minimum(baseline, top))
        slope = np.divide(quantiles[..., middle] - level, effect, out=level, where=np.abs(effect) > 1e-9)
        return quantiles - self.shifts[rows, :, None], slope
