"""The band of a short history that has not varied. The network scales by the spread, so it can give none."""

from collections.abc import Sequence

import numpy as np

from .distribution import normal_scores

_FIXED_SHARE = 0.05  # of all series, such as a capacity or a list price
_REPEAT_CHANCE = 0.4  # that a series which does vary gives its first value again, as small counts do
_LONGEST = 16  # equal values, after which a change is too unlikely for any of the model's levels
_SPREAD, _SPREAD_GROWTH = 0.5, 0.1  # of the logarithm at the first step, and its power of the steps ahead


def band_of_constant(quantiles: np.ndarray, counts: np.ndarray, levels: Sequence[float]) -> None:
    """Widen, in place, the rows of `quantiles` [rows, H, Q] that have no band after `counts` observations.

    Such a series is fixed, or varies in proportion to its level. Each repeat makes the first likelier.
    """
    rows = np.flatnonzero((counts <= _LONGEST) & (quantiles[:, 0, 0] == quantiles[:, 0, -1]))
    tails = np.minimum(levels, 1 - np.array(levels))
    spread = _SPREAD * np.arange(1, quantiles.shape[1] + 1)[:, None] ** _SPREAD_GROWTH
    for count in np.unique(counts[rows]):
        varying = (1 - _FIXED_SHARE) * _REPEAT_CHANCE ** (count - 1)
        chance = varying / (varying + _FIXED_SHARE)
        scores = normal_scores(np.minimum(tails / chance, 0.5)) * np.sign(0.5 - np.array(levels))
        own = rows[counts[rows] == count]
        quantiles[own] = np.sort(quantiles[own] * np.exp(spread * scores))
