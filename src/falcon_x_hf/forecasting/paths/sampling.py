"""Sample paths: the model's distribution at each step, joined by a Gaussian copula."""

import numbers
import zlib

import numpy as np

from ...common.limits import check_count
from ..distribution import Distribution
from .dependence import correlated_scores, fit_autoregression, shared_factors
from .marginals import Marginals, step_blocks

MAX_PATH_VALUES = 250_000_000  # 2 GB


def sample_paths(distribution: Distribution, count: int, seed: int | None) -> np.ndarray:
    """[count, variates, horizon]"""
    variates, horizon, _ = distribution.quantiles.shape
    if (count := check_count("The number of paths", count)) * variates * horizon > MAX_PATH_VALUES:
        raise ValueError(
            f"One sample is limited to {MAX_PATH_VALUES:,} values, and {count:,} paths would have "
            f"{count * variates * horizon:,}. Draw fewer at a time, with different seeds."
        )
    if seed is not None and (isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0):
        raise ValueError(f"seed must be None or a whole number of at least 0, found {seed!r}.")
    random = np.random.default_rng(None if seed is None else [int(seed), _fingerprint(distribution.history)])
    fits = [fit_autoregression(history) for history in distribution.history]
    loadings = shared_factors(fits)
    factors = random.standard_normal((horizon, loadings.shape[1], count))
    paths = np.empty((count, variates, horizon))
    blocks = list(step_blocks(horizon))
    for variate, (fit, loading) in enumerate(zip(fits, loadings, strict=True)):
        own = np.sqrt(max(1 - loading @ loading, 0))
        shocks = loading @ factors + own * random.standard_normal((horizon, count))
        scores = correlated_scores(fit.weights, (shocks[steps] for steps in blocks))
        marginals = Marginals(distribution, variate)
        for steps, block in zip(blocks, scores, strict=True):
            paths[:, variate, steps] = marginals.rounded(marginals.at(block, steps), random).T
    return paths


def _fingerprint(history: np.ndarray) -> int:
    """A number for the history's shape, whatever its unit.

    With the seed alone, all series would get the same draws, and so rise and fall together.
    """
    observed = history[np.isfinite(history)].astype(np.float64)
    if not observed.size or observed.min() == observed.max():
        return 0
    shape = (observed - observed.min()) / np.ptp(observed)
    return zlib.crc32(np.rint(shape * 100 * np.pi).astype("<i2").tobytes())  # pi avoids ties in rounding
