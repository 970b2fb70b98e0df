"""A table as series on a regular grid, and those as the entities that the pipeline forecasts."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..limits import check_grid_size
from .column_values import listing, to_future_frame
from .columns import Columns, Names
from .notes import note
from .pandas_import import pd
from .steps import (
    Aggregate,
    Placement,
    StepRules,
    lay_out,
    lay_out_each,
    make_up_for_lost_readings,
    partial_cells,
    place_rows,
    refuse_coarser,
)
from .survey import Survey
from .table_rows import TableRows, read_rows
from .time.calendars import Calendar
from .time.grid import TimeGrid
from .time.merging import snap
from .time.readings import reading_calendar
from .time.series_dates import SeriesDates


@dataclass(frozen=True)
class TableSeries:
    """The series of a table, in order of first appearance, laid end to end with NaN on absent steps."""

    columns: Columns
    ids: pd.DataFrame  # a row per series, in the table's own types
    grid: TimeGrid
    bounds: np.ndarray  # [series + 1]: series i has the cells from bounds[i] to bounds[i + 1]
    targets: np.ndarray  # [targets, cells]
    covariates: dict[Hashable, np.ndarray]  # [cells]: float64, or strings and None for categories
    future: pd.DataFrame | None
    has_plan: bool  # whether `future` holds the table's own last rows, with their ticks as its index
    planned: Names  # the covariates that only those rows mark as known
    common_end: int | None  # the tick at which most series end
    last_seen: int  # the tick of the table's last observed target
    # How the table was read, so that the future table is read alike.
    rules: StepRules
    date_format: str | None
    snapped_to: tuple[Any, int] | None
    readings: Calendar | None  # of the rows, if they are regular readings that were summed
    timezone: str | None
    na_values: tuple[Any, ...] | None

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.bounds)

    @cached_property
    def names(self) -> list[Any]:
        """Each series' id: a value, a tuple for several id columns, or None without any."""
        parts = [self.ids[name].tolist() for name in self.columns.ids]
        return parts[0] if len(parts) == 1 else list(zip(*parts, strict=True)) or [None]

    def entity(self, series: int, length: int | None = None, horizon: int = 0) -> dict[str, Any]:
        """One series as the pipeline takes it, cut to its first `length` steps. The arrays are views.

        With a `horizon`, the known covariates of that many further steps are its future covariates.
        """
        start = self.bounds[series]
        end = self.bounds[series + 1] if length is None else start + length
        entity: dict[str, Any] = {"target": self.targets[:, start:end], "variate_names": self._target_names}
        if self.columns.ids:
            entity["item_id"] = self.names[series]
        if dates := SeriesDates.of(self.grid, series):
            entity["dates"] = dates
        if self.covariates:
            entity["past_covariates"] = {
                str(name): cells[start:end] for name, cells in self.covariates.items()
            }
        if horizon and self.columns.known:
            stop = min(end + horizon, self.bounds[series + 1])
            entity["future_covariates"] = {
                str(name): self.covariates[name][end:stop] for name in self.columns.known
            }
        return entity

    def entities(self) -> list[dict[str, Any]]:
        return [self.entity(series) for series in range(len(self))]

    def without_plan(self) -> TableSeries:
        """With only those covariates known that the user has named."""
        known = tuple(name for name in self.columns.known if name not in self.planned)
        return replace(self, columns=replace(self.columns, known=known))

    @cached_property
    def _target_names(self) -> list[str]:
        return [str(name) for name in self.columns.targets]


class WholeTable(NamedTuple):
    """What a part of a table must know of the whole, to be read alike."""

    survey: Survey
    ticks: np.ndarray  # the distinct ones; only sums need more than the first
    readings: Calendar  # from `reading_calendar`


def read_series(
    table: Any,
    future: Any = None,
    *,
    id_column: Any = "item_id",
    timestamp_column: Any = "timestamp",
    target: Any = "target",
    covariates: Sequence[Hashable] | None = None,
    known_covariates: Sequence[Hashable] = (),
    freq: Any = None,
    aggregate: Aggregate = None,
    date_format: str | None = None,
    timezone: str | None = None,
    na_values: Any = None,
    empty_steps: str | None = None,
    partial_steps: str = "missing",
    own_ends: bool = False,
) -> TableSeries:
    """Read a table as `predict_df` does, which documents the arguments.

    `known_covariates` marks columns as known in advance where there is no `future` table to say so.
    """
    rules = StepRules(freq, aggregate, empty_steps, partial_steps, own_ends)
    future = None if future is None else to_future_frame(future)
    check_future(future)
    if date_format is None and str(freq).isdecimal():  # only integers have such a step
        date_format = "steps"
    rows = read_rows(
        table,
        future,
        id_column=id_column,
        timestamp_column=timestamp_column,
        target=target,
        covariates=covariates,
        known_covariates=known_covariates,
        date_format=date_format,
        timezone=timezone,
        na_values=na_values,
    )
    series = lay_out_series(rows, future, rules)
    assert series is not None
    return series


def check_future(future: pd.DataFrame | None) -> None:
    if future is not None and future.empty:
        raise ValueError("future_df is empty. It needs rows for the steps of the horizon.")


