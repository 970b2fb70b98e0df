"""Imputes the empty cells of a known covariate, which mean either "none" or a value that nobody knows."""

import numpy as np
import torch

from ...model.hints.periods import find_periods
from ...model.scaling import fit_scale, standardize
from ..smoothing import running_mean, seasonal_profile, sums_by_key
from ..terms import harmonics
from ..timeline import YEAR, Timeline
from .terms import is_stepwise

MAX_LOST_SHARE = 0.1  # a column that is empty more often than this may mark events, and not have lost values
_MIN_PERIOD_STRENGTH = 0.1  # a weaker period counts as none
_NEARLY_ALL = 0.97  # with this share of its blanks at zeros of the target, a column only follows the target
_USUAL_STATE_SHARE = 0.75  # a state with more than this share of a phase's steps is taken for certain there
_RECENT_STEPS = 28  # the fewest steps that show a covariate's present level, for days or shorter steps
_RECENT_COARSE_STEPS = 12  # likewise for longer steps


def main_periods(targets: np.ndarray) -> list[int]:
    """The clearest period among the variates of each series in `targets` [series, variates, steps], or 1."""
    values = torch.from_numpy(targets).flatten(0, 1)
    periods = find_periods(standardize(values, fit_scale(values)))
    strengths, clearest = periods.strength[:, 0].view(targets.shape[:2]).max(1, keepdim=True)
    lengths = periods.lengths[:, 0].view(targets.shape[:2]).gather(1, clearest)
    return lengths.where(strengths > _MIN_PERIOD_STRENGTH, 1).flatten().tolist()


def relevance(columns: np.ndarray, target: np.ndarray, lag: int = 1) -> float:
    """The largest absolute correlation between a covariate's changes over `lag` steps and a target's.

    `columns` is [steps or more, columns], and `target` is [variates, steps].
    """

    def unit_changes(rows: np.ndarray) -> np.ndarray:
        changes = np.nan_to_num(rows[:, lag:] - rows[:, :-lag])
        return changes / (np.hypot.reduce(changes, 1, keepdims=True, initial=0) + 1e-300)

    return float(np.abs(unit_changes(columns[: target.shape[1]].T) @ unit_changes(target).T).max())


def _interpolated(values: np.ndarray) -> np.ndarray:
    steps = np.arange(len(values))
    known = ~np.isnan(values)
    return np.interp(steps, steps[known], values[known])


def empty_means_none(values: np.ndarray, target: np.ndarray) -> bool:
    """Whether `values` [steps + horizon] are filled in only for events, as a discount is.

    If the column cannot tell, the reading that correlates better with `target` [variates, steps] wins.
    """
    history = values[: target.shape[1]]
    gaps = np.isnan(history)
    if not gaps.any():
        return False
    if (history[~gaps] == 1).all():
        return not gaps.all() or bool((values == 1).any())
    began_late = not np.isnan(values[gaps.argmin() :]).any()
    if gaps.mean() <= MAX_LOST_SHARE or began_late or np.nanmin(history) < 0 < np.nanmax(history):
        return False
    # A price that is recorded only with a sale follows the target, and says nothing in advance.
    if (np.nan_to_num(target[:, gaps]) == 0).mean() >= _NEARLY_ALL:
        return False
    (lag,) = main_periods(target[None])
    as_none = relevance(np.nan_to_num(history)[:, None], target, lag)
    as_lost = relevance(_interpolated(history)[:, None], target, lag)
    # Unless the column is mostly empty, the target must show it by two standard errors.
    margin = 0 if gaps.mean() > 0.5 else 2 / np.sqrt(len(history))
    return as_none >= as_lost + margin


def impute_states(states: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Predict the indicators `states` [steps, states] over the horizon, from each phase of the cycle.

    A phase gets its usual state if it has one, and otherwise each state's share.
    """
    past_phase, future_phase = np.split(timeline.phase, [timeline.length])
    counts = sums_by_key(states.T, past_phase, timeline.cycle).T + states.mean(0)
    shares = (counts / np.maximum(counts.sum(1, keepdims=True), 1e-9))[future_phase]
    return np.where(shares.max(1, keepdims=True) > _USUAL_STATE_SHARE, np.rint(shares), shares)


def _seasonal_part(history: np.ndarray, timeline: Timeline, stepwise: bool) -> np.ndarray:
    """The part [steps + horizon] of a covariate that repeats with the timeline's cycle, and with the year."""
    length = len(history)
    season = seasonal_profile(history[None], timeline)[0, timeline.phase]
    deseasonalized = history - season[:length]
    if stepwise:  # its changes fall on some days by chance, unless they nearly always do
        is_seasonal = np.diff(deseasonalized).var() < np.diff(history).var() / 2
        return season if is_seasonal else np.zeros_like(season)
    if timeline.days is None or timeline.span < YEAR - 7 or timeline.days.months:
        return season
    years = (timeline.days.number - timeline.days.number[0]) / YEAR
    design = np.column_stack([harmonics(years % 1, (1, 2)), years, np.ones_like(years)])
    coefficients = np.linalg.lstsq(design[:length], deseasonalized, rcond=None)[0]
    return season + design[:, :-2] @ coefficients[:-2]  # without the trend and the constant


def _correlation_with_given(given: np.ndarray, steps: np.ndarray, autocorrelation: float) -> np.ndarray:
    """How closely each of `steps` follows the nearest `given` steps on both sides, under an AR(1) process."""
    neighbours = np.r_[-np.inf, given, np.inf]
    following = np.searchsorted(neighbours, steps)
    with_previous = autocorrelation ** (steps - neighbours[following - 1])
    with_next = autocorrelation ** (neighbours[following] - steps)
    return np.minimum(with_previous + with_next, 1)


def impute_numbers(values: np.ndarray, length: int, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """Fill the gaps of `values` [steps + horizon], whose first `length` steps are the history.

    The history is interpolated. A blank in the plan gets the season plus the recent level, drawn towards the
    values next to it as far as the covariate is autocorrelated.

    Returns:
        The filled values, and the share [horizon] of their variance that stays unknown at each coming step.
    """
    filled = _interpolated(values)
    is_blank = np.isnan(values[length:])
    mean = filled[:length].mean()
    span = np.ptp(filled[:length])
    if not is_blank.any() or span == 0:
        filled[length:] = np.where(is_blank, mean, values[length:])
        return filled, np.zeros(len(is_blank))
    scaled = (filled - mean) / span
    history = scaled[:length]
    stepwise = bool(is_stepwise(history))
    season = _seasonal_part(history, timeline, stepwise)
    deseasonalized = scaled - season

    recent = max(_RECENT_STEPS, 2 * timeline.cycle) if timeline.is_fine else _RECENT_COARSE_STEPS
    level = np.median(deseasonalized[:length][-recent:])
    swings = deseasonalized[:length] - running_mean(deseasonalized[None, :length, None], recent)[0, :, 0]
    autocorrelation = 0.0  # a value that is set and then held says nothing of the next one to be set
    if not stepwise:
        autocorrelation = np.clip(swings[1:] @ swings[:-1] / (swings @ swings + 1e-12), 0, 1)

    future_steps = np.arange(length, len(values))
    given = np.flatnonzero(~np.isnan(values))
    correlation = _correlation_with_given(given, future_steps, autocorrelation)
    nearby = np.interp(future_steps, given, deseasonalized[given])
    expected = (season[length:] + level + correlation * (nearby - level)).clip(scaled.min(), scaled.max())
    filled[length:] = np.where(is_blank, mean + span * expected, values[length:])
    return filled, is_blank * (1 - correlation**2) * np.mean(swings**2) / history.var()
