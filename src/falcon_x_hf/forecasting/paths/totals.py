"""Quantiles of the sum, the maximum or the minimum over some steps, read from sample paths."""

import functools
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...common.limits import OPERATIONS
from ..distribution import Distribution
from .dependence import correlated_scores, even_scores, fit_autoregression
from .marginals import BLOCK_STEPS, Marginals, step_blocks

_PATHS = 2000


class Totals(NamedTuple):
    quantiles: np.ndarray  # [..., levels]
    median: np.ndarray
    mean: np.ndarray


def forecast_totals(
    distribution: Distribution, aggregation: str, groups: np.ndarray, levels: np.ndarray
) -> Totals:
    """Totals [variates, groups]. `groups` [horizon] numbers them in order; a step with -1 is in none."""
    operation, wanted = OPERATIONS[aggregation], np.append(levels, 0.5)
    shape = (len(distribution.quantiles), groups.max() + 1)
    quantiles, means = np.empty((*shape, len(wanted))), np.empty(shape)
    for variate, history in enumerate(distribution.history):
        marginals = Marginals(distribution, variate)
        parts = _parts(marginals, fit_autoregression(history).weights, operation, groups)
        for group, own in groupby(parts, lambda part: part[0]):
            totals = np.sort(functools.reduce(operation, (values for _, values in own)))
            means[variate, group] = (totals / _PATHS).sum()
            # Traces of demand at many steps do not make a sale.
            totals[np.abs(totals) < marginals.smallest_sale / 2] = 0
            quantiles[variate, group] = np.interp(wanted * _PATHS - 0.5, np.arange(_PATHS), totals)
        if aggregation == "sum":  # known exactly
            means[variate] = np.bincount(groups[groups >= 0], marginals.mean()[groups >= 0])
    quantiles = np.rint(quantiles) if distribution.integers else quantiles
    return Totals(quantiles[..., :-1], quantiles[..., -1], means)


def _parts(
    marginals: Marginals, weights: np.ndarray, operation: np.ufunc, groups: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """For each block of steps, each group in it and every path's total over its steps there."""
    blocks = list(step_blocks(np.flatnonzero(groups >= 0)[-1] + 1))
    shocks = (_shocks(steps.start)[: steps.stop - steps.start] for steps in blocks)
    for steps, scores in zip(blocks, correlated_scores(weights, shocks), strict=True):
        # The scores only order the paths. Evenly spread values leave no sampling error in any one step.
        paths = np.empty_like(scores)
        np.put_along_axis(paths, scores.argsort(axis=1), marginals.at(even_scores(_PATHS), steps), axis=1)
        if marginals.integers:
            paths = marginals.rounded(paths, np.random.default_rng(steps.start))
        for group in np.unique(own := groups[steps]):
            if group >= 0:
                yield group, operation.reduce(paths[own == group])


@functools.lru_cache(maxsize=2)
def _shocks(first_step: int) -> np.ndarray:
    """The same draws for every series, in mirrored pairs, and exactly uncorrelated within the block."""
    draws = np.random.default_rng(first_step).standard_normal((BLOCK_STEPS, _PATHS // 2))
    white = np.linalg.solve(np.linalg.cholesky(draws @ draws.T / draws.shape[1]), draws)
    return np.concatenate([white, -white], axis=1)
