"""One variate's whole distribution at each step: the value at any normal score, and the mean."""

import functools
from collections.abc import Iterator
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from ..distribution import Distribution, locate, normal_scores
from .dependence import wanders

BLOCK_STEPS = 256
_SMALL_EFFECT = 0.25  # of the mean; with a larger one, the history's mean is not the horizon's
_CELLS = 10  # between two levels, for the mean


def step_blocks(horizon: int) -> Iterator[slice]:
    """The horizon in pieces, so that a long one takes no more working memory."""
    return (slice(start, min(start + BLOCK_STEPS, horizon)) for start in range(0, horizon, BLOCK_STEPS))


@functools.lru_cache(maxsize=8)
def _quadrature(levels: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The levels' scores, then the mean score and the probability of each small cell around them."""
    grid, normal = normal_scores(levels), NormalDist()
    knots = [grid[0] - 2, *grid, grid[-1] + 2]
    inner = np.concatenate([np.linspace(*pair, _CELLS, endpoint=False) for pair in pairwise(knots)])
    edges = [-np.inf, *inner, np.inf]
    shares = np.diff([normal.cdf(edge) for edge in edges]).clip(1e-300)
    return grid, -np.diff([normal.pdf(edge) for edge in edges]) / shares, shares


class Marginals:
    """Runs straight from quantile to quantile over the normal score, and on into the tails.

    For intermittent demand the levels are too far apart for that: a sale on one day in fifty falls between
    0.95 and 0.99. So where such demand is steady, the values lean towards the quantile above or below, as
    far as brings the mean to the history's. They still pass through each of the model's quantiles.
    """

    def __init__(self, distribution: Distribution, variate: int) -> None:
        self._grid, self._cells, self._shares = _quadrature(tuple(distribution.levels))
        self._quantiles = distribution.quantiles[variate].astype(np.float64, copy=False)
        bounds = np.array([-np.inf, np.inf]) if distribution.bounds is None else distribution.bounds[variate]
        floor = 0.0 if distribution.non_negative[variate] else -np.inf
        self.lowest, self._highest = float(np.clip(floor, *bounds)), float(bounds[1])
        self.integers, self._lean, self._peak = distribution.integers, 0.0, 0.0
        self._means = None if distribution.means is None else distribution.means[variate]
        self.smallest_sale = 0.0  # stays zero unless demand is intermittent
        history = distribution.history[variate].astype(np.float64)
        if is_intermittent(observed := history[np.isfinite(history)]):
            self.smallest_sale, self._peak = observed[observed > 0].min(), observed.max()
            effect = 0 if distribution.largest_effect is None else distribution.largest_effect[variate]
            if (rate := steady_rate(observed)) is not None and effect < _SMALL_EFFECT * rate:
                self._lean_towards(rate if self._means is None else self._means.mean())

    def _lean_towards(self, rate: float) -> None:
        straight = self._own_mean().mean()
        self._lean = 1.0 if rate > straight else -1.0
        if self._lean > 0 and self._own_mean().mean() < rate:
            self._peak *= 2  # the model's quantiles leave only the top hundredth to carry the rarest sales
        reach = abs(self._own_mean().mean() - straight)
        self._lean *= min(abs(rate - straight) / reach, 1) if reach > 0 else 0

    def at(self, scores: np.ndarray, steps: slice) -> np.ndarray:
        """Values [steps, N] at normal scores [steps, N], or at the same [N] for each step."""
        quantiles = self._quantiles[steps]
        left, along = locate(self._grid, scores)
        rows = slice(None) if scores.ndim == 1 else np.arange(len(quantiles))[:, None]
        low, high = quantiles[rows, left], quantiles[rows, left + 1]
        values = (low + along * (high - low)).clip(self.lowest, self._highest)
        if not self._lean:
            return values
        # All of the rise from one quantile to the next comes in the first cell, or in the last.
        rise = np.clip(along * _CELLS - (0 if self._lean > 0 else _CELLS - 1), 0, 1)
        bound = np.where(along < 0, values, np.maximum(low + rise * (high - low), self.lowest))
        if self._lean > 0:
            bound = np.where(along > 1, np.maximum(values, self._peak), bound)
        return np.minimum(values + abs(self._lean) * (bound - values), self._highest)

    def rounded(self, paths: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Whole numbers, if asked for. Rounding up by chance keeps the mean: 0.1 is a 1 in ten paths."""
        return np.floor(paths + random.random(paths.shape)) if self.integers else paths

    def mean(self) -> np.ndarray:
        """[horizon]"""
        return self._own_mean() if self._means is None else self._means

    def _own_mean(self) -> np.ndarray:
        means = []
        for steps in step_blocks(len(self._quantiles)):
            values = self.at(self._cells, steps)
            middle = values[:, len(self._cells) // 2]  # measured from here, a constant stays exact
            means.append(middle + (values - middle[:, None]) @ self._shares)
        return np.concatenate(means)


_MIN_ZEROS = 0.25  # Syntetos and Boylan's bound for intermittent demand
_MIN_STEPS = 20
_CHANCE = 0.005  # of taking steady demand for a cycle, or for one that has ended


def is_intermittent(observed: np.ndarray) -> bool:
    return bool(
        len(observed) >= _MIN_STEPS
        and observed.min() == 0 < observed.max()
        and np.mean(observed == 0) >= _MIN_ZEROS
    )


def steady_rate(observed: np.ndarray) -> float | None:
    """The mean of intermittent demand, if it shows no trend, cycle or end that a forecast could use."""
    since_launch = observed[np.argmax(observed > 0) + 1 :]
    return next((float(part.mean()) for part in (observed, since_launch) if _is_steady(part)), None)


def _is_steady(demand: np.ndarray) -> bool:
    if not is_intermittent(demand):
        return False
    sold = (demand > 0).astype(np.float64)
    has_ended = (1 - sold.mean()) ** np.argmax(sold[::-1]) < _CHANCE
    power = np.abs(np.fft.rfft(sold - sold.mean(), 2 * len(sold))) ** 2
    has_cycle = power.max() > power.mean() * np.log(len(power) / _CHANCE)
    return not (has_ended or has_cycle or wanders(sold) or wanders(demand / demand.max()))
