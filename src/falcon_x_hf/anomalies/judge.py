"""Judges one variate's steps in order, each from what came before it."""

from statistics import NormalDist

import numpy as np

from ..forecasting.distribution import HISTORY_STEPS
from ..forecasting.paths.marginals import Marginals
from .history import CHANGE_STEPS, ShownHistory

VERDICT = ("predictions", "lower", "upper", "score")

_SCORES = np.linspace(-4, 4, 161)  # at which a step's distribution is tabulated
_MIDDLE, _SIGMA = 80, 20  # places in that table
_MEMORY = 0.995  # of the running statistics, per step
_PRIOR_STEPS = 8  # the weight of "the model's band is right, and its errors are independent"
_CHANCE_SKEW, _MAX_SKEW = 0.1, 0.7  # the log of the upper half-width over the lower
_LEAST_STRETCH = 0.95  # a band that was too wide may be narrowed by the model's very next run
_MAX_SCORE = 1000.0


class Judge:
    """Turns forecasts over several steps into a forecast of each next step, and keeps the history clean.

    Two things are learnt from the errors so far: how much of an error carries over to the next step, and
    how wide the band has to be.
    """

    def __init__(self, actual: np.ndarray, explainable: np.ndarray, level: float) -> None:
        """`explainable` marks the steps at which a covariate is unusual."""
        self.actual = np.where(np.isfinite(actual), actual, np.nan)
        self.history = ShownHistory(self.actual, explainable)
        self.verdicts = np.full((len(actual), len(VERDICT)), np.nan)
        self.flagged = np.zeros(len(actual), dtype=bool)
        self._limit = -NormalDist().inv_cdf((1 - level) / 2)
        self._run: list[int] = []
        self._carried = np.array([0.0, _PRIOR_STEPS / 2])  # sums of products and of squares
        self._spread = np.array([_PRIOR_STEPS, _PRIOR_STEPS], dtype=np.float64)  # sum of squares, count

    def start(self, origin: int, marginals: Marginals) -> None:
        """Take a forecast that was made from the steps before `origin`."""
        self._origin, self._table = origin, np.sort(marginals.at(_SCORES, slice(None)))
        self._widths = (self._table[:, _MIDDLE + _SIGMA] - self._table[:, _MIDDLE - _SIGMA]) / 2
        self._last_step, self._last_error = origin - 1, 0.0
        self._intermittent = marginals.smallest_sale > 0
        recent = self.actual[max(origin - HISTORY_STEPS, 0) : origin]
        seen, counts = np.unique(recent[~np.isnan(recent)], return_counts=True)
        self._floor = marginals.lowest
        # Counts and rounded readings stand for all values near them.
        unit = np.diff(seen).min() if (counts > 1).sum() > 1 else marginals.smallest_sale
        self._slack = max(unit / 4, 1e-12 * np.abs(seen).max(initial=0))

    def judge(self, step: int) -> bool:
        """Give the step its verdict. True if the series has changed, so that it needs a new forecast."""
        ahead, gap, actual = step - self._origin, step - self._last_step, self.actual[step]
        values, width = self._table[ahead], self._widths[ahead]
        if np.isnan(width):
            return False
        carry = float(np.clip(self._carried[0] / self._carried[1], 0, 1))
        centre = max(values[_MIDDLE] + carry**gap * self._last_error, self._floor)
        # With the latest value known, the step is only `gap` steps ahead.
        narrowing = max(np.sqrt(1 - carry ** (2 * gap)), self._widths[gap - 1] / width) if width > 0 else 1
        offsets = (values - values[_MIDDLE]) * min(narrowing, 1)
        if not self._intermittent:
            offsets = _without_outliers(offsets)
        squares, count = self._spread
        stretch = max(np.sqrt(squares / count), _LEAST_STRETCH) * (
            1 + 3 / count
        )  # as Student's t, wider after few errors
        low, high = (_offset_at(sign * self._limit * stretch, offsets) for sign in (-1, 1))
        lower, upper = max(centre + low - self._slack, self._floor), centre + high + self._slack
        self.verdicts[step, :3] = centre, lower, upper
        if np.isnan(actual):
            return False
        error = actual - centre
        score = _score_of(np.sign(error) * max(abs(error) - self._slack, 0), offsets)
        self.verdicts[step, 3] = min(score / stretch, _MAX_SCORE)
        self.flagged[step] = not lower <= actual <= upper
        # Errors that are mostly zero say nothing of the band's size.
        if width > self._slack and not self._intermittent:
            self._spread = _MEMORY * self._spread + [min(_score_of(error, offsets), 3 * stretch) ** 2, 1]
        if self.flagged[step]:
            self._run.append(step)
            if len(self._run) < CHANGE_STEPS:
                self.history.mute(step, centre, min(max(actual, lower), upper))
            else:
                self.history.reveal(self._run[-CHANGE_STEPS:])
            return len(self._run) % CHANGE_STEPS == 0
        error = actual - values[_MIDDLE]
        if gap == 1 and ahead > 0 and width > 0 and not self._intermittent:
            before, now = np.clip([self._last_error / width, error / width], -3, 3)
            self._carried = _MEMORY * self._carried + [before * now, before**2]
        self._last_step, self._last_error, self._run = step, error, []
        return False


def _without_outliers(offsets: np.ndarray) -> np.ndarray:
    """The model's tails leave room for outliers, which are what is sought. So normal tails with the width of
    the distribution's body take their place, and a lognormal one on the side to which the body is skewed."""
    below, above = -offsets[_MIDDLE - _SIGMA], offsets[_MIDDLE + _SIGMA]
    if not min(below, above) > 0:
        return offsets
    skew = np.log(above / below)
    skew = np.sign(skew) * np.clip(abs(skew) - _CHANCE_SKEW, 0, _MAX_SKEW)
    shape = np.expm1(skew * _SCORES) / np.sinh(skew) if skew else _SCORES
    return np.where(skew * _SCORES < 0, _SCORES * np.sqrt(below * above), shape * (below + above) / 2)


def _offset_at(score: float, offsets: np.ndarray) -> float:
    return float(np.interp(score, _SCORES, offsets) * max(abs(score) / _SCORES[-1], 1))


def _score_of(error: float, offsets: np.ndarray) -> float:
    """The inverse of `_offset_at`, without its sign."""
    side = offsets[_MIDDLE:] if error > 0 else -offsets[_MIDDLE::-1]
    if abs(error) > side[-1]:
        return _SCORES[-1] * abs(error) / side[-1] if side[-1] > 0 else np.inf
    if (above := int(np.searchsorted(side, abs(error)))) == 0:
        return 0.0
    return (above - (side[above] - abs(error)) / (side[above] - side[above - 1])) / _SIGMA