def lay_out_series(
    rows: TableRows,
    future: pd.DataFrame | None,
    rules: StepRules,
    whole: WholeTable | None = None,
    warn: Callable[[str], object] = warnings.warn,
) -> TableSeries | None:
    """For a part of a `whole` table, `rules.freq` may be its `Calendar`. None if the part has no history."""
    rules.check_names(rows.names)
    survey, columns = whole.survey if whole else Survey.of(rows, rules), rows.columns
    planned = survey.planned(columns.covariates) if future is None and not rules.own_ends else ()
    if has_plan := bool(planned):
        rows, future = _split_plan(rows, planned, survey.last_filled, warn)
        known = {*columns.known, *planned}
        planned = tuple(name for name in planned if name not in columns.known)
        columns = replace(columns, known=tuple(name for name in columns.covariates if name in known))
        if not len(rows.ticks):
            return None
    last_tick = survey.last_filled if has_plan else int(survey.ends.index.max())
    if last_tick > survey.last_filled:
        note("end", "the last rows have no target value, and the forecast starts after them")
    zero = survey.zero_targets(columns.targets, rules)
    all_ticks = None if whole is None else whole.ticks[whole.ticks <= last_tick]
    runs_on = rules.empty_steps == "zero" or (zero.any() and not rules.own_ends)
    placed = place_rows(rows, rules, last_tick if runs_on else None, all_ticks)
    if rules.empty_steps is None and not zero.any() and (rules.sums or not rules.merges):
        refuse_coarser(placed)
    rows, size = placed.rows, int(placed.bounds[-1])
    check_grid_size(size, len(rows.numeric) + len(rows.labels), len(rows.ticks))

    readings = None
    if placed.merged and survey.are_readings and not zero.any():
        readings = whole.readings if whole else reading_calendar(rows.ticks, rows.series, rows.clock)
    numbers = _lay_out_numbers(placed, rules, zero, all_ticks, readings)
    others = dict(zip(rows.numeric[len(zero) :], numbers[len(zero) :], strict=True))
    for name, labels in rows.labels.items():
        others[name] = lay_out(labels, placed.cells, size, rules.how(name, is_target=False))
    if zero.any():
        _carry_over(others.values(), placed)

    def step_of(ticks: np.ndarray) -> np.ndarray:
        return snap(ticks, rows.clock, *placed.snapped_to).label if placed.snapped_to else ticks

    # Series that each count their own steps, from 0 or 1, share no time.
    share_time = rows.clock.unit is not None or survey.last_start > 1
    return TableSeries(
        columns,
        rows.ids,
        placed.grid,
        placed.bounds,
        numbers[: len(zero)],
        {name: others[name] for name in columns.covariates},
        future,
        has_plan,
        planned,
        survey.common_end(has_plan, step_of) if share_time and not zero.any() else None,
        survey.last_seen,
        rules,
        rows.date_format,
        placed.snapped_to,
        readings,
        rows.timezone,
        rows.na_values,
    )


def _split_plan(
    rows: TableRows, names: Names, table_end: int, warn: Callable[[str], object]
) -> tuple[TableRows, pd.DataFrame]:
    """The history, and the rows after each series' last target value as a table that is indexed by tick."""
    ends = rows.latest(rows.filled).reindex(range(len(rows.ids)), fill_value=table_end).to_numpy()
    ahead = rows.ticks > ends[rows.series]
    plan, past = rows.take(ahead), rows.take(~ahead)
    given = plan.covariates
    table = pd.concat(
        [rows.ids.take(plan.series).reset_index(drop=True), pd.DataFrame({n: given[n] for n in names})],
        axis=1,
    )
    numbers, kept = pd.factorize(past.series)
    if len(new := rows.ids.drop(index=kept)):
        ids = listing(new.iloc[:, 0] if new.shape[1] == 1 else new.itertuples(index=False, name=None))
        warn(f"Left out {len(new):,} series that have a plan but no history: {ids}.")
    history = replace(past, series=numbers, ids=rows.ids.take(kept).reset_index(drop=True))
    return history, table.set_axis(plan.ticks)


def _carry_over(covariates: Iterable[np.ndarray], placed: Placement) -> None:
    """A step without a sale keeps the covariates of the one before. A gap would give the zero away."""
    latest = np.zeros(placed.bounds[-1], dtype=np.int64)
    latest[placed.cells] = placed.cells
    np.maximum.accumulate(latest, out=latest)
    for cells in covariates:
        cells[:] = cells[latest]


def _lay_out_numbers(
    placed: Placement,
    rules: StepRules,
    zero: np.ndarray,
    all_ticks: np.ndarray | None,
    readings: Calendar | None,
) -> np.ndarray:
    """`[numeric, cells]`. `zero` says which targets are zero on a step without a row."""
    rows, size = placed.rows, int(placed.bounds[-1])
    hows = [rules.how(name, is_target=at < len(zero)) for at, name in enumerate(rows.numeric)]
    if rules.aggregate == "sum" and len(hows) > len(zero):
        note("merged rows", "targets are summed and covariates averaged; aggregate= can name a way for each")
    numbers = lay_out_each(rows.numbers, placed.cells, size, hows)
    empty = np.flatnonzero(np.bincount(placed.cells, minlength=size) == 0)
    numbers[np.flatnonzero(zero)[:, None], empty] = 0
    if len(empty) > (0 if rules.sums else size / 2) and not zero.any() and rules.empty_steps is None:
        note(
            "empty steps",
            f"{len(empty):,} of {size:,} steps of frequency {placed.grid.calendar.name} have no row, and are "
            'missing; if no row means zero, set empty_steps="zero"',
        )
    summed = np.flatnonzero(np.array(hows) == "sum")
    if placed.merged and len(summed):
        keep = rules.partial_steps == "keep"
        if readings:
            make_up_for_lost_readings(numbers, placed, summed, readings, keep)
        if not keep:  # among transactions, a series that starts late only had nothing to count
            cells = partial_cells(placed, rows.ticks if all_ticks is None else all_ticks, not zero.any())
            numbers[summed[:, None], cells] = np.nan
    return numbers
