"""The stage's result: the effects on each scale, what is left for the network, and the way back."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .ensemble import EnsembleMember
from .fit import Effects
from .smoothing import TINY, masked_quantiles
from .terms import Component

_FREE_GROWTH = 1.0  # the logarithm of a factor that any effect may have, whatever the history's were
_GROWTH_LIMIT = 1000  # times the largest value so far


@lru_cache(8)
def _normal_quantiles(levels: tuple[float, ...]) -> np.ndarray:
    return np.array([NormalDist().inv_cdf(level) for level in levels])


def _widened(quantiles: np.ndarray, variance: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """`quantiles` [B, H, Q] with a further error of this `variance` [B, H]."""
    if not variance.any():
        return quantiles
    median, normal = quantiles[..., list(levels).index(0.5), None], _normal_quantiles(tuple(levels))
    return median + np.sign(normal) * np.hypot(quantiles - median, np.sqrt(variance[..., None]) * normal)


def _straight_beyond(logarithms: np.ndarray, top: np.ndarray) -> np.ndarray:
    """Past `top`, what these are the logarithms of goes on as a straight line, and so cannot explode."""
    return np.minimum(logarithms, top) + np.log1p(np.maximum(logarithms - top, 0))


class OnScale(NamedTuple):
    """A cohort on the plain scale or the logarithmic one."""

    remainder: np.ndarray  # [B, L]: what the effects leave of the history
    shifts: np.ndarray | None  # [B, 1] on the log scale, whose values are log(y + shift)
    weights: np.ndarray  # [B], in the blend of the two scales
    effects: Effects
    members: list[EnsembleMember]

    def restore(
        self, rows: np.ndarray, outputs: np.ndarray, levels: Sequence[float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The quantiles [rows, H, Q] on the plain scale, and what one unit of effect adds to their median."""
        blend = np.zeros((*self.effects.variance.shape, len(levels)))
        for member, forecasts in zip(self.members, outputs, strict=True):
            used = np.flatnonzero(member.weights)
            blend[used] += member.weights[used, None, None] * (forecasts[used] + member.offset[used, :, None])
        past, effect = np.split(self.effects.total[rows], [self.remainder.shape[1]], axis=1)
        quantiles, variance, middle = blend[rows], self.effects.variance[rows], list(levels).index(0.5)
        if self.shifts is None:
            return _widened(quantiles, variance, levels) + effect[..., None], np.ones_like(effect)
        seen = masked_quantiles(self.remainder[rows], (*levels, 1))
        baseline, spread = quantiles[..., middle], quantiles - quantiles[..., middle, None]
        # What the network's band has beyond the history's own is doubt about the level. As a factor, it would
        # blow the upper tail up, and with it the mean.
        usual = np.moveaxis(seen[:-1] - seen[middle], 0, -1).clip(min=0)
        spread = np.where(spread > usual, np.log(np.exp(usual) + np.abs(spread - usual)), spread)
        spread = _straight_beyond(_widened(spread, variance, levels), np.maximum(spread, _FREE_GROWTH))
        baseline = np.minimum(baseline, seen[-1] + np.log(_GROWTH_LIMIT))
        growth = _straight_beyond(effect, past.max(1, keepdims=True, initial=_FREE_GROWTH))
        quantiles, level = np.exp((baseline + growth)[..., None] + spread), np.exp(baseline)
        slope = np.divide(quantiles[..., middle] - level, effect, out=level, where=np.abs(effect) > TINY**0.5)
        return quantiles - self.shifts[rows, :, None], slope


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Of a cohort. Its values are divided by `size`, lest a square overflow."""

    size: np.ndarray  # [B, 1]
    plain: OnScale
    logged: OnScale
    closures: dict[Component, np.ndarray]  # each [B, H]: the steps that are zero for sure

    @cached_property
    def scales(self) -> list[OnScale]:
        return [scale for scale in (self.plain, self.logged) if scale.weights.any()]

    def empty_outputs(self, levels: int) -> np.ndarray:
        """Room for the network's forecasts: [scales, members, rows, horizon, levels]."""
        scales = self.scales
        return np.zeros((len(scales), len(scales[0].members), *self.plain.effects.variance.shape, levels))

    def restore(
        self, outputs: np.ndarray, levels: Sequence[float]
    ) -> tuple[np.ndarray, dict[Component, np.ndarray]]:
        """The quantiles [rows, horizon, levels] and each component's part in their median."""
        total, middle = np.zeros((*self.plain.effects.variance.shape, len(levels))), list(levels).index(0.5)
        effects: dict[Component, np.ndarray] = defaultdict(lambda: np.zeros(total.shape[:2]))
        moved = np.zeros((2, *total.shape[:2]))
        for number, scale in enumerate(self.scales):
            rows = np.flatnonzero(scale.weights)
            quantiles, slope = scale.restore(rows, outputs[number], levels)
            total[rows] += scale.weights[rows, None, None] * quantiles
            for cause, part in scale.effects.parts.items():
                effects[cause][rows] += scale.weights[rows, None] * slope * part[rows]
                moved[number, rows] += slope * part[rows]
        # Where the two scales make different things of the effects, either may be right.
        odds = (self.plain.weights * self.logged.weights)[:, None]
        total = _widened(total, odds * (moved[0] - moved[1]) ** 2, levels)
        for cause, closed in self.closures.items():
            effects[cause] -= closed * total[..., middle]
            total[closed] = 0.0
        parts = {cause: part * self.size for cause, part in effects.items()}
        return total * self.size[..., None], parts
