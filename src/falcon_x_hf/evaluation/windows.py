"""Windows of a panel's series: where they lie, what happened in them, and Seasonal Naive's forecast."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..common.limits import check_count
from ..results.totals import combine
from ..tables.column_values import listing
from ..tables.horizon.ends import shares_time
from ..tables.series import TablePanel
from . import metrics
from .naive_totals import naive_totals

_MIN_HISTORY = 3
_DEFAULT_WINDOWS = 5


class Windows(NamedTuple):
    which: np.ndarray  # the series of each
    cuts: np.ndarray  # the steps of history before each
    horizon: int  # the steps from a cutoff to the end of its window
    aggregation: str | None = None
    of_step: np.ndarray | None = None  # with an aggregation, [windows, horizon]: each step's total, or -1


def choose_windows(panel: TablePanel, horizon: int, windows: int | None, step: int) -> Windows:
    """The last windows of each series, by series and then by time."""
    ends = panel.lengths
    if panel.common_end is not None and not panel.spec.own_ends:  # so that all series share their cutoffs
        ends = ends - (ends - panel.grid.steps_until(panel.common_end) - 1) % min(step, int(ends.max()))
    longest = int(ends.max())
    if longest - horizon < _MIN_HISTORY:
        raise ValueError(
            f"A backtest over {horizon} steps needs a series of at least {horizon + _MIN_HISTORY} steps, "
            f"but the longest has {longest}. Set prediction_length= lower."
        )
    if windows is None:
        windows = int(np.clip((np.median(panel.lengths) // 2 - horizon) // step + 1, 1, _DEFAULT_WINDOWS))
    most = (longest - horizon - _MIN_HISTORY) // step + 1
    if check_count("windows", windows) > most:
        raise ValueError(
            f"{windows} windows do not fit in the longest series, of {longest} steps. "
            f"Set windows= to {most} or fewer."
        )
    step = min(step, longest)
    cuts = _at_one_local_hour(panel, ends[:, None] - horizon - step * np.arange(windows)[::-1], step)
    usable = cuts >= _MIN_HISTORY
    if len(short := np.flatnonzero(~usable.all(axis=1))):
        warnings.warn(
            f"{len(short):,} series are too short for {some(windows, 'window')} and get fewer or none: "
            f"{listing((panel.names[number] for number in short), 5)}.",
            stacklevel=4,
        )
    return Windows(np.nonzero(usable)[0], cuts[usable], horizon)


def cutoffs(
    scored: TablePanel, windows: Windows, table: TablePanel, are_related: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The windows that are forecast together, and the steps that each series of `table` has until then.

    Series that `are_related` must be cut at one time, or one would show another its future.
    """
    which, cuts = windows.which, windows.cuts
    if shares_time(table) and are_related:
        ticks = scored.grid.ticks(which, cuts - 1)
        for tick in np.unique(ticks).tolist():
            yield np.flatnonzero(ticks == tick), table.grid.steps_until(tick) + 1
        return
    nodes = len(scored) - len(table)
    from_last = np.searchsorted(which, which, side="right") - np.arange(len(which))
    for place in np.unique(from_last)[::-1]:
        chosen = np.flatnonzero(from_last == place)
        lengths = np.zeros(len(scored), dtype=np.int64)
        lengths[which[chosen]] = cuts[chosen]
        yield chosen, lengths[nodes:]


def _at_one_local_hour(panel: TablePanel, cuts: np.ndarray, step: int) -> np.ndarray:
    """A forecast that is made each midnight is made at midnight before a clock change too."""
    calendar = panel.grid.calendar
    clock, span = calendar.clock, step * calendar.every
    if calendar.local or clock.tz is None or (span % clock.day and clock.day % span):
        return cuts
    ticks = panel.grid.ticks(np.arange(len(panel))[:, None], cuts - 1)
    offsets = (clock.to_wall(ticks) - ticks).reshape(cuts.shape)
    shift, rest = np.divmod(offsets[:, -1:] - offsets, calendar.every)
    return cuts + np.where((rest == 0) & (np.abs(shift) < step), shift, 0)


def choose_season(panel: TablePanel, windows: Windows, season: int | None) -> int:
    """MASE's scale needs pairs of values a season apart in a typical history."""
    if season is None:
        season = panel.grid.calendar.season if panel.grid.calendar.season < np.median(windows.cuts) else 1
    return check_count("season", season)


def outcomes(
    panel: TablePanel, windows: Windows, season: int, levels: Sequence[float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Actual values and MASE's scale `[windows, targets, points]`, and Seasonal Naive's quantiles of those.

    A point is a step or a total. A window may reach outside its series, where nothing is known.
    """
    which, cuts, horizon, aggregation, of_step = windows
    shape = len(which), len(panel.targets), horizon if of_step is None else of_step.max() + 1
    actual, scale, naive = (np.full(own, np.nan) for own in (shape, shape, (*shape, len(levels))))
    finite = np.where(np.isinf(panel.targets), np.nan, panel.targets)
    for window, (series, cut) in enumerate(zip(which, cuts, strict=True)):
        values, steps = finite[:, panel.cells(series)], cut + np.arange(horizon)
        ahead = np.where((steps >= 0) & (steps < values.shape[1]), values.take(steps, 1, mode="clip"), np.nan)
        history = values[:, :cut] if cut > 0 else np.full((len(values), 1), np.nan)
        lag = season if season < cut else 1
        scale[window] = metrics.seasonal_scale(history, lag)[:, None]
        if aggregation and of_step is not None:
            totals = aggregation, of_step[window]
            ahead, quantiles = combine(ahead, *totals), naive_totals(history, lag, *totals, levels)
            if aggregation == "sum":  # MASE takes a sum by the step
                scale[window, :, : ahead.shape[1]] *= combine(np.ones(horizon), *totals)
        else:
            quantiles = metrics.seasonal_naive(history, horizon, lag, levels)
        actual[window, :, : ahead.shape[1]], naive[window, :, : ahead.shape[1]] = ahead, quantiles
    return actual, scale, naive


def some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
