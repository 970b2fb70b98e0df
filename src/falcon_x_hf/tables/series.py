"""A table as a panel: its series on one regular grid."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..common.limits import check_grid_size
from ..common.notes import note
from .columns import Columns
from .pandas_import import pd
from .panel import Panel
from .spec import Names, TableSpec
from .stamping import Stamped
from .steps import (
    Placement,
    lay_out,
    lay_out_each,
    make_up_for_lost_readings,
    partial_cells,
    place_rows,
    refuse_coarser,
)
from .survey import Survey
from .table_rows import TableRows
from .time.calendars import Calendar
from .time.grid import TimeGrid
from .time.merging import snap
from .time.readings import reading_calendar


@dataclass(frozen=True, eq=False)
class TablePanel(Panel):
    """The series of a table, in order of first appearance, with NaN on absent steps."""

    columns: Columns
    ids: pd.DataFrame  # a row per series, in the table's own types
    statics: pd.DataFrame  # likewise
    grid: TimeGrid
    future: Stamped | None
    has_plan: bool  # whether `future` holds the table's own last rows
    planned: Names  # the covariates that only those rows mark as known
    common_end: int | None  # the tick at which most series end
    first_tick: int  # that of the table's first step
    last_seen: int  # the tick of the table's last observed target
    # How the table was read, so that its future is read alike.
    spec: TableSpec
    snapped_to: tuple[Any, int] | None
    readings: Calendar | None  # of the rows, if they are regular readings that were summed

    def without_plan(self) -> TablePanel:
        """With only those covariates known that the user has named."""
        return replace(self, known=tuple(name for name in self.known if name not in self.planned))

    def only(self, which: np.ndarray) -> TablePanel:
        """Like `take`, but still a table."""
        ids, statics = (own.iloc[which].reset_index(drop=True) for own in (self.ids, self.statics))
        grid = TimeGrid(self.grid.calendar, self.grid.origins[which], self.grid.anchors[which])
        return replace(self, **vars(self.take(which)), ids=ids, statics=statics, grid=grid)


def series_names(ids: pd.DataFrame) -> list[Any]:
    parts = [ids[name].tolist() for name in ids]
    return parts[0] if len(parts) == 1 else list(zip(*parts, strict=True)) or [None]


class WholeTable(NamedTuple):
    """What a part of a table must know of the whole, to be read alike."""

    survey: Survey
    ticks: np.ndarray  # the distinct ones; only sums need more than the first
    readings: Calendar  # from `reading_calendar`


class NoHistory(ValueError):
    """A part of a table holds only rows of its plan."""

    def __init__(self, plan: Stamped) -> None:
        super().__init__("The table has no row with a target value.")
        self.plan = plan


def lay_out_panel(
    rows: TableRows,
    future: Stamped | None,
    spec: TableSpec,
    whole: WholeTable | None = None,
) -> TablePanel:
    """For a part of a `whole` table, `spec.freq` may be its `Calendar`."""
    survey, columns = whole.survey if whole else Survey.of(rows, spec), rows.columns
    planned = survey.planned(columns.covariates) if future is None and not spec.own_ends else ()
    if has_plan := bool(planned):
        rows, future = _split_plan(rows, planned, survey.last_filled)
        known = {*columns.known, *planned}
        planned = tuple(name for name in planned if name not in columns.known)
        columns = replace(columns, known=tuple(name for name in columns.covariates if name in known))
        if not len(rows.ticks):
            raise NoHistory(future)
    last_tick = survey.last_filled if has_plan else int(survey.ends.index.max())
    if last_tick > survey.last_filled:
        note("end", "the last rows have no target value, and the forecast starts after them")
    zero = survey.zero_targets(columns.targets, spec)
    all_ticks = None if whole is None else whole.ticks[whole.ticks <= last_tick]
    runs_on = spec.empty_steps == "zero" or (zero.any() and not spec.own_ends)
    placed = place_rows(rows, spec, last_tick if runs_on else None, all_ticks)
    if spec.empty_steps is None and not zero.any() and (spec.sums or not spec.merges):
        refuse_coarser(placed)
    rows, size = placed.rows, int(placed.bounds[-1])
    check_grid_size(size, len(rows.numeric) + len(rows.labels), len(rows.ticks))

    readings = None
    if placed.merged and survey.are_readings and not zero.any():
        readings = whole.readings if whole else reading_calendar(rows.ticks, rows.series, rows.clock)
    numbers = _lay_out_numbers(placed, spec, zero, all_ticks, readings)
    others = dict(zip(rows.numeric[len(zero) :], numbers[len(zero) :], strict=True))
    for name, labels in rows.labels.items():
        others[name] = lay_out(labels, placed.cells, size, spec.how(name, is_target=False))
    if zero.any():
        _carry_over(others.values(), placed)

    def step_of(ticks: np.ndarray) -> np.ndarray:
        return snap(ticks, rows.clock, *placed.snapped_to).label if placed.snapped_to else ticks

    # Series that each count their own steps, from 0 or 1, share no time.
    share_time = rows.clock.unit is not None or survey.last_start > 1
    common_end = survey.common_end(has_plan, step_of) if share_time and not zero.any() else None
    if spec.hierarchy is not None:  # levels need one start
        common_end = int(step_of(np.array([last_tick]))[0])
    return TablePanel(
        targets=numbers[: len(zero)],
        covariates={name: others[name] for name in columns.covariates},
        known=columns.known,
        starts=placed.bounds[:-1],
        lengths=np.diff(placed.bounds),
        names=series_names(rows.ids),
        dates=placed.grid.dates(),
        variate_names=columns.targets,
        columns=columns,
        ids=rows.ids,
        statics=rows.statics,
        grid=placed.grid,
        future=future,
        has_plan=has_plan,
        planned=planned,
        common_end=common_end,
        first_tick=int(step_of((whole or rows).ticks.min(keepdims=True))[0]),
        last_seen=survey.last_seen,
        spec=spec,
        snapped_to=placed.snapped_to,
        readings=readings,
    )


def _split_plan(rows: TableRows, names: Names, table_end: int) -> tuple[TableRows, Stamped]:
    """The history, and the rows after each series' last target value."""
    ends = rows.latest(rows.filled).reindex(range(len(rows.ids)), fill_value=table_end).to_numpy()
    ahead = rows.ticks > ends[rows.series]
    plan, past = rows.take(ahead), rows.take(~ahead)
    described = pd.concat([rows.ids, rows.statics], axis=1).take(plan.series).reset_index(drop=True)
    table = described.drop(columns=list(names), errors="ignore").join(
        pd.DataFrame({n: plan.covariates[n] for n in names})
    )
    numbers, kept = pd.factorize(past.series)
    ids, statics = (own.take(kept).reset_index(drop=True) for own in (rows.ids, rows.statics))
    history = replace(past, series=numbers, ids=ids, statics=statics)
    return history, Stamped(table, rows.clock.stamps(plan.ticks))


