"""Aligns a table of known-future covariates with the horizon, by id and stamp."""

from __future__ import annotations

import datetime
from collections.abc import Hashable

import numpy as np

from .column_values import as_labels, listing
from .columns import find_time_columns
from .missing_codes import read_values
from .pandas_import import pd
from .series import TableSeries
from .steps import lay_out
from .time.merging import snap
from .time.stamps import Clock, read_stamps
from .time.zones import in_zone


def future_covariates(series: TableSeries, horizon: int) -> dict[Hashable, np.ndarray]:
    """Each known covariate as `[series, horizon]`. Rows of other series or other stamps are left out."""
    future, columns, clock = series.future, series.columns, series.grid.calendar.clock
    if future is None:
        return {}
    if future.empty:
        raise ValueError("future_df is empty. It needs a row for each step of the horizon.")
    # Without an id column, a row holds for every series: a calendar of holidays, say.
    keys = [name for name in columns.ids if name in future.columns]
    try:
        shared = columns.time and all(name in future.columns for name in columns.time)
        time = (
            columns.time if shared else find_time_columns(future, "timestamp", (*columns.ids, *columns.known))
        )
        stamps, _ = read_stamps(future, time, series.date_format, keep_local_days=series.timezone is None)
        ticks = _ticks(in_zone(stamps, series.timezone, future[keys]), series)
    except ValueError as error:
        raise ValueError(f"In future_df: {error}") from None
    allowed = {*time, *columns.ids, *columns.targets, *columns.covariates}
    if unknown := [name for name in future.columns if name not in allowed and future[name].notna().any()]:
        raise ValueError(
            f"future_df has the columns {listing(unknown)}, for which the history has no values. A covariate "
            "needs its past too: add them to the history, or remove them."
        )
    if not columns.known:
        raise ValueError(f"future_df holds no covariate, only the columns {listing(future.columns)}.")

    rows = np.arange(len(series))[:, None]
    wanted_ticks = series.grid.ticks(rows, series.lengths[:, None] + np.arange(horizon))
    wanted = pd.MultiIndex.from_arrays(
        [*(as_labels(series.ids[key]).repeat(horizon) for key in keys), wanted_ticks]
    )
    distinct = wanted.unique()
    cells = distinct.get_indexer(
        pd.MultiIndex.from_arrays([*(as_labels(future[key]) for key in keys), ticks])
    )
    used = cells >= 0
    cell_of_wanted = distinct.get_indexer(wanted)
    counts = np.bincount(cells[used], minlength=len(distinct))[cell_of_wanted]

    def show(places: np.ndarray) -> str:
        return "; ".join(
            clock.show(wanted_ticks[at]) + (f" in series {series.names[at // horizon]!r}" if keys else "")
            for at in places[:3]
        )

    if len(absent := np.flatnonzero(counts == 0)):
        raise ValueError(
            f"future_df lacks {len(absent):,} of the horizon's {len(counts):,} rows, first: {show(absent)}. "
            "Add them (their values may be empty), or set prediction_length= lower."
        )
    if series.aggregate is None and len(repeated := np.flatnonzero(counts > 1)):
        raise ValueError(
            f"future_df has duplicate stamps: {show(repeated)}. Give it the history's id columns, or set "
            'aggregate="mean" (or sum, last, ...) to merge the rows.'
        )
    order = np.flatnonzero(used)[np.argsort(ticks[used], kind="stable")]
    aligned = {}
    for name in columns.known:
        try:
            values = read_values(
                future[name].iloc[order], series.na_values, series.covariates[name].dtype == object
            )
        except ValueError as error:
            raise ValueError(f"In future_df: {error}") from None
        values = lay_out(values, cells[order], len(distinct), series.aggregate)
        aligned[name] = values[cell_of_wanted].reshape(len(series), horizon)
    return aligned


def _ticks(stamps: pd.Index, series: TableSeries) -> np.ndarray:
    calendar = series.grid.calendar
    clock, own = calendar.clock, Clock.of(stamps)
    if (own.unit is None) != (clock.unit is None):
        found, expected = ("integers", "dates") if own.unit is None else ("dates", "integers")
        raise ValueError(f"the time column holds {found}, but the history's holds {expected}.")
    if own.tz is not None and clock.tz is None:
        raise ValueError(
            "the stamps have a time zone, but the history's have none. Give both one, or neither."
        )
    # Bare offsets name no zone: across a clock change, the days of two such tables match by local time.
    offsets = all(isinstance(tz, datetime.timezone) and tz != datetime.UTC for tz in (own.tz, clock.tz))
    if clock.tz is not None and (own.tz is None or (offsets and calendar.local)):
        ticks = clock.from_wall(clock.ticks(stamps if own.tz is None else stamps.tz_localize(None)))
    else:
        ticks = clock.ticks(stamps)
    return ticks if series.snapped_to is None else snap(ticks, clock, *series.snapped_to).label
