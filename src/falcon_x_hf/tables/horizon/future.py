"""Aligns a table of known-future covariates with the horizon, by id and stamp."""

from __future__ import annotations

import datetime
from collections.abc import Hashable

import numpy as np

from ...common.notes import note
from ..choices.codes import may_be_codes, without_far_codes
from ..column_values import as_labels, kind_of, read_values
from ..pandas_import import pd
from ..resampling.steps import lay_out
from ..series import TablePanel
from ..series_ids import group_codes, labels_like
from ..stamping import Stamped, about_future
from ..table_rows import sort_order
from ..time.clock import Clock
from ..time.merging import Steps, snap
from ..time.readings import kept_shares


class Future:
    """The rows of `panel.future`. Those of other series or other stamps are never read."""

    def __init__(self, panel: TablePanel, future: Stamped) -> None:
        table = future.df
        self._panel = panel
        self._table = table
        # Without an id column, a row holds for every series: a calendar of holidays, say.
        self.keys = [name for name in panel.columns.ids if name in table.columns]
        self._labels = [labels_like(table[key], panel.ids[key]) for key in self.keys]
        with about_future():
            self._ticks = ticks_like(future.stamps, panel) if len(table) else np.arange(0)
        self._steps = self._snap(self._ticks).label if panel.snapped_to and len(table) else self._ticks

    def _snap(self, ticks: np.ndarray) -> Steps:
        assert self._panel.snapped_to
        return snap(ticks, self._panel.grid.calendar.clock, *self._panel.snapped_to)

    def of_other_ids(self, ticks: np.ndarray) -> pd.DataFrame:
        """The rows at the steps `ticks` whose ids are not in the panel."""
        if not 0 < len(self.keys) == len(self._panel.columns.ids):
            return self._table.iloc[:0]
        known = pd.MultiIndex.from_arrays([as_labels(self._panel.ids[key]) for key in self.keys])
        has_id = pd.notna(np.array(self._labels)).any(axis=0)
        is_other = has_id & ~pd.MultiIndex.from_arrays(self._labels).isin(known)
        return self._table[is_other & np.isin(self._steps, ticks)]

    def has_rows(self, starts: np.ndarray, horizon: int) -> np.ndarray:
        """Which steps have a row, as `[series, horizon]`, for horizons that begin at the steps `starts`."""
        cell_of_row, cells = self._match(np.arange(len(starts)), starts, horizon)
        return np.isin(cells, cell_of_row)

    def covariates(self, which: np.ndarray, starts: np.ndarray, horizon: int) -> dict[Hashable, np.ndarray]:
        """Each known covariate as `[which, horizon]`, with gaps on the steps that have no row."""
        panel = self._panel
        cell_of_row, cells = self._match(which, starts, horizon)
        used = np.flatnonzero(cell_of_row >= 0)
        size = cells.max() + 1
        self._check_rows(np.bincount(cell_of_row[used], minlength=size)[cells], which, starts)
        owners = np.zeros(len(used), dtype=np.int64)
        if panel.spec.aggregate is not None and len(used):
            owners = group_codes((pd.factorize(labels[used])[0] for labels in self._labels), len(used))
            order = sort_order(owners, self._ticks[used])
            used = used[order]
            owners = owners[order]
        aligned = {}
        for name in filter(self._table.__contains__, panel.known):
            values = self._read_column(name, used)
            has_codes = values.dtype != object and panel.spec.na_values != () and may_be_codes(values).any()
            if has_codes and np.bincount(cell_of_row[used]).max() > 1:  # merging would hide them
                values = without_far_codes(values[None], [name], owners, self._ticks[used], may_ask=False)[0]
            values = self._merge(name, values, self._ticks[used], owners, cell_of_row[used], size)[cells]
            aligned[name] = self._without_codes(name, values, which) if has_codes else values
        return aligned

    def _read_column(self, name: Hashable, rows: np.ndarray) -> np.ndarray:
        """Some rows of a covariate, as numbers or as labels, like its history."""
        column = self._table[name].iloc[rows]
        past = self._panel.covariates[name]
        # A plan may spell as yes and no what the history has as 1 and 0.
        is_text = past.dtype == object or (
            kind_of(column) == "text" and np.isin(past[~np.isnan(past)], (0, 1)).all()
        )
        with about_future():
            return read_values(column, self._panel.spec.na_values or (), bool(is_text))

    def _merge(
        self,
        name: Hashable,
        values: np.ndarray,
        ticks: np.ndarray,
        series: np.ndarray,
        cells: np.ndarray,
        size: int,
    ) -> np.ndarray:
        """A covariate's rows merged into `size` cells. A sum that lacks readings is scaled up."""
        how = self._panel.spec.how(name, is_target=False)
        readings = self._panel.readings
        merged = lay_out(values, cells, size, how)
        if how == "sum" and readings and values.dtype != object:
            seen = ~np.isnan(values)
            if seen.any():
                steps = self._snap(ticks[seen])
                shares = kept_shares(ticks[seen], series[seen], cells[seen], steps, readings)
                merged[shares.index] /= shares.to_numpy()
        return merged

    def _match(self, which: np.ndarray, starts: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each row, or -1, and that of each step `[which, horizon]`. Series may share cells."""
        panel = self._panel
        ticks = panel.grid.ticks(which[:, None], starts[:, None] + np.arange(horizon))
        ids = (as_labels(panel.ids[key])[which].repeat(horizon) for key in self.keys)
        wanted = pd.MultiIndex.from_arrays([*ids, ticks])
        distinct = wanted.unique()
        rows = pd.MultiIndex.from_arrays([*self._labels, self._steps])
        return distinct.get_indexer(rows), distinct.get_indexer(wanted).reshape(len(which), horizon)

    def _check_rows(self, counts: np.ndarray, which: np.ndarray, starts: np.ndarray) -> None:
        """Refuses missing series and duplicate stamps, given the `counts` of rows `[which, horizon]`."""
        panel = self._panel

        def show(faults: np.ndarray) -> str:
            return "; ".join(
                panel.grid.calendar.clock.show(panel.grid.ticks(which[[series]], starts[[series]] + step)[0])
                + (f" in series {panel.names[which[series]]!r}" if self.keys else "")
                for series, step in np.argwhere(faults)[:3]
            )

        # A series that future_df misses altogether has other ids or dates there, unless it has ended.
        missed = ~counts.any(axis=1) & (starts == panel.lengths[which])
        if missed.any() and panel.known and not panel.has_plan:
            raise ValueError(
                f"future_df lacks {(counts == 0).sum():,} of the horizon's {counts.size:,} rows, and for "
                f"some series all, first: {show(missed[:, None] & (counts == 0))}. Check its ids and stamps, "
                "or add a row for each series (its values may be empty)."
            )
        if panel.spec.aggregate is None and (counts > 1).any():
            raise ValueError(
                f"{'The plan' if panel.has_plan else 'future_df'} has duplicate stamps: {show(counts > 1)}. "
                'Give it the history\'s id columns, or set aggregate="mean" (or sum, last, ...) to merge.'
            )
        if panel.known and not counts.all():
            note(
                "plan",
                f"{(counts == 0).sum():,} of the horizon's {counts.size:,} steps have no row, so their "
                f"covariates count as blank, first: {show(counts == 0).partition(';')[0]}",
            )

    def _without_codes(self, name: Hashable, values: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Values `[which, horizon]` without the codes that lie far from their series' history."""
        panel = self._panel
        owners = np.r_[which.repeat(values.shape[1]), np.arange(len(panel)).repeat(panel.lengths)]
        joined = np.r_[values.ravel(), panel.covariates[name]][None]
        joined = without_far_codes(joined, [name], owners, np.arange(len(owners)), may_ask=False)
        return joined[0, : values.size].reshape(values.shape)


def ticks_like(stamps: pd.Index, panel: TablePanel) -> np.ndarray:
    """The ticks of the future's `stamps` on the clock of the panel's history."""
    calendar = panel.grid.calendar
    clock = calendar.clock
    given = Clock.of(stamps)
    if (given.unit is None) != (clock.unit is None):
        held, expected = ("integers", "dates") if given.unit is None else ("dates", "integers")
        raise ValueError(f"the time column holds {held}, but the history's holds {expected}.")
    if given.tz is not None and clock.tz is None:
        raise ValueError(
            "the stamps have a time zone, but the history's have none. Give both one, or neither."
        )
    # Bare offsets name no zone: across a clock change, the days of two such tables match by local time.
    offsets = all(isinstance(tz, datetime.timezone) and tz != datetime.UTC for tz in (given.tz, clock.tz))
    if clock.tz is not None and (given.tz is None or (offsets and calendar.local)):
        return clock.from_wall(clock.ticks(stamps if given.tz is None else stamps.tz_localize(None)))
    return clock.ticks(stamps)
