"""All that the model said about a series' future, and any quantile levels from its own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

HISTORY_STEPS = 1024  # enough to tell how steps and variates move together


@dataclass(frozen=True, eq=False, slots=True)
class Distribution:
    levels: Sequence[float]  # the model's own, ascending
    quantiles: np.ndarray  # [variates, horizon, levels] on the input's scale, not yet clipped at zero
    non_negative: np.ndarray  # [variates]: whether to clip at zero
    history: np.ndarray  # [variates, time]: the latest targets; gaps are not finite
    largest_effect: np.ndarray | None = None  # [variates]: of covariates and dates within the horizon
    bounds: np.ndarray | None = None  # [variates, 2]
    integers: bool = False
    means: np.ndarray | None = None  # [variates, horizon], where a hierarchy has fixed them


def normal_scores(levels: Iterable[float]) -> np.ndarray:
    """The standard normal quantile of each level."""
    return np.array(list(map(NormalDist().inv_cdf, levels)))


def locate(grid: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's interval of the grid, and how far along it lies: below 0 or above 1 outside the grid."""
    left = np.clip(np.searchsorted(grid, points, side="right") - 1, 0, len(grid) - 2)
    return left, (points - grid[left]) / (grid[left + 1] - grid[left])


def interpolate_levels(quantiles: np.ndarray, known: Sequence[float], wanted: Sequence[float]) -> np.ndarray:
    """Quantiles [..., Q] at the `known` levels to quantiles at the `wanted` ones.

    The interpolation is linear in the normal quantile of the level, so it is exact for a Gaussian, and it
    continues outwards past the outermost levels.
    """
    left, weight = locate(normal_scores(known), normal_scores(wanted))
    if not weight.any():
        return quantiles[..., left]
    low, high = quantiles[..., left], quantiles[..., left + 1]
    # The minimum only keeps rounding from letting a level cross the next.
    return np.where(
        weight >= 1, high + (weight - 1) * (high - low), np.minimum(low + weight * (high - low), high)
    )
