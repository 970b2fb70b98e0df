"""Quantiles of the sum, the maximum or the minimum over some steps, read from sample paths."""

import functools
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ...common.limits import OPERATIONS
from ..distribution import Distribution
from .dependence import correlated_scores, even_scores, fit_autoregression
from .marginals import BLOCK_STEPS, Marginals, step_blocks

_PATHS = 2000  # the sample paths from which a total's quantiles are read


class Totals(NamedTuple):
    """The forecast of a sum, a maximum or a minimum over some steps."""

    quantiles: np.ndarray  # shaped like `median`, with a last axis for the levels
    median: np.ndarray
    mean: np.ndarray


def forecast_totals(
    distribution: Distribution, aggregation: str, groups: np.ndarray, levels: np.ndarray
) -> Totals:
    """Forecast each variate's total over each group of steps, as [variates, groups].

    Args:
        aggregation: "sum", "max" or "min".
        groups: [horizon], the group of each step, numbered from 0 in rising order. -1 leaves a step out.
        levels: The quantile levels to return.
    """
    operation = OPERATIONS[aggregation]
    levels_and_median = np.append(levels, 0.5)
    means = np.empty((len(distribution.quantiles), groups.max() + 1))
    quantiles = np.empty((*means.shape, len(levels_and_median)))
    for variate, history in enumerate(distribution.history):
        marginals = Marginals(distribution, variate)
        subtotals = _block_subtotals(marginals, fit_autoregression(history).weights, operation, groups)
        for group, group_subtotals in groupby(subtotals, itemgetter(0)):
            totals = np.sort(functools.reduce(operation, (subtotal for _, subtotal in group_subtotals)))
            means[variate, group] = (totals / _PATHS).sum()
            # Traces of demand at many steps do not make a sale.
            totals[np.abs(totals) < marginals.smallest_sale / 2] = 0
            quantiles[variate, group] = np.interp(levels_and_median * _PATHS - 0.5, np.arange(_PATHS), totals)
        if aggregation == "sum":  # means add up, so this one needs no sampling
            means[variate] = np.bincount(groups[groups >= 0], marginals.mean()[groups >= 0])
    if distribution.integers:
        quantiles = np.rint(quantiles)
    return Totals(quantiles[..., :-1], quantiles[..., -1], means)


def _block_subtotals(
    marginals: Marginals, weights: np.ndarray, operation: np.ufunc, groups: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """For each block of steps in turn, yield each group in it and the total [paths] of its steps there."""
    blocks = list(step_blocks(np.flatnonzero(groups >= 0)[-1] + 1))
    shocks = (_common_shocks(steps.start)[: steps.stop - steps.start] for steps in blocks)
    for steps, scores in zip(blocks, correlated_scores(weights, shocks), strict=True):
        # The scores only rank evenly spread values (Iman and Conover), so no one step has sampling error.
        paths = np.empty_like(scores)
        np.put_along_axis(paths, scores.argsort(axis=1), marginals.at(even_scores(_PATHS), steps), axis=1)
        if marginals.integers:
            paths = marginals.rounded(paths, np.random.default_rng(steps.start))
        block_groups = groups[steps]
        for group in np.unique(block_groups):
            if group >= 0:
                yield group, operation.reduce(paths[block_groups == group])


@functools.lru_cache(maxsize=2)
def _common_shocks(first_step: int) -> np.ndarray:
    """The shocks [steps, paths] of one block for all series: antithetic pairs, and exactly uncorrelated."""
    draws = np.random.default_rng(first_step).standard_normal((BLOCK_STEPS, _PATHS // 2))
    whitened = np.linalg.solve(np.linalg.cholesky(draws @ draws.T / draws.shape[1]), draws)
    return np.concatenate([whitened, -whitened], axis=1)
