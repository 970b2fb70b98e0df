"""Episodes: weeks on end that were unlike those of the other years, such as a lockdown."""

from collections.abc import Sequence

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
_UNUSUAL_COVARIATE = 0.8  # deviations
_WEIGHT = 10.0
_ROUNDING = 1e-5  # a week that is itself the usual one departs by no more


def _counts(flags: np.ndarray, before: int, after: int) -> np.ndarray:
    """Of the `flags` [B, W] around each week."""
    return sliding_window_view(np.pad(flags, ((0, 0), (before, after))), before + after + 1, axis=1).sum(-1)


def _lasting(unusual: np.ndarray) -> np.ndarray:
    """[B, W]: the long runs of `unusual` weeks, with their margins."""
    starts = _counts(unusual, 0, _FEWEST_WEEKS - 1) == _FEWEST_WEEKS
    return _counts(starts, _FEWEST_WEEKS - 1 + _MARGIN, _MARGIN) > 0


def _usual(weekly: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The trend of `weekly` [B, W], and what each week adds to it in most years."""
    trend = running_median(weekly, _WEEKS // 2)
    # With an even number of years, of the two middle ones that nearer to the trend is the usual one.
    middle = (sign * running_median(sign * (weekly - trend), _YEARS_AROUND, _WEEKS) for sign in (-1, 1))
    return trend, np.clip(0, *middle)


def episode_terms(values: np.ndarray, timeline: Timeline, terms: Sequence[Term]) -> list[Term]:
    """For days or weeks `values` [B, L], less their profile. An episode then need not bend the year.

    Weeks in which a covariate of the other `terms` was unusual too are left to that covariate.
    """
    per_week = timeline.cycle
    if timeline.length < (_WEEKS + _WEEKS // 2) * per_week:
        return []
    smooth = running_median(values, per_week // 2 or 1)
    trend, season = _usual(smooth[:, ::per_week])
    usual = trend + season
    departures = np.abs(smooth[:, ::per_week] - usual)
    (typical,) = masked_quantiles(np.where(departures > _ROUNDING, departures, np.nan), (0.5,))
    # A season that is only somewhat stronger than in other years is no episode.
    unusual = departures > np.maximum(_UNUSUAL * typical, np.abs(season))
    plain = {term.causes: term for term in terms[::-1] if [own.kind for own in term.causes] == ["covariate"]}
    for row in np.flatnonzero(_lasting(unusual).any(1) & bool(plain)):
        known = np.hstack([term.columns[row, : timeline.length] for term in plain.values()]).T
        weekly = np.add.reduceat(known, np.arange(0, timeline.length, per_week), 1) / per_week
        unusual[row] &= ~_lasting(np.abs(weekly - np.add(*_usual(weekly))) > _UNUSUAL_COVARIATE).any(0)
    during = _lasting(unusual)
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
