"""What an empty cell of a known covariate stands for: none, or a value that nobody knows."""

import numpy as np
import torch

from ...model.hints.periods import find_periods
from ...model.scaling import fit_scale, standardize
from ..smoothing import running_mean, seasonal_profile, sums_by_key
from ..terms import harmonics
from ..timeline import YEAR, Timeline
from .terms import is_held

USUAL_GAPS = 0.1  # a column that is empty more often may mark events
_CLEAR_PERIOD = 0.1  # of strength
_NEARLY_ALL = 0.97
_USUAL_STATE = 0.75  # of the steps at one time of the cycle
_RECENT_STEPS, _RECENT_COARSE_STEPS = 28, 12  # that show a covariate's present level


def main_periods(targets: np.ndarray) -> list[int]:
    """The clearest period among the variates of each series in `targets` [series, variates, steps], or 1."""
    values = torch.from_numpy(targets).flatten(0, 1)
    periods = find_periods(standardize(values, fit_scale(values)))
    strengths, clearest = periods.strength[:, 0].view(targets.shape[:2]).max(1, keepdim=True)
    lengths = periods.lengths[:, 0].view(targets.shape[:2]).gather(1, clearest)
    return lengths.where(strengths > _CLEAR_PERIOD, 1).flatten().tolist()


def relevance(columns: np.ndarray, target: np.ndarray, lag: int = 1) -> float:
    """The largest correlation between the changes of `columns` [T, K] and those of `target` [V, L]."""
    changes = [np.nan_to_num(x[:, lag:] - x[:, :-lag]) for x in (columns[: target.shape[1]].T, target)]
    ours, theirs = (x / (np.hypot.reduce(x, 1, keepdims=True, initial=0) + 1e-300) for x in changes)
    return float(np.abs(ours @ theirs.T).max())


def _interpolated(values: np.ndarray) -> np.ndarray:
    steps, known = np.arange(len(values)), ~np.isnan(values)
    return np.interp(steps, steps[known], values[known])


def _empty_means_none(values: np.ndarray, target: np.ndarray) -> bool:
    """Whether `values` [T] are filled in only for events, like a discount and unlike a lost reading."""
    history = values[: target.shape[1]]
    gaps = np.isnan(history)
    if not gaps.any():
        return False
    if (history[~gaps] == 1).all():
        return not gaps.all() or bool((values == 1).any())
    began_late = not np.isnan(values[gaps.argmin() :]).any()
    if gaps.mean() <= USUAL_GAPS or began_late or np.nanmin(history) < 0 < np.nanmax(history):
        return False
    # A price that is recorded only with a sale follows the target, and says nothing in advance.
    if (np.nan_to_num(target[:, gaps]) == 0).mean() >= _NEARLY_ALL:
        return False
    (lag,) = main_periods(target[None])
    as_none, as_lost = (
        relevance(filled[:, None], target, lag) for filled in (np.nan_to_num(history), _interpolated(history))
    )
    # Unless the column is mostly empty, the target must show it by two standard errors.
    return as_none >= as_lost + (0 if gaps.mean() > 0.5 else 2 / np.sqrt(len(history)))


def with_none_as_zero(values: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values) if _empty_means_none(values, target) else values


def usual_states(states: np.ndarray, timeline: Timeline) -> np.ndarray:
    """[H, K]: the usual one of the indicators `states` [L, K] at each coming step, or else their shares."""
    past, coming = np.split(timeline.phase, [timeline.length])
    counts = sums_by_key(states.T, past, timeline.cycle).T + states.mean(0)
    shares = (counts / np.maximum(counts.sum(1, keepdims=True), 1e-9))[coming]
    return np.where(shares.max(1, keepdims=True) > _USUAL_STATE, np.rint(shares), shares)


def _seasons(history: np.ndarray, timeline: Timeline, held: bool) -> np.ndarray:
    """[T]: the part of a number that repeats with the timeline's cycle, and with the year."""
    season = seasonal_profile(history[None], timeline)[0, timeline.phase]
    if held:  # its changes fall on some days by chance, unless they nearly always do
        return season * (np.diff(history - season[: len(history)]).var() < np.diff(history).var() / 2)
    if timeline.days is None or timeline.span < YEAR - 7 or timeline.days.months:
        return season
    years = (timeline.days.number - timeline.days.number[0]) / YEAR
    design = np.column_stack([harmonics(years % 1, (1, 2)), years, np.ones_like(years)])
    fit = np.linalg.lstsq(design[: len(history)], history - season[: len(history)], rcond=None)[0]
    return season + design[:, :-2] @ fit[:-2]


def usual_numbers(values: np.ndarray, length: int, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """`values` [T] without gaps, and the share [H] of their variance that is unknown at each coming step."""
    filled, blank = _interpolated(values), np.isnan(values[length:])
    mean, span = filled[:length].mean(), np.ptp(filled[:length])
    if not blank.any() or span == 0:
        return np.concatenate([filled[:length], np.where(blank, mean, values[length:])]), np.zeros(len(blank))
    scaled = (filled - mean) / span
    history = scaled[:length]
    held = bool(is_held(history))  # then one value says nothing of the next
    season = _seasons(history, timeline, held)
    recent = max(_RECENT_STEPS, 2 * timeline.cycle) if timeline.is_fine else _RECENT_COARSE_STEPS
    rest = scaled - season
    level = np.median(rest[:length][-recent:])
    swings = rest[:length] - running_mean(rest[None, :length, None], recent)[0, :, 0]
    memory = 0.0 if held else np.clip(swings[1:] @ swings[:-1] / (swings @ swings + 1e-12), 0, 1)
    steps, given = np.arange(length, len(values)), np.flatnonzero(~np.isnan(values))
    neighbours = np.r_[-np.inf, given, np.inf]
    after = np.searchsorted(neighbours, steps)
    near = np.minimum(memory ** (steps - neighbours[after - 1]) + memory ** (neighbours[after] - steps), 1)
    usual = season[length:] + level + near * (np.interp(steps, given, rest[given]) - level)
    usual = usual.clip(scaled.min(), scaled.max())
    filled[length:] = np.where(blank, mean + span * usual, values[length:])
    return filled, blank * (1 - near**2) * np.mean(swings**2) / history.var()
