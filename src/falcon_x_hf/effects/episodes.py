"""Episodes: weeks on end that were unlike those of the other years, such as a lockdown."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .smoothing import masked_quantiles, running_median
from .terms import CALENDAR, Term
from .timeline import Timeline

_WEEKS = 52
_YEARS_AROUND = 3  # on each side, that say what a week is usually like
_FEWEST_WEEKS = 6  # more than the fast or the run-up of a feast that moves
_MARGIN = 4  # weeks in which it may begin and fade
_UNUSUAL = 5  # median departures
_WEIGHT = 10.0
_ROUNDING = 1e-5  # a week that is itself the usual one departs by no more


def _counts(flags: np.ndarray, before: int, after: int) -> np.ndarray:
    """Of the `flags` [B, W] around each week."""
    return sliding_window_view(np.pad(flags, ((0, 0), (before, after))), before + after + 1, axis=1).sum(-1)


def episode_terms(values: np.ndarray, timeline: Timeline) -> list[Term]:
    """For days or weeks `values` [B, L], less their profile. An episode then need not bend the year."""
    per_week = timeline.cycle
    if timeline.length < (_WEEKS + _WEEKS // 2) * per_week:
        return []
    smooth = running_median(values, per_week // 2 or 1)
    weekly = smooth[:, ::per_week]
    trend = running_median(weekly, _WEEKS // 2)
    # With an even number of years, of the two middle ones that nearer to the trend is the usual one.
    middle = (sign * running_median(sign * (weekly - trend), _YEARS_AROUND, _WEEKS) for sign in (-1, 1))
    usual = trend + np.clip(0, *middle)
    departures = np.abs(weekly - usual)
    (typical,) = masked_quantiles(np.where(departures > _ROUNDING, departures, np.nan), (0.5,))
    # A season that is only somewhat stronger than in other years is no episode.
    unusual = departures > np.maximum(_UNUSUAL * typical, np.abs(usual - trend))
    starts = _counts(unusual, 0, _FEWEST_WEEKS - 1) == _FEWEST_WEEKS
    during = _counts(starts, _FEWEST_WEEKS - 1 + _MARGIN, _MARGIN) > 0
    columns, steps = np.zeros((len(values), timeline.total, 1), np.float32), np.arange(timeline.length)
    for row in np.flatnonzero(during.any(1)):
        fading, expected = (np.interp(steps, steps[::per_week], own[row]) for own in (during, usual))
        columns[row, : timeline.length, 0] = np.nan_to_num(fading * (smooth[row] - expected))
    # The network must see one that is still going on, and need not see those that are over.
    is_last = np.logical_and.accumulate(during[:, ::-1], 1)[:, ::-1]
    ongoing = is_last[:, (np.arange(timeline.total) // per_week + 1).clip(max=during.shape[1] - 1), None]
    return [
        Term("episodes", (CALENDAR,), columns * ~ongoing, _WEIGHT, is_share=True),
        Term("present episode", (), columns * ongoing, _WEIGHT, is_share=True),
    ]
