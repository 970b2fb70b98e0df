"""Aligns a table of known-future covariates with the horizon, by id and stamp."""

from __future__ import annotations

import datetime
from collections.abc import Hashable

import numpy as np

from .column_values import as_labels, listing
from .columns import find_time_columns
from .id_columns import group_codes, labels_like
from .missing_codes import may_be_codes, read_values, without_far_codes
from .notes import note
from .pandas_import import pd
from .series import TableSeries
from .steps import lay_out
from .table_rows import sort_order
from .time.merging import Steps, snap
from .time.readings import kept_shares
from .time.stamps import Clock, read_stamps
from .time.zones import in_zone, skipped_rows


class Future:
    """The rows of `series.future`. Those of other series or other stamps are never read."""

    def __init__(self, series: TableSeries, table: pd.DataFrame) -> None:
        # Without an id column, a row holds for every series: a calendar of holidays, say.
        self.keys = [name for name in series.columns.ids if name in table.columns]
        table, self._ticks = (
            (table, table.index.to_numpy()) if series.has_plan else _read_ticks(table, series, self.keys)
        )
        self._series, self._table = series, table
        self._labels = [labels_like(table[key], series.ids[key]) for key in self.keys]
        self._steps = self._snap(self._ticks).label if series.snapped_to and len(table) else self._ticks

    def _snap(self, ticks: np.ndarray) -> Steps:
        assert self._series.snapped_to
        return snap(ticks, self._series.grid.calendar.clock, *self._series.snapped_to)

    def has_rows(self, starts: np.ndarray, horizon: int) -> np.ndarray:
        """`[series, horizon]`, for horizons that begin at the steps `starts`."""
        cell_of_row, cells = self._match(np.arange(len(starts)), starts, horizon)
        return np.isin(cells, cell_of_row)

    def covariates(self, which: np.ndarray, starts: np.ndarray, horizon: int) -> dict[Hashable, np.ndarray]:
        """Each known covariate as `[which, horizon]`, with gaps on the steps that have no row."""
        series = self._series
        cell_of_row, cells = self._match(which, starts, horizon)
        used, size = np.flatnonzero(cell_of_row >= 0), cells.max() + 1
        self._check_rows(np.bincount(cell_of_row[used], minlength=size)[cells], which, starts)
        owners = np.zeros(len(used), dtype=np.int64)
        if series.rules.aggregate is not None and len(used):
            owners = group_codes((pd.factorize(labels[used])[0] for labels in self._labels), len(used))
            order = sort_order(owners, self._ticks[used])
            used, owners = used[order], owners[order]
        aligned = {}
        for name in filter(self._table.__contains__, series.columns.known):
            is_text, how = series.covariates[name].dtype == object, series.rules.how(name, is_target=False)
            try:
                values = read_values(self._table[name].iloc[used], series.na_values or (), is_text)
            except ValueError as error:
                raise ValueError(f"In future_df: {error}") from None
            has_codes = not is_text and series.na_values != () and may_be_codes(values).any()
            if has_codes and np.bincount(cell_of_row[used]).max() > 1:  # merging would hide them
                values = without_far_codes(values[None], [name], owners)[0]
            merged = lay_out(values, cell_of_row[used], size, how)
            if how == "sum" and series.readings and not is_text and (seen := ~np.isnan(values)).any():
                ticks, own = self._ticks[used[seen]], cell_of_row[used[seen]]
                shares = kept_shares(ticks, owners[seen], own, self._snap(ticks), series.readings)
                merged[shares.index] /= shares.to_numpy()
            values = merged[cells]
            aligned[name] = self._without_codes(name, values, which) if has_codes else values
        return aligned

    def _match(self, which: np.ndarray, starts: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each row, or -1, and that of each step `[which, horizon]`. Series may share cells."""
        series = self._series
        ticks = series.grid.ticks(which[:, None], starts[:, None] + np.arange(horizon))
        ids = (as_labels(series.ids[key])[which].repeat(horizon) for key in self.keys)
        wanted = pd.MultiIndex.from_arrays([*ids, ticks])
        distinct = wanted.unique()
        rows = pd.MultiIndex.from_arrays([*self._labels, self._steps])
        return distinct.get_indexer(rows), distinct.get_indexer(wanted).reshape(len(which), horizon)

    def _check_rows(self, counts: np.ndarray, which: np.ndarray, starts: np.ndarray) -> None:
        series = self._series

        def show(faults: np.ndarray) -> str:
            return "; ".join(
                series.grid.calendar.clock.show(series.grid.ticks(which[[at]], starts[[at]] + step)[0])
                + (f" in series {series.names[which[at]]!r}" if self.keys else "")
                for at, step in np.argwhere(faults)[:3]
            )

        # A series that future_df misses altogether has other ids or dates there, unless it has ended.
        missed = ~counts.any(axis=1) & (starts == series.lengths[which])
        if missed.any() and not series.has_plan:
            raise ValueError(
                f"future_df lacks {(counts == 0).sum():,} of the horizon's {counts.size:,} rows, and for "
                f"some series all, first: {show(missed[:, None] & (counts == 0))}. Check its ids and stamps, "
                "or add a row for each series (its values may be empty)."
            )
        if series.rules.aggregate is None and (counts > 1).any():
            raise ValueError(
                f"{'The plan' if series.has_plan else 'future_df'} has duplicate stamps: {show(counts > 1)}. "
                'Give it the history\'s id columns, or set aggregate="mean" (or sum, last, ...) to merge.'
            )
        if not counts.all():
            note(
                "plan",
                f"{(counts == 0).sum():,} of the horizon's {counts.size:,} steps have no row, so their "
                f"covariates count as blank, first: {show(counts == 0).partition(';')[0]}",
            )

    def _without_codes(self, name: Hashable, values: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Values `[which, horizon]` without the codes that lie far from their series' history."""
        series = self._series
        owners = np.r_[which.repeat(values.shape[1]), np.arange(len(series)).repeat(series.lengths)]
        joined = without_far_codes(np.r_[values.ravel(), series.covariates[name]][None], [name], owners)
        return joined[0, : values.size].reshape(values.shape)


def _read_ticks(
    future: pd.DataFrame, series: TableSeries, keys: list[Hashable]
) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows whose time exists, and their ticks. Also checks the columns."""
    columns = series.columns
    if future.empty:  # the part that goes with a partition
        return future, np.arange(0)
    try:
        shared = columns.time and all(name in future.columns for name in columns.time)
        time = (
            columns.time if shared else find_time_columns(future, "timestamp", (*columns.ids, *columns.known))
        )
        stamps, _ = read_stamps(future, time, series.date_format, keep_local_days=series.timezone is None)
        kept = ~skipped_rows(stamps, series.timezone, future.filter(columns.known))
        ticks = _ticks(in_zone(stamps[kept], series.timezone, future.loc[kept, keys]), series)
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
    return future[kept], ticks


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
        return clock.from_wall(clock.ticks(stamps if own.tz is None else stamps.tz_localize(None)))
    return clock.ticks(stamps)
