"""Score a model on the held-out windows, and decide whether tuning helped by more than noise."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..evaluation.metrics import quantile_loss
from ..limits import DECILES
from .holdout import ValidationWindow, count_places

_LEAST_GAIN = 0.01
_CONFIDENCE = 0.9
# The same windows chose among some ten forms of the model, so one of them may well be lucky. This is the
# normal distribution's 99%; Student's would refuse most real gains on a few windows.
_STANDARD_ERRORS = 2.33


class Score(NamedTuple):
    by_window: np.ndarray  # sums of the quantile loss
    by_series: np.ndarray
    size: float  # the sum of the absolute actual values
    staggered: bool = False  # neighbouring windows share some steps

    @property
    def crps(self) -> float:
        """As `evaluation.metrics.crps`, but always comparable: a model that diverged scores infinity."""
        total = float(self.by_window.sum())
        return total / (self.size or 1.0) if math.isfinite(total) else math.inf


def score_windows(pipe: Any, windows: Sequence[ValidationWindow]) -> Score:
    horizon = windows[0].actual.shape[1]
    forecasts = pipe((window.inputs for window in windows), horizon, DECILES, progress=False)
    losses = [
        quantile_loss(window.actual, forecast.quantiles, DECILES)
        .mean(-1)
        .sum(-1, where=~np.isnan(window.actual))
        for window, forecast in zip(windows, forecasts, strict=True)
    ]
    series = np.unique([row for window in windows for row in window.series], axis=0, return_inverse=True)[1]
    places = np.unique([window.place for window in windows], return_inverse=True)[1]
    return Score(
        np.bincount(places, [rows.sum() for rows in losses]),
        np.bincount(series.ravel(), np.concatenate(losses)),
        float(sum(np.nansum(np.abs(window.actual), dtype=np.float64) for window in windows)),
        staggered=count_places(windows) < len(windows),
    )


def measure_gain(before: Score, after: Score) -> tuple[float, float]:
    """The relative fall in CRPS, and its standard error as a ratio of sums of the windows' paired losses."""
    old, new = (score.by_window / before.by_window.sum() for score in (before, after))
    residuals = new - new.sum() * old
    variance = residuals.var(ddof=1) * len(residuals)
    if before.staggered:  # Newey and West's term for one lag
        variance += max(residuals[1:] @ residuals[:-1], 0)
    return 1 - new.sum(), math.sqrt(variance)


def objection(before: Score, after: Score) -> str | None:
    """Why the tuned weights should not replace the starting ones, or None if they should."""
    if not after.crps < before.crps:
        return "tuning did not lower the validation CRPS"
    (gain, error), count = measure_gain(before, after), len(before.by_window)
    margin = max(_LEAST_GAIN, max(stdtrit(count - 1, _CONFIDENCE), _STANDARD_ERRORS) * error)
    if gain < margin:
        return f"a gain of {gain:.1%} could be noise (these windows call for {margin:.1%})"
    # CRPS is on the data's scale, so a few large series could outvote all the others.
    old, new = before.by_series, after.by_series
    if np.divide(new - old, new + old, out=np.zeros_like(old), where=new + old > 0).mean() > 0:
        return "tuning helped the largest series at the cost of the others"
    return None
