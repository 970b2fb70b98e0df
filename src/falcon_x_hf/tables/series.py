"""A table as series on a regular grid, and those as the entities that the pipeline forecasts."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .column_values import as_labels, as_numbers, kind_of, listing, to_frame
from .columns import Columns, choose_columns, find_time_columns, names_in
from .id_columns import group_codes
from .pandas_import import pd
from .time.grid import IrregularStamps, TimeGrid, fit_grid, snap
from .time.series_dates import SeriesDates
from .time.stamps import Clock, read_stamps

AGGREGATES = ("mean", "sum", "median", "min", "max", "first", "last")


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
) -> TableSeries:
    """Read a table as `predict_df` does, which documents the arguments.

    `known_covariates` marks columns as known in advance where there is no `future` table to say so.
    """
    if aggregate is not None and aggregate not in AGGREGATES:
        raise ValueError(f"aggregate= must be one of {', '.join(AGGREGATES)}, found {aggregate!r}.")
    df = to_frame(table)
    future = None if future is None else to_frame(future)
    if df.empty:
        raise ValueError(f"The table is empty: it has {len(df)} rows and {len(df.columns)} columns.")
    taken = [*names_in(id_column), *names_in(target), *names_in(covariates), *names_in(known_covariates)]
    time = find_time_columns(df, timestamp_column, taken)
    stamps, date_format = read_stamps(df, time, date_format)
    in_future = [] if future is None else [name for name in future.columns if future[name].notna().any()]
    columns = choose_columns(
        df, time, stamps, id_column, target, covariates, names_in(known_covariates), in_future
    )
    codes, ids = _number_series(df, columns.ids)
    values = {name: as_numbers(df[name]) for name in columns.targets}
    for name in columns.covariates:
        values[name] = as_labels(df[name]) if kind_of(df[name]) == "text" else as_numbers(df[name])

    def name_of(series: int) -> str:
        return (
            f" in series {listing(ids[name].iloc[[series]].tolist()[0] for name in ids)}"
            if columns.ids
            else ""
        )

    clock = Clock.of(stamps)
    ticks = clock.ticks(stamps)
    order = _sort_order(codes, ticks)
    codes, ticks = codes[order], ticks[order]
    if aggregate is None:
        _refuse_repeats(codes, ticks, clock, name_of)
    snapped_to = None
    try:
        grid, steps = fit_grid(ticks, codes, clock, name_of, freq, _own_frequency(table, stamps))
    except IrregularStamps:
        if freq is None or aggregate is None:
            raise
        snapped_to = freq, int(ticks.min())
        grid, steps = fit_grid(snap(ticks, clock, *snapped_to), codes, clock, name_of, freq)

    last_rows = np.flatnonzero(np.r_[np.diff(codes) != 0, True])
    bounds = np.r_[0, np.cumsum(steps[last_rows] + 1)]
    cells = bounds[codes] + steps
    laid_out = {name: lay_out(column[order], cells, bounds[-1], aggregate) for name, column in values.items()}
    targets = np.stack([laid_out.pop(name) for name in columns.targets])
    return TableSeries(
        columns, ids, grid, bounds, targets, laid_out, future, date_format, aggregate, snapped_to
    )


def lay_out(values: np.ndarray, cells: np.ndarray, size: int, aggregate: str | None) -> np.ndarray:
    """Put each value in its cell. Values that share one are merged; of categories, the last is kept."""
    is_text = values.dtype == object
    if aggregate is not None:
        groups = pd.Series(values, dtype=values.dtype).groupby(cells)
        merged = (
            groups.sum(min_count=1)
            if aggregate == "sum" and not is_text
            else groups.agg("last" if is_text else aggregate)
        )
        merged = merged.dropna()
        cells, values = merged.index.to_numpy(), merged.to_numpy()
    result = np.full(size, None if is_text else np.nan, dtype=object if is_text else np.float64)
    result[cells] = values
    return result


def _number_series(df: pd.DataFrame, id_columns: Sequence[Hashable]) -> tuple[np.ndarray, pd.DataFrame]:
    parts = [pd.factorize(df[name])[0] for name in id_columns]
    for name, part in zip(id_columns, parts, strict=True):
        if part.min() < 0:
            raise ValueError(
                f"The id column {name!r} is empty in row {df.index[part.argmin()]} "
                f"({(part < 0).sum()} in all). Fill in or remove such rows."
            )
    codes = parts[0] if len(parts) == 1 else group_codes(parts, len(df))
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return codes, df[list(id_columns)].iloc[first_rows].reset_index(drop=True)


def _sort_order(codes: np.ndarray, ticks: np.ndarray) -> np.ndarray | slice:
    change = np.diff(codes)
    if ((change > 0) | ((change == 0) & (np.diff(ticks) >= 0))).all():
        return slice(None)
    ranks, distinct = pd.factorize(ticks, sort=True)  # one key sorts much faster than np.lexsort's two
    return np.argsort(codes * len(distinct) + ranks, kind="stable")


def _refuse_repeats(codes: np.ndarray, ticks: np.ndarray, clock: Clock, name_of: Any) -> None:
    repeats = (np.diff(codes) == 0) & (np.diff(ticks) == 0)
    rows = np.flatnonzero(repeats & ~np.r_[False, repeats[:-1]][: len(repeats)])
    if len(rows):
        shown = "; ".join(f"{clock.show(ticks[row])}{name_of(codes[row])}" for row in rows[:3])
        raise ValueError(
            f"Duplicate stamps ({len(rows):,} in all): {shown}. If the rows belong to different series, set "
            'id_column=; to merge them, set aggregate="mean" (or sum, last, ...).'
        )


def _own_frequency(table: Any, stamps: pd.Index) -> Any:
    """The frequency that pandas itself holds for the stamps, if any."""
    if isinstance(stamps, pd.PeriodIndex):
        return stamps.freq
    index = getattr(table, "index", None)
    return index.freq if isinstance(index, pd.DatetimeIndex) and index.equals(stamps) else None
