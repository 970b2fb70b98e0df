"""How the network is shown what the regression leaves."""

from typing import NamedTuple

import numpy as np

from .smoothing import TINY, masked_mean, masked_quantiles, seasonal_profile
from .timeline import Timeline

_RECENT_STEPS = 128
_SPIKE = 3  # ranges of the whole history
_WAVE = 12  # recent ranges, so many that a steady trend stays within them
_WEEK = 7
_FLAT_CYCLES = 16
_FLAT_STEPS = 1024
_FLAT_WEIGHT = 0.75
_USUAL_RANGE = (0.03, 0.97)  # quantiles
# Where a flat view has all its weight and where none, by the share of the spread that its profile leaves
# over many cycles and over the last two; and where it has none and all, by the weeks of daily history.
_STRONG, _HOLDS, _SETTLED = (0.6, 0.95), (1.0, 1.5), (3, 8)
_STEADY = 1.5  # times the first of those shares, up to which the second is chance


class EnsembleMember(NamedTuple):
    """A history for the network: first the whole one, then one without its daily or weekly profile."""

    history: np.ndarray  # [B, steps]
    offset: np.ndarray  # [B, H], to add to its forecast
    weights: np.ndarray  # [B]


def _bounds(values: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The usual range of each row, widened by `reach` times itself on both sides."""
    low, high = masked_quantiles(values, _USUAL_RANGE)
    room = np.where(high > low, reach * (high - low), np.inf)
    return low - room, high + room


def _without_extremes(values: np.ndarray, timeline: Timeline) -> np.ndarray:
    """`values` [B, L] with what lies far outside their range pulled in, unless it is still going on.

    The network scales a history by its spread, so one old spike or wave would flatten all the rest.
    """
    recent = values[:, -max(_RECENT_STEPS, 2 * timeline.cycle, values.shape[1] // 8) :]
    lows, highs = zip(_bounds(values, _SPIKE), _bounds(recent, _WAVE), strict=True)
    low, high = np.fmax(*lows), np.fmin(*highs)
    outside = (values < low) | (values > high)
    if not outside.any():
        return values
    ongoing = np.logical_and.accumulate((outside | np.isnan(values))[:, ::-1], 1)[:, ::-1]
    return np.where(outside & ~ongoing, values.clip(low, high), values)


def _spread_left(values: np.ndarray, flat: np.ndarray, cycle: int, cycles: int) -> np.ndarray:
    """[B]: the spread within the latest `cycles` once the profile is out, over that before."""
    steps = min(cycles, values.shape[1] // cycle) * cycle
    observed = ~np.isnan(values[:, -steps:]).reshape(-1, cycle)

    def spread(series: np.ndarray) -> np.ndarray:
        rows = np.nan_to_num(series[:, -steps:]).reshape(observed.shape)
        return (np.abs(rows - masked_mean(rows, observed)) * observed).reshape(len(values), -1).sum(1) + TINY

    return spread(flat) / spread(values)


def _flat_weights(values: np.ndarray, flat: np.ndarray, raw: np.ndarray, cycle: int) -> np.ndarray:
    """[B]: high where the profile is strong, unless it has just ceased to hold."""
    usually, lately = (_spread_left(values, flat, cycle, cycles) for cycles in (_FLAT_CYCLES, 2))
    strong, holds = np.interp(usually, _STRONG, (1, 0)), np.interp(lately, _HOLDS, (1, 0))
    # A profile from a few weeks of days has soaked up their noise, and the bands would be too narrow.
    settled = np.interp((~np.isnan(values)).sum(1) / cycle, _SETTLED, (0, 1)) if cycle <= _WEEK else 1
    latest = raw[:, -_FLAT_STEPS:]
    # Exact zeros, as at night, would be blurred.
    at_floor = (latest == np.fmin.reduce(latest, 1, keepdims=True)).sum(1)
    shares = strong * holds * settled * (4 * at_floor < (~np.isnan(latest)).sum(1))
    # For days whose profile fits as it always has, a blend is no better than the likelier view alone.
    return np.where((cycle <= _WEEK) & (lately < _STEADY * usually), np.rint(shares), _FLAT_WEIGHT * shares)


def ensemble_members(
    values: np.ndarray, used: np.ndarray, raw: np.ndarray, timeline: Timeline
) -> list[EnsembleMember]:
    """Of `values` [B, L], which stem from `raw`. The weights of a `used` row sum to one."""
    length, horizon = timeline.length, timeline.total - timeline.length
    values = _without_extremes(values, timeline)
    whole = EnsembleMember(values, np.zeros((len(values), horizon)), used * 1.0)
    if not 1 < timeline.cycle <= length or timeline.days is None or not timeline.days.up_to_daily:
        return [whole]
    profile = seasonal_profile(values, timeline, half_life=_FLAT_CYCLES)[:, timeline.phase]
    flat = values - profile[:, :length]
    weights = used * _flat_weights(values, flat, raw, timeline.cycle)
    flat = flat[:, -max(_FLAT_STEPS, 8 * horizon) :]
    return [whole._replace(weights=used - weights), EnsembleMember(flat, profile[:, length:], weights)]
