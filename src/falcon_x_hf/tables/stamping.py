"""Parses the stamps of a table and of its future. No later step parses any."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from ..common.questions import AmbiguousInput
from .column_values import listing
from .pandas_import import pd
from .roles.columns import Columns
from .roles.time_columns import find_time_columns
from .spec import Names, TableSpec
from .time.local_midnights import zone_of_midnights
from .time.stamps import finest_periods, read_stamps
from .time.zones import in_zone, skipped_rows


class Stamped(NamedTuple):
    """A table with the parsed stamp of each row."""

    df: pd.DataFrame
    stamps: pd.Index  # of each row


def find_time(df: pd.DataFrame, spec: TableSpec, faulty: Iterable[Hashable] = ()) -> Names:
    """The history's time columns.

    Those that `spec` gives another role, and `faulty` ones, are passed over.
    """
    if df.empty:
        raise ValueError(f"The table is empty: it has {len(df)} rows and {len(df.columns)} columns.")
    if unknown := spec.merged_outside(df.columns):
        raise ValueError(
            f"aggregate= names {listing(unknown)}, but the columns are {listing(df.columns, 30)}."
        )
    return find_time_columns(df, spec.timestamp_column, [*spec.named, *faulty])


def stamp_rows(df: pd.DataFrame, time: Names, spec: TableSpec) -> tuple[Stamped, TableSpec]:
    """Parses the history's stamps.

    The returned `spec` has the date format and zone that were found, so that the future is read alike.
    """
    df = finest_periods(df, time)
    stamps, date_format = read_stamps(df, time, spec.date_format, keep_local_days=spec.timezone is None)
    zone = spec.timezone or zone_of_midnights(stamps, are_unix_times=date_format == "unix")
    return Stamped(df, stamps), replace(spec, date_format=date_format, timezone=zone)


@contextmanager
def about_future() -> Iterator[None]:
    """Makes the errors of the block say that they are about the future's table."""
    try:
        yield
    except AmbiguousInput as error:
        raise AmbiguousInput(f"In the plan: {error.question}", error.option, error.readings) from None
    except ValueError as error:
        raise ValueError(f"In future_df: {error}") from None


def given_columns(future: pd.DataFrame | None) -> list[Hashable]:
    """The columns of the future that hold any value."""
    if future is not None and future.empty:
        raise ValueError("future_df is empty. It needs rows for the steps of the horizon.")
    return [] if future is None else future.columns[future.notna().any()].tolist()


def future_time(future: pd.DataFrame, columns: Columns, may_lack: bool = False) -> Names:
    """The future's time columns.

    If it `may_lack` them, the index of a table without any numbers its steps.
    """
    if columns.time and all(name in future.columns for name in columns.time):
        return columns.time
    with about_future():
        try:
            time = find_time_columns(future, "timestamp", (*columns.ids, *columns.known))
        except AmbiguousInput as error:  # no option names the future's own time column
            raise ValueError(f"{error.question} Give it the name that it has in the history.") from None
        if not (time or may_lack):
            raise ValueError("Found no time column. Give both tables one.")
    return time


def stamp_future(future: pd.DataFrame, time: Names, columns: Columns, spec: TableSpec) -> Stamped:
    """Parses the future's stamps into the history's zone, and refuses columns that the history lacks."""
    with about_future():
        stamps, _ = read_stamps(future, time, spec.date_format, keep_local_days=spec.timezone is None)
        kept = ~skipped_rows(stamps, spec.timezone, future.filter(columns.known))
        stamps = in_zone(stamps[kept], spec.timezone, future[kept].filter(columns.ids))
    allowed = {*time, *columns.ids, *columns.targets, *columns.covariates, *columns.statics}
    if unknown := [name for name in future.columns if name not in allowed and future[name].notna().any()]:
        raise ValueError(
            f"future_df has the columns {listing(unknown)}, for which the history has no values. A covariate "
            "needs its past too: add them to the history, or remove them."
        )
    if not (columns.known or (columns.ids and set(columns.ids) <= set(future.columns))):
        raise ValueError(
            f"future_df holds no covariate and no ids, only the columns {listing(future.columns)}."
        )
    return Stamped(future[kept], stamps)
