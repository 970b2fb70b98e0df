"""Quantiles of the normal distribution, without the time that importing SciPy takes."""

from collections.abc import Iterable
from statistics import NormalDist

import numpy as np


def normal_scores(levels: Iterable[float]) -> np.ndarray:
    """The standard normal quantile of each level."""
    return np.array(list(map(NormalDist().inv_cdf, levels)))


def add_normal_error(
    quantiles: np.ndarray, median: np.ndarray, deviation: np.ndarray | float, levels: Iterable[float]
) -> np.ndarray:
    """Widen `quantiles` [..., levels] around their `median` [..., 1] by an independent normal error.

    The distances from the median add in quadrature, which is exact if the quantiles are normal too.
    """
    scores = normal_scores(levels)
    return median + np.sign(scores) * np.hypot(quantiles - median, deviation * scores)