def _carry_over(covariates: Iterable[np.ndarray], placed: Placement) -> None:
    """A step without a sale keeps the covariates of the one before. A gap would give the zero away."""
    latest = np.zeros(placed.bounds[-1], dtype=np.int64)
    latest[placed.cells] = placed.cells
    np.maximum.accumulate(latest, out=latest)
    for cells in covariates:
        cells[:] = cells[latest]


def _lay_out_numbers(
    placed: Placement,
    spec: TableSpec,
    zero: np.ndarray,
    all_ticks: np.ndarray | None,
    readings: Calendar | None,
) -> np.ndarray:
    """`[numeric, cells]`. `zero` says which targets are zero on a step without a row."""
    rows, size = placed.rows, int(placed.bounds[-1])
    hows = [spec.how(name, is_target=at < len(zero)) for at, name in enumerate(rows.numeric)]
    if spec.aggregate == "sum" and len(hows) > len(zero):
        note("merged rows", "targets are summed and covariates averaged; aggregate= can name a way for each")
    numbers = lay_out_each(rows.numbers, placed.cells, size, hows)
    empty = np.flatnonzero(np.bincount(placed.cells, minlength=size) == 0)
    numbers[np.flatnonzero(zero)[:, None], empty] = 0
    if len(empty) > (0 if spec.sums else size / 2) and not zero.any() and spec.empty_steps is None:
        note(
            "empty steps",
            f"{len(empty):,} of {size:,} steps of frequency {placed.grid.calendar.name} have no row, and are "
            'missing; if no row means zero, set empty_steps="zero"',
        )
    summed = np.flatnonzero(np.array(hows) == "sum")
    if placed.merged and len(summed):
        keep = spec.partial_steps == "keep"
        if readings:
            make_up_for_lost_readings(numbers, placed, summed, readings, keep)
        if not keep:  # among transactions, a series that starts late only had nothing to count
            cells = partial_cells(placed, rows.ticks if all_ticks is None else all_ticks, not zero.any())
            numbers[summed[:, None], cells] = np.nan
    return numbers
