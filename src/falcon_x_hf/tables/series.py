"""A table as series on a regular grid, and those as the entities that the pipeline forecasts."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..limits import check_grid_size
from .column_values import kinds_of, listing, to_frame, to_future_frame
from .columns import Columns, choose_columns, find_time_columns, names_in
from .id_columns import number_series
from .missing_codes import read_values, warn_of_codes, without_codes
from .pandas_import import pd
from .steps import StepRules, lay_out, place_rows
from .time.calendars import Calendar
from .time.counted_dates import hint_at_dates
from .time.grid import TimeGrid
from .time.series_dates import SeriesDates
from .time.stamps import Clock, finest_periods, read_stamps
from .time.zones import in_zone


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
    # How the table was read, so that the future table is read alike.
    date_format: str | None
    aggregate: str | None
    snapped_to: tuple[Any, int] | None
    timezone: str | None
    na_values: tuple[Any, ...]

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

    @cached_property
    def _target_names(self) -> list[str]:
        return [str(name) for name in self.columns.targets]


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
    aggregate: str | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    na_values: Any = None,
    empty_steps: str | None = None,
    partial_steps: str = "missing",
    all_stamps: pd.Index | None = None,
) -> TableSeries:
    """Read a table as `predict_df` does, which documents the arguments.

    `known_covariates` marks columns as known in advance where there is no `future` table to say so. If the
    table is a part of a larger one, `all_stamps` are the distinct stamps of that, and `freq` may be its
    `Calendar`.
    """
    rules = StepRules(freq, aggregate, empty_steps, partial_steps)
    df = to_frame(table)
    future = None if future is None else to_future_frame(future)
    if df.empty:
        raise ValueError(f"The table is empty: it has {len(df)} rows and {len(df.columns)} columns.")
    taken = [*names_in(id_column), *names_in(target), *names_in(covariates), *names_in(known_covariates)]
    time = find_time_columns(df, timestamp_column, taken)
    df = finest_periods(df, time)
    stamps, date_format = read_stamps(df, time, date_format, keep_local_days=timezone is None)
    if len(time) == 1 and stamps.dtype.kind == "i":
        hint_at_dates(stamps, time[0])
    in_future = [] if future is None else future.columns[future.notna().any()].tolist()
    columns = choose_columns(
        df, time, stamps, id_column, target, covariates, names_in(known_covariates), in_future
    )
    codes, ids = number_series(df, columns.ids)
    if timezone is not None:
        stamps = in_zone(stamps, timezone, df[list(columns.ids)])
    na_values = names_in(na_values)
    numbers, numeric, labels = _read_columns(df, columns, na_values)
    warn_of_codes(numbers, numeric, codes)

    def name_of(series: int) -> str:
        return (
            f" in series {listing(ids[name].iloc[[series]].tolist()[0] for name in ids)}"
            if columns.ids
            else ""
        )

    clock = (
        freq.clock if isinstance(freq, Calendar) else Clock.of(stamps if all_stamps is None else all_stamps)
    )
    all_ticks = None if all_stamps is None else clock.ticks(all_stamps)
    placed = place_rows(
        clock.ticks(stamps), codes, clock, name_of, rules, _own_frequency(table, stamps), all_ticks
    )
    size, width = int(placed.bounds[-1]), len(columns.targets)
    check_grid_size(size, len(numeric) + len(labels), len(df))
    laid_out = lay_out(numbers[:, placed.rows], placed.cells, size, aggregate)
    if empty_steps == "zero":
        laid_out[:width, np.bincount(placed.cells, minlength=size) == 0] = 0
    laid_out[:, placed.partial_cells] = np.nan
    others = dict(zip(numeric[width:], laid_out[width:], strict=True))
    others |= {name: lay_out(own[placed.rows], placed.cells, size, aggregate) for name, own in labels.items()}
    return TableSeries(
        columns,
        ids,
        placed.grid,
        placed.bounds,
        laid_out[:width],
        {name: others[name] for name in columns.covariates},
        future,
        date_format,
        aggregate,
        placed.snapped_to,
        timezone,
        na_values,
    )


def _read_columns(
    df: pd.DataFrame, columns: Columns, na_values: tuple[Any, ...]
) -> tuple[np.ndarray, list[Hashable], dict[Hashable, np.ndarray]]:
    """The targets and numeric covariates as `[columns, rows]`, their names, and the categories by name."""
    kinds = kinds_of(df[list(columns.covariates)]) if columns.covariates else {}
    numeric = [*columns.targets, *(name for name in kinds if kinds[name] != "text")]
    block = df[numeric]
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iufb" for dtype in block.dtypes):
        numbers = without_codes(block.to_numpy(np.float64).T, na_values)
    else:
        numbers = np.stack([read_values(df[name], na_values, as_text=False) for name in numeric])
    labels = {name: read_values(df[name], na_values, as_text=True) for name in kinds if kinds[name] == "text"}
    return numbers, numeric, labels


def _own_frequency(table: Any, stamps: pd.Index) -> Any:
    """The frequency that pandas itself holds for the stamps, if any."""
    if isinstance(stamps, pd.PeriodIndex):
        return stamps.freq
    index = getattr(table, "index", None)
    return index.freq if isinstance(index, pd.DatetimeIndex) and index.equals(stamps) else None
