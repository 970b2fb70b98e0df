"""Any quantile levels from the model's own."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np


def interpolate_levels(quantiles: np.ndarray, known: Sequence[float], wanted: Sequence[float]) -> np.ndarray:
    """Quantiles [..., Q] at the `known` levels to quantiles at the `wanted` ones.

    The interpolation is linear in the normal quantile of the level, so it is exact for a Gaussian, and it
    continues outwards past the outermost levels.
    """
    grid, points = (np.array([NormalDist().inv_cdf(level) for level in levels]) for levels in (known, wanted))
    left = np.clip(np.searchsorted(grid, points, side="right") - 1, 0, len(grid) - 2)
    weight = (points - grid[left]) / (grid[left + 1] - grid[left])
    if not weight.any():
        return quantiles[..., left]
    low, high = quantiles[..., left], quantiles[..., left + 1]
    # The minimum only keeps rounding from letting a level cross the next.
    return np.where(
        weight >= 1, high + (weight - 1) * (high - low), np.minimum(low + weight * (high - low), high)
    )
