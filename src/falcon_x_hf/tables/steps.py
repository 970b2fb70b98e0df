"""From a table's rows to the cells of its series, also where a step has many rows or none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.notes import note
from .pandas_import import pd
from .spec import TableSpec
from .table_rows import TableRows
from .time.calendars import Calendar
from .time.grid import MOST_STRAYS, TimeGrid, fit_grid
from .time.irregular import IrregularStamps
from .time.merging import Steps, partial_ends, snap
from .time.readings import first_coarser, kept_shares
from .time.zones import may_be_clock_changes


def most_strays(spec: TableSpec) -> float:
    """A calendar was chosen for a whole table, of which a part may have any share of the strays."""
    return 1 if isinstance(spec.freq, Calendar) else 0 if spec.merges else MOST_STRAYS


@dataclass(frozen=True)
class Placement:
    rows: TableRows  # those that are used
    grid: TimeGrid
    bounds: np.ndarray  # [series + 1] where each series' cells start
    cells: np.ndarray  # the cell of each row
    merged: Steps | None  # the step of each row, if the rows are finer than the steps
    snapped_to: tuple[Any, int] | None  # then, the frequency and the table's first tick


def place_rows(
    rows: TableRows, spec: TableSpec, until: int | None, all_ticks: np.ndarray | None = None
) -> Placement:
    """Find the grid and each row's cell on it. Every series runs on to the tick `until`, if there is one.

    For a part of a table, `all_ticks` are the whole one's.
    """
    ticks, series, clock, name_of = rows.ticks, rows.series, rows.clock, rows.name_of
    if spec.aggregate is None:
        _refuse_repeats(rows)
    merged, snapped_to = None, None
    # A part gets the whole table's calendar, unless that had to be merged.
    must_merge = all_ticks is not None and spec.merges and not isinstance(spec.freq, Calendar)
    if not must_merge:
        try:
            grid, steps = fit_grid(
                ticks, series, clock, name_of, spec.freq, rows.own_frequency, most_strays(spec)
            )
        except IrregularStamps:
            if not spec.merges or isinstance(spec.freq, Calendar):
                raise
            must_merge = True
    if must_merge:
        snapped_to = spec.freq, int((ticks if all_ticks is None else all_ticks).min())
        merged = snap(ticks, clock, *snapped_to)
        grid, steps = fit_grid(merged.label, series, clock, name_of, spec.freq)
        until = None if until is None else int(snap(np.array([until]), clock, *snapped_to).label[0])
    elif (steps < 0).any():
        rows, steps = rows.take(steps >= 0), steps[steps >= 0]

    last_steps = steps[np.diff(rows.series, append=-1) != 0]
    if until is not None:
        last_steps = np.maximum(last_steps, grid.steps_until(until))
    bounds = np.r_[0, np.cumsum(last_steps + 1)]
    return Placement(rows, grid, bounds, bounds[rows.series] + steps, merged, snapped_to)


def refuse_coarser(placed: Placement) -> None:
    """A week's sales that stand among days would be forecast for each day."""
    calendar, name_of = placed.grid.calendar, placed.rows.name_of
    if found := first_coarser(placed.cells, placed.rows.series):
        raise ValueError(
            f"The table's frequency is {calendar.name}, but there is a value only every {found[1]} steps"
            f"{name_of(found[0])}. Forecast each frequency on its own, or set a coarser freq= together with "
            'aggregate=. If the steps between are zero, set empty_steps="zero"; if they were only not '
            'measured, empty_steps="missing".'
        )


def lay_out(values: np.ndarray, cells: np.ndarray, size: int, how: str | None) -> np.ndarray:
    """Put values `[..., rows]` in their cells. Those that share one are merged; a category is the last."""
    is_text = values.dtype == object
    result = np.full((*values.shape[:-1], size), None if is_text else np.nan, dtype=values.dtype)
    if how is not None and len(cells):
        groups = pd.DataFrame(values.T, dtype=values.dtype).groupby(cells)
        merged = (
            groups.sum(min_count=1)
            if how == "sum" and not is_text
            else groups.agg("last" if is_text else how)
        )
        cells, values = merged.index.to_numpy(), merged.to_numpy().T.reshape(*values.shape[:-1], -1)
        values = np.where(pd.isna(values), None, values) if is_text else values  # type: ignore[call-overload]
    result[..., cells] = values
    return result


