"""A table's forecast as a whole: which series get one, from when, and with what help from each other."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.limits import check_input_size, check_output_size
from ..forecasting.forecast import ForecastPanels, Forecasts
from ..forecasting.request import TableRequest
from ..tables.horizon.cold_start import with_cold_start_series
from ..tables.horizon.ends import choose_starts, padded, refuse_coarser_targets
from ..tables.horizon.future import Future
from ..tables.pandas_import import pd
from ..tables.panel import Panel
from ..tables.series import TablePanel
from .launches import Launches, Peer
from .nodes import NodeSums, check_summable, level_keys
from .result_table import ResultRows, value_names


def _future_of(table: TablePanel) -> Future | None:
    return None if table.future is None else Future(table, table.future)


def check_size(table: TablePanel, request: TableRequest, lengths: np.ndarray) -> None:
    """Refuse a forecast past the limits, given the `lengths` of its series and the columns of `table`."""
    columns = len(table.targets) + len(table.covariates)
    check_input_size(len(lengths) * columns, columns, int(lengths.sum()) * columns)
    levels = len(value_names(request, table.known)) - 1
    check_output_size(len(lengths) * len(table.targets), request.prediction_length, levels)


class Outlook(NamedTuple):
    table: TablePanel  # with each series' plan. Those that are forecast run up to their horizon
    ends: np.ndarray  # [series]: the step at which the horizon starts
    wanted: np.ndarray  # [series, targets]: which are forecast

    @classmethod
    def of(
        cls, table: TablePanel, request: TableRequest, warn: Callable[[str], object], guests: int = 0
    ) -> Outlook:
        """`warn` hears of the series that are left out. The first `guests` only tell when new items start."""
        horizon = request.prediction_length
        check_size(table, request, table.lengths)
        if request.aggregation == "sum":
            refuse_coarser_targets(table)
        future = _future_of(table)
        ends, wanted = choose_starts(table, future, horizon, warn)
        if (
            future is not None
            and (larger := with_cold_start_series(table, future, ends, horizon)) is not None
        ):
            added = len(larger) - len(table)
            ends = np.pad(ends, (0, added))
            wanted = np.pad(wanted, ((0, added), (0, 0)), constant_values=True)
            table, future = larger, _future_of(larger)
        if guests:
            table, ends, wanted = cls(table, ends, wanted).only(np.arange(guests, len(table)))
            future = _future_of(table)
        goes_on = wanted.any(axis=1)
        check_size(table, request, np.where(goes_on, ends, table.lengths))  # now with any new items
        plan = (
            future.covariates(np.flatnonzero(goes_on), ends[goes_on], horizon)
            if future and goes_on.any()
            else {}
        )
        for name, values in plan.items():
            plan[name] = np.full((len(table), horizon), None, values.dtype)
            plan[name][goes_on] = values
        return cls(replace(padded(table, np.where(goes_on, ends, table.lengths)), plan=plan), ends, wanted)

    @property
    def which(self) -> np.ndarray:
        return np.flatnonzero(self.wanted.any(axis=1))

    @property
    def series(self) -> Panel:
        return self.table.take(self.which)

    @property
    def keys(self) -> pd.DataFrame:
        return self.table.ids.iloc[self.which]

    def as_items(self) -> Outlook:
        """With the columns that name a row in a hierarchy's result."""
        check_summable(self.table, self.ends)
        keys = level_keys(self.table)
        return self._replace(
            table=replace(self.table, ids=keys, columns=replace(self.table.columns, ids=tuple(keys)))
        )

    def above(self, sums: NodeSums, horizon: int) -> Outlook:
        """That of the nodes above these items. One whose items have all ended is left out with them."""
        nodes = sums.panel(self.table, int(self.ends[0]), horizon)
        wanted = np.stack([sums.sums["wanted", name][:, -1] > 0 for name in nodes.columns.targets], 1)
        return Outlook(nodes, nodes.lengths, wanted)

    def only(self, which: np.ndarray) -> Outlook:
        return Outlook(self.table.only(which), self.ends[which], self.wanted[which])

    def forecasts(
        self, forecast: ForecastPanels, request: TableRequest, peers: Sequence[Peer] | None = None
    ) -> Iterable[Forecasts]:
        """A part of a table is given the `peers` of the whole."""
        if not len(self.which):
            return ()
        launches, series = Launches(self.table), self.series
        if peers is None:  # series that have ended were launches too
            peers = launches.peers(self.table) if launches.has_new(series) else ()
        return launches.borrowing(forecast, peers)([series], request)

    def result(self, forecasts: Iterable[Forecasts], request: TableRequest) -> pd.DataFrame:
        names, which = value_names(request, self.table.known), self.which
        if not len(which):
            return pd.DataFrame()
        rows = ResultRows(self.table, which, self.ends[which], request, names)
        values = np.empty((*rows.shape, len(names)))
        rows.fill(values, np.arange(len(which)), forecasts)
        return rows.table(pd.DataFrame(rows.flat(values), columns=names, copy=False), self.wanted[which])
