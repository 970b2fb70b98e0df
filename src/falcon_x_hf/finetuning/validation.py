"""Score tuned weights on the held-out windows, choose the form to save, and tell a gain from noise."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import stdtrit

from ..common.limits import DECILES
from ..evaluation.metrics import crps_terms
from ..pipeline import FalconXPipeline
from .holdout import ValidationWindow, count_held_out
from .monitor import Check, Weights, trained_weights

_LEAST_GAIN = 0.01
_CONFIDENCE = 0.9
# The same windows chose among some ten forms of the model, so one of them may well be lucky. This is the
# normal distribution's 99%; Student's would refuse most real gains on a few windows.
_STANDARD_ERRORS = 2.33


class Score(NamedTuple):
    """A model's quantile loss in validation, as sums for each held-out window and for each series."""

    by_window: np.ndarray
    by_series: np.ndarray
    size: float  # the sum of the absolute actual values
    staggered: bool = False  # neighbouring windows share some steps

    @property
    def crps(self) -> float:
        """The CRPS of all windows. It is always comparable: a model that diverged scores infinity."""
        total = float(self.by_window.sum())
        return total / (self.size or 1.0) if math.isfinite(total) else math.inf


def score_windows(pipe: Any, windows: Sequence[ValidationWindow]) -> Score:
    """Forecast the windows with a pipeline, and add up their losses."""
    horizon = windows[0].actual.shape[1]
    forecasts = pipe((window.inputs for window in windows), horizon, DECILES, progress=False)
    terms = [
        crps_terms(window.actual, forecast.quantiles, DECILES)
        for window, forecast in zip(windows, forecasts, strict=True)
    ]
    losses = [window.values.sum(-1) for window in terms]
    series = np.unique([row for window in windows for row in window.series], axis=0, return_inverse=True)[1]
    held_out = np.unique([window.held_out for window in windows], return_inverse=True)[1]
    return Score(
        np.bincount(held_out, [rows.sum() for rows in losses]),
        np.bincount(series.ravel(), np.concatenate(losses)),
        float(sum(window.weights.sum() for window in terms)),
        staggered=count_held_out(windows) < len(windows),
    )


def _measure_gain(before: Score, after: Score) -> tuple[float, float]:
    """The relative fall in CRPS, and its standard error as a ratio of sums of the windows' paired losses."""
    old = before.by_window / before.by_window.sum()
    new = after.by_window / before.by_window.sum()
    residuals = new - new.sum() * old
    variance = residuals.var(ddof=1) * len(residuals)
    if before.staggered:  # Newey and West's term for one lag
        variance += max(residuals[1:] @ residuals[:-1], 0)
    return 1 - new.sum(), math.sqrt(variance)


def objection(before: Score, after: Score) -> str | None:
    """Why the tuned weights should not replace the starting ones, or None if they should."""
    if not after.crps < before.crps:
        return "tuning did not lower the validation CRPS"
    gain, standard_error = _measure_gain(before, after)
    student_quantile = stdtrit(len(before.by_window) - 1, _CONFIDENCE)
    margin = max(_LEAST_GAIN, max(student_quantile, _STANDARD_ERRORS) * standard_error)
    if gain < margin:
        return f"a gain of {gain:.1%} could be noise (these windows call for {margin:.1%})"
    # CRPS is on the data's scale, so a few large series could outvote all the others.
    old = before.by_series
    new = after.by_series
    if np.divide(new - old, new + old, out=np.zeros_like(old), where=new + old > 0).mean() > 0:
        return "tuning helped the largest series at the cost of the others"
    return None


class Blend(NamedTuple):
    """One form in which the trained weights could be saved."""

    share: float  # of the way from the starting weights to the trained ones
    flip_averaging: bool


# Half of the way keeps most of a gain and sheds most of what was memorized. Training sees the series only
# upright, so averaging with the forecast of their mirror image would throw half of the gain away.
_USUAL = Blend(0.5, flip_averaging=False)
_BOLD = Blend(1.0, flip_averaging=False)
_CAUTIOUS = Blend(0.5, flip_averaging=True)


def _as_check(before: Score, after: Score) -> Check:
    return Check(objection(before, after) is not None, after.crps)


class Validator:
    """Scores blends of trained weights, in a copy of the model that autocast and Trainer never touch."""

    def __init__(
        self, model: Any, windows: Sequence[ValidationWindow], device: torch.device, holidays: Any = None
    ) -> None:
        self.model = copy.deepcopy(model)
        self.windows = windows
        self.initial = {name: weight.cpu().clone() for name, weight in trained_weights(model).items()}
        self.start_flips = model.config.flip_averaging
        forecaster = self.model.get_base_model() if hasattr(self.model, "get_base_model") else self.model
        self.pipe = FalconXPipeline(forecaster, device=device, holidays=holidays)

    def score_start(self) -> Score:
        """Score the starting weights."""
        return self._score(self.initial, Blend(0.0, self.start_flips))

    def check(self, trained: Weights, before: Score) -> Check:
        """Score the usual blend of `trained`, and tell whether it could replace the start."""
        return _as_check(before, self._score(trained, _USUAL))

    def choose(self, trained: Weights, before: Score) -> Score:
        """Leave the best blend of `trained` in `model`, and return its score."""
        blends = [_USUAL, _BOLD, _CAUTIOUS] if self.start_flips else [_USUAL, _BOLD]
        scores = {blend: self._score(trained, blend) for blend in blends}
        # The bold blend copes worst with a change in the data, so it must win by more than noise.
        if objection(scores[_USUAL], scores[_BOLD]):
            blends.remove(_BOLD)
        best = min(blends, key=lambda blend: _as_check(before, scores[blend]))
        self._load(trained, best)
        return scores[best]

    def _load(self, trained: Weights, blend: Blend) -> None:
        weights = {name: start.lerp(trained[name].cpu(), blend.share) for name, start in self.initial.items()}
        self.model.load_state_dict(weights, strict=False)
        self.model.config.flip_averaging = blend.flip_averaging

    def _score(self, trained: Weights, blend: Blend) -> Score:
        self._load(trained, blend)
        return score_windows(self.pipe, self.windows)