def lay_out_each(values: np.ndarray, cells: np.ndarray, size: int, hows: Sequence[str | None]) -> np.ndarray:
    """`lay_out` for values `[columns, rows]`, each column merged in its own way."""
    if len(set(hows)) == 1:
        return lay_out(values, cells, size, hows[0])
    result = np.empty((len(values), size))
    for how in set(hows):
        chosen = np.array(hows) == how
        result[chosen] = lay_out(values[chosen], cells, size, how)
    return result


def make_up_for_lost_readings(
    sums: np.ndarray, placed: Placement, columns: np.ndarray, calendar: Calendar, keep_ends: bool
) -> None:
    """Scale up the `columns` of `sums` [numeric, cells] where readings are lost."""
    rows, merged = placed.rows, placed.merged
    assert merged is not None
    observed = ~np.isnan(rows.numbers)
    whole = observed.all(axis=1)[columns]  # these have lost the same readings
    for group in (columns[whole], *columns[~whole, None]):
        if not len(group) or not (seen := observed[group[0]]).any():
            continue
        steps = Steps(*(own[seen] for own in merged))
        shares = kept_shares(rows.ticks[seen], rows.series[seen], placed.cells[seen], steps, calendar)
        if keep_ends:
            shares = shares[~shares.index.isin(np.r_[placed.bounds[:-1], placed.bounds[1:] - 1])]
        if len(shares := shares[shares != 1]):
            sums[group[:, None], shares.index] /= shares.to_numpy()
            note(
                "lost readings",
                "a sum that lacks some is scaled up, and one that lacks most is missing; if an absent row "
                'means zero, set empty_steps="zero"',
            )


def partial_cells(placed: Placement, all_ticks: np.ndarray, of_each_series: bool) -> np.ndarray:
    """The first and last steps that the table covers only in part, and those that a series does."""
    grid, bounds, rows = placed.grid, placed.bounds, placed.rows
    assert placed.merged is not None and placed.snapped_to is not None
    distinct, each = np.unique(all_ticks), np.arange(len(bounds) - 1)
    steps = snap(distinct, rows.clock, *placed.snapped_to)
    first, last = partial_ends(distinct, np.zeros_like(distinct), steps)
    ends = np.stack(
        [
            first & (grid.ticks(each, 0 * each) == steps.label[0]),
            last & (grid.ticks(each, np.diff(bounds) - 1) == steps.label[-1]),
        ]
    )
    if of_each_series:
        ends |= np.stack(partial_ends(rows.ticks, rows.series, placed.merged))
    cells = np.stack([bounds[:-1], bounds[1:] - 1])[ends]
    if len(cells):
        series = np.searchsorted(bounds, cells[-1:], side="right") - 1
        step = rows.clock.show(grid.ticks(series, cells[-1:] - bounds[series])[0])
        note(
            "partial steps",
            f"the rows cover only a part of the step {step}{rows.name_of(series[0])}, so its sum is missing "
            f'({len(cells):,} such first or last steps); partial_steps="keep" keeps them',
        )
    return cells


def _refuse_repeats(table: TableRows) -> None:
    series, ticks, clock = table.series, table.ticks, table.clock
    repeats = (np.diff(series) == 0) & (np.diff(ticks) == 0)
    rows = np.flatnonzero(repeats & ~np.r_[False, repeats[:-1]][: len(repeats)])
    if not len(rows):
        return
    shown = "; ".join(f"{clock.show(ticks[row])}{table.name_of(series[row])}" for row in rows[:3])
    clock_change = (ticks % clock.day).any() and may_be_clock_changes(clock.stamps(ticks[rows]))
    advice = 'If the clocks went back then, set timezone= to the zone, such as timezone="Europe/Berlin". '
    raise ValueError(
        f"Duplicate stamps ({len(rows):,} in all): {shown}. {advice if clock_change else ''}If the rows "
        'belong to different series, set id_column=; to merge them, set aggregate="mean" (or sum, last, ...).'
    )
