"""From a table's rows to the cells of its series, also where a step has many rows or none."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .pandas_import import pd
from .time.calendars import Calendar
from .time.grid import MOST_STRAYS, IrregularStamps, TimeGrid, fit_grid
from .time.merging import partial_ends, snap
from .time.stamps import Clock
from .time.zones import may_be_clock_changes

_CHOICES = {
    "aggregate": ("mean", "sum", "median", "min", "max", "first", "last"),
    "empty_steps": ("missing", "zero"),
    "partial_steps": ("missing", "keep"),
}


@dataclass(frozen=True)
class StepRules:
    """Arguments of `predict_df`, checked on construction."""

    freq: Any = None
    aggregate: str | None = None
    empty_steps: str | None = None
    partial_steps: str = "missing"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise ValueError(f"{name}= must be one of {', '.join(choices)}, found {value!r}.")

    @property
    def merges(self) -> bool:
        """Whether rows that are not on the frequency go into the step that they fall in."""
        return self.freq is not None and self.aggregate is not None

    @property
    def most_strays(self) -> float:
        """A calendar was chosen for a whole table, of which a part may have any share of the strays."""
        return 1 if isinstance(self.freq, Calendar) else 0 if self.merges else MOST_STRAYS


@dataclass(frozen=True)
class Placement:
    grid: TimeGrid
    bounds: np.ndarray  # [series + 1] where each series' cells start
    rows: np.ndarray | slice  # the rows that are used, by series and time
    cells: np.ndarray  # the cell of each of those
    partial_cells: np.ndarray  # sums over a part of their step
    snapped_to: tuple[Any, int] | None  # the frequency and the table's first tick, if rows were merged


def place_rows(
    ticks: np.ndarray,
    codes: np.ndarray,
    clock: Clock,
    name_of: Callable[[int], str],
    rules: StepRules,
    hint: Any = None,
    all_ticks: np.ndarray | None = None,
) -> Placement:
    """Find the grid and each row's cell on it. For a part of a table, `all_ticks` are the whole one's."""
    rows = _sort_order(codes, ticks)
    codes, ticks = codes[rows], ticks[rows]
    if rules.aggregate is None:
        _refuse_repeats(codes, ticks, clock, name_of)
    whole = ticks if all_ticks is None else all_ticks
    last_tick, merged, snapped_to = int(whole.max()), None, None
    # A part gets the whole table's calendar, unless that had to be merged.
    must_merge = all_ticks is not None and rules.merges and not isinstance(rules.freq, Calendar)
    if not must_merge:
        try:
            grid, steps = fit_grid(ticks, codes, clock, name_of, rules.freq, hint, rules.most_strays)
        except IrregularStamps:
            if not rules.merges or isinstance(rules.freq, Calendar):
                raise
            must_merge = True
    if must_merge:
        snapped_to = rules.freq, int(whole.min())
        merged = snap(ticks, clock, *snapped_to)
        grid, steps = fit_grid(merged.label, codes, clock, name_of, rules.freq)
        last_tick = int(snap(np.array([last_tick]), clock, *snapped_to).label[0])
    elif (steps < 0).any():
        rows, codes, steps = np.arange(len(steps))[rows][steps >= 0], codes[steps >= 0], steps[steps >= 0]

    last_steps = steps[np.r_[np.diff(codes) != 0, True]]
    if rules.empty_steps == "zero":  # also from a series' last row to the table's
        last_steps = np.maximum(last_steps, grid.steps_until(last_tick))
    bounds = np.r_[0, np.cumsum(last_steps + 1)]
    cells, partial = bounds[codes] + steps, np.arange(0)
    if rules.aggregate == "sum" and rules.empty_steps is None:
        _warn_of_empty_sums(int(bounds[-1]), int(np.count_nonzero(np.diff(cells))) + 1)
    if rules.aggregate == "sum" and rules.partial_steps != "keep" and merged and snapped_to:
        ends = _partial_ends(grid, last_steps, np.unique(whole), snapped_to)
        if rules.empty_steps != "zero":  # or else a series that starts late only had nothing to count
            ends |= np.stack(partial_ends(ticks, codes, merged))
        partial = np.stack([bounds[:-1], bounds[1:] - 1])[ends]
        _warn_of_partial_sums(grid, bounds, partial, name_of)
    return Placement(grid, bounds, rows, cells, partial, snapped_to)


def lay_out(values: np.ndarray, cells: np.ndarray, size: int, aggregate: str | None) -> np.ndarray:
    """Put values `[..., rows]` in their cells. Those that share one are merged; a category is the last."""
    is_text = values.dtype == object
    result = np.full((*values.shape[:-1], size), None if is_text else np.nan, dtype=values.dtype)
    if aggregate is not None:
        groups = pd.DataFrame(values.T, dtype=values.dtype).groupby(cells)
        merged = (
            groups.sum(min_count=1)
            if aggregate == "sum" and not is_text
            else groups.agg("last" if is_text else aggregate)
        )
        cells, values = merged.index.to_numpy(), merged.to_numpy().T.reshape(*values.shape[:-1], -1)
        values = np.where(pd.isna(values), None, values) if is_text else values  # type: ignore[call-overload]
    result[..., cells] = values
    return result


def _sort_order(codes: np.ndarray, ticks: np.ndarray) -> np.ndarray | slice:
    change = np.diff(codes)
    if ((change > 0) | ((change == 0) & (np.diff(ticks) >= 0))).all():
        return slice(None)
    ranks, distinct = pd.factorize(ticks, sort=True)  # one key sorts much faster than np.lexsort's two
    return np.argsort(codes * len(distinct) + ranks, kind="stable")


def _refuse_repeats(codes: np.ndarray, ticks: np.ndarray, clock: Clock, name_of: Any) -> None:
    repeats = (np.diff(codes) == 0) & (np.diff(ticks) == 0)
    rows = np.flatnonzero(repeats & ~np.r_[False, repeats[:-1]][: len(repeats)])
    if not len(rows):
        return
    shown = "; ".join(f"{clock.show(ticks[row])}{name_of(codes[row])}" for row in rows[:3])
    clock_change = (ticks % clock.day).any() and may_be_clock_changes(clock.stamps(ticks[rows]))
    advice = 'If the clocks went back then, set timezone= to the zone, such as timezone="Europe/Berlin". '
    raise ValueError(
        f"Duplicate stamps ({len(rows):,} in all): {shown}. {advice if clock_change else ''}If the rows "
        'belong to different series, set id_column=; to merge them, set aggregate="mean" (or sum, last, ...).'
    )


def _partial_ends(
    grid: TimeGrid, last_steps: np.ndarray, distinct: np.ndarray, snapped_to: tuple[Any, int]
) -> np.ndarray:
    """[2, series]: whether each series starts, and ends, in a step that the table covers only in part."""
    steps = snap(distinct, grid.calendar.clock, *snapped_to)
    first, last = partial_ends(distinct, np.zeros_like(distinct), steps)
    each = np.arange(len(last_steps))
    return np.stack(
        [
            first & (grid.ticks(each, 0 * each) == steps.label[0]),
            last & (grid.ticks(each, last_steps) == steps.label[-1]),
        ]
    )


def _warn_of_empty_sums(steps: int, filled: int) -> None:
    if filled < steps:
        warnings.warn(
            f"{steps - filled:,} of {steps:,} steps have no row to sum, and count as missing. If no row "
            'means zero, as in a list of sales, set empty_steps="zero"; if not, set empty_steps="missing".',
            stacklevel=2,
        )


def _warn_of_partial_sums(
    grid: TimeGrid, bounds: np.ndarray, cells: np.ndarray, name_of: Callable[[int], str]
) -> None:
    if len(cells):
        series = np.searchsorted(bounds, cells[-1:], side="right") - 1
        step = grid.calendar.clock.show(grid.ticks(series, cells[-1:] - bounds[series])[0])
        warnings.warn(
            f"The rows cover only a part of the step {step}{name_of(series[0])}, so its sum counts as "
            f"missing ({len(cells):,} such first or last steps). To keep such sums, set "
            'partial_steps="keep".',
            stacklevel=2,
        )
