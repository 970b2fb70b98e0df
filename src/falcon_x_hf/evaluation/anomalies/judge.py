"""Judges one variate's steps in order, each from what came before it."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from ...forecasting.distribution import HISTORY_STEPS
from ...forecasting.paths.marginals import Marginals
from .history import CHANGE_STEPS, ShownHistory
from .zeros import Zeros

VERDICT = ("predictions", "lower", "upper", "score")

_LAST_SCORE = 4
_SCORES = np.linspace(-_LAST_SCORE, _LAST_SCORE, 161)  # at which a step's distribution is tabulated
_MIDDLE, _SIGMA = 80, 20  # places in that table
_MEMORY = 0.995  # of the running statistics, per step
_PRIOR_STEPS = 8  # the weight of "the model's band is right, and its errors are independent"
_CHANCE_SKEW, _MAX_SKEW = 0.1, 0.7  # the log of the upper half-width over the lower
_LEAST_STRETCH = 0.95  # a band that was too wide may be narrowed by the model's very next run
_MAX_SCORE = 1000.0
_FIRST_SALE = 1.5  # times the limit: its score at most, since nothing shows how large a sale is
_LONGEST_SILENCE = 32  # flagged zeros in a row, after which the series has ended


class StepJudge:
    """Turns forecasts over several steps into a forecast of each next step, and keeps the history clean.

    Two things are learnt from the errors so far: how much of an error carries over to the next step, and
    how wide the band has to be.
    """

    def __init__(
        self, actual: np.ndarray, explainable: np.ndarray, level: float, cycles: Sequence[int]
    ) -> None:
        """`explainable` marks the steps at which a covariate is unusual."""
        self.actual = np.where(np.isfinite(actual), actual, np.nan)
        self.history = ShownHistory(self.actual, explainable)
        self.verdicts = np.full((len(actual), len(VERDICT)), np.nan)
        self.flagged = np.zeros(len(actual), dtype=bool)
        self._zeros, self._explainable = Zeros(self.actual, self.flagged, cycles), explainable
        self._limit = -NormalDist().inv_cdf((1 - level) / 2)
        self._run: list[int] = []
        self._silent_steps = 0
        self._carried = 0.0, _PRIOR_STEPS / 2  # sums of products and of squares
        self._spread = float(_PRIOR_STEPS), float(_PRIOR_STEPS)  # sum of squares, count

    def start(self, origin: int, marginals: Marginals) -> None:
        """Take a forecast that was made from the steps before `origin`."""
        self._origin, self._table = origin, np.sort(marginals.at(_SCORES, slice(None)))
        self._widths = ((self._table[:, _MIDDLE + _SIGMA] - self._table[:, _MIDDLE - _SIGMA]) / 2).tolist()
        self._tamed = _without_outliers(self._table - self._table[:, _MIDDLE, None])
        self._last_step, self._last_error, self._last_width = origin - 1, 0.0, np.inf
        recent = self.actual[max(origin - HISTORY_STEPS, 0) : origin]
        seen, counts = np.unique(recent[~np.isnan(recent)], return_counts=True)
        self._floor = marginals.lowest
        self._zeros.start(origin)
        # Counts and rounded readings stand for all values near them.
        unit = np.diff(seen).min() if (counts > 1).sum() > 1 else 0.0
        self._slack = max(unit / 4, 1e-12 * np.abs(seen).max(initial=0))

    def judge(self, step: int) -> bool:
        """Give the step its verdict. True if the series has changed, so that it needs a new forecast."""
        values, width = self._table[step - self._origin], self._widths[step - self._origin]
        if math.isnan(width):
            return False
        zeros, slack = self._zeros, self._slack
        is_due, is_near = zeros.is_due(step), zeros.is_near(values)
        if may_be_zero := is_due or is_near[_MIDDLE - _SIGMA]:
            values = np.where(_SCORES <= -1, 0, np.maximum(values, 0))
            above = slice(_MIDDLE + 1, None)
            values[above] = np.maximum(values[above], zeros.sales_at(_SCORES[above], is_due))
            slack = max(slack, zeros.smallest_sale / 4)
        centre, offsets = float(values[_MIDDLE]), values - values[_MIDDLE]
        # A step that is certain, or likely to be zero, neither learns from other errors nor teaches.
        ordinary = width > slack and not may_be_zero
        if ordinary:
            shift, narrowing = self._carried_over(step, width)
            centre, offsets = max(centre + shift, self._floor), self._tamed[step - self._origin] * narrowing
        squares, count = self._spread
        # As Student's t, wider after few errors. The sales' own distribution has allowed for that already.
        stretch = 1.0 if may_be_zero else max(math.sqrt(squares / count), _LEAST_STRETCH) * (1 + 3 / count)
        low, high = _offsets_at(self._limit * stretch, offsets)
        lower, upper = max(centre + low - slack, self._floor), centre + high + slack
        self.verdicts[step, :3] = centre, lower, upper
        if math.isnan(actual := float(self.actual[step])):
            return False
        error = actual - centre
        score = _score_of(math.copysign(max(abs(error) - slack, 0), error), offsets) / stretch
        if may_be_zero and not zeros.smallest_sale and actual > 0:
            score = min(score, _FIRST_SALE * self._limit)
        self.verdicts[step, 3] = min(score, _MAX_SCORE)
        self.flagged[step] = not lower <= actual <= upper
        if actual != 0:
            zeros.run, self._silent_steps = [], 0
        elif not (is_due or self._explainable[step]) and self._is_silent(step, is_near):
            return self._hide_silence(step)
        if may_be_zero:  # a burst counts as the edge of the range, so that it does not hide the next
            alike = zeros.alike(is_due)
            alike.append(min(actual, upper) if self.flagged[step] and any(alike) else actual)
        if ordinary:
            square = min(_score_of(error, offsets), 3 * stretch) ** 2
            self._spread = _MEMORY * squares + square, _MEMORY * count + 1
        if self.flagged[step]:
            return self._set_aside(step, centre, min(max(actual, lower), upper))
        self._run = []
        if ordinary:
            self._accept(step, actual - values[_MIDDLE], width)
        return False

    def _is_silent(self, step: int, is_near: np.ndarray) -> bool:
        """Flag a zero that is ordinary by itself, if there have been too many in a row."""
        chance = NormalDist().cdf(_SCORES[is_near.sum() - 1]) if is_near.any() else 0.0
        score, run = self._zeros.silence(step, chance), self._zeros.run
        if score <= self._limit or len(run) == 1 or self._silent_steps == _LONGEST_SILENCE:
            return False
        centre, lower, upper, alone = self.verdicts[step]
        lower = lower if lower > 0 else self._zeros.smallest_sale
        self.verdicts[step], self.flagged[step] = (centre, lower, max(lower, upper), max(score, alone)), True
        return True

    def _hide_silence(self, step: int) -> bool:
        """The model does not see an outage, so that it expects the series back. True once it has ended."""
        self._silent_steps += 1
        if has_ended := self._silent_steps == _LONGEST_SILENCE:
            self.history.reveal(self._zeros.run)
        else:
            self.history.hide(self._zeros.run)
        return has_ended

    def _carried_over(self, step: int, width: float) -> tuple[float, float]:
        """How far the latest error moves this step's forecast, and the share of its width that is left."""
        if self._last_step < self._origin:
            return 0.0, 1.0
        gap = step - self._last_step
        carry = min(max(self._carried[0] / self._carried[1], 0.0), 1.0) ** gap
        # With the latest value known, the step is only `gap` steps ahead.
        near = self._widths[gap - 1] or width
        narrowing = min(max(math.sqrt(1 - carry**2), near / width), 1)
        return carry * self._last_error * min(width / self._last_width, 1), narrowing

    def _accept(self, step: int, error: float, width: float) -> None:
        if self._origin <= self._last_step == step - 1:
            errors = self._last_error / max(width, self._last_width), error / width
            (before, now), (products, squares) = (min(max(own, -3), 3) for own in errors), self._carried
            self._carried = _MEMORY * products + before * now, _MEMORY * squares + before**2
        self._last_step, self._last_error, self._last_width = step, error, width

    def _set_aside(self, step: int, expected: float, edge: float) -> bool:
        self._run.append(step)
        if len(self._run) < CHANGE_STEPS:
            self.history.mute(step, expected, edge)
        else:
            self.history.reveal(self._run[-CHANGE_STEPS:])
        return len(self._run) % CHANGE_STEPS == 0


