"""Reads a user's table, and any table of its future, as a panel."""

from __future__ import annotations

from typing import Any

from .column_values import to_frame, to_future_frame
from .counting import with_counts
from .in_parts import is_large, read_in_parts
from .pandas_import import pd
from .roles.columns import Columns, choose_columns
from .series import TablePanel, lay_out_panel
from .spec import TableSpec
from .stamping import Stamped, find_time, future_time, given_columns, stamp_future, stamp_rows
from .table_rows import read_rows


def read_panel(table: Any, spec: TableSpec, future: Any = None) -> TablePanel:
    """The panel of a pandas, Polars or Arrow table. `future` is a table of known covariates."""
    df = to_frame(table)
    future = None if future is None else to_future_frame(future)
    df, spec = with_counts(df, spec)
    in_future = given_columns(future)
    time = find_time(df, spec)
    history, spec = stamp_rows(df, time, spec)
    columns = choose_columns(history.df, time, history.stamps, spec, in_future)
    if future is not None:
        future = stamp_future(future, future_time(future, columns, may_lack=True), columns, spec)
    return panel_of(history, columns, future, spec, _index_frequency(table, history.stamps))


def panel_of(
    history: Stamped, columns: Columns, future: Stamped | None, spec: TableSpec, index_frequency: Any = None
) -> TablePanel:
    """The panel of a table whose stamps and column roles are settled. A large one is read in parts."""
    if columns.ids and is_large(history.df):
        return read_in_parts(history, columns, future, spec)
    return lay_out_panel(read_rows(history, columns, spec, index_frequency), future, spec)


def _index_frequency(table: Any, stamps: pd.Index) -> Any:
    if isinstance(stamps, pd.PeriodIndex):
        return stamps.freq
    index = getattr(table, "index", None)
    return index.freq if isinstance(index, pd.DatetimeIndex) and index.equals(stamps) else None