def _without_outliers(offsets: np.ndarray) -> np.ndarray:
    """The model's tails leave room for outliers, which are what is sought. So normal tails with the width of
    the distribution's body take their place, and a lognormal one on the side to which the body is skewed."""
    below, above = -offsets[:, _MIDDLE - _SIGMA, None], offsets[:, _MIDDLE + _SIGMA, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        skew = np.log(above / below)
        skew = np.sign(skew) * np.clip(abs(skew) - _CHANCE_SKEW, 0, _MAX_SKEW)
        shape = np.where(skew == 0, _SCORES, np.expm1(skew * _SCORES) / np.sinh(skew))
        tamed = np.where(skew * _SCORES < 0, _SCORES * np.sqrt(below * above), shape * (below + above) / 2)
    return np.where(np.minimum(below, above) > 0, tamed, offsets)


def _offsets_at(score: float, offsets: np.ndarray) -> list[float]:
    """So many deviations below the median, and above it."""
    return (np.interp((-score, score), _SCORES, offsets) * max(score / _LAST_SCORE, 1)).tolist()


def _score_of(error: float, offsets: np.ndarray) -> float:
    """The inverse of `_offsets_at`, without its sign."""
    side = offsets[_MIDDLE:] if error > 0 else -offsets[_MIDDLE::-1]
    if abs(error) > side[-1]:
        return _LAST_SCORE * abs(error) / side[-1] if side[-1] > 0 else np.inf
    if (above := int(side.searchsorted(abs(error)))) == 0:
        return 0.0
    return (above - (side[above] - abs(error)) / (side[above] - side[above - 1])) / _SIGMA
