"""From a file and the user's choices to a table in which every column has its role."""

import os
import re
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..tables.column_values import kind_of, plain
from ..tables.columns import ID_NAMES, Columns, choose_columns, find_time_columns, names_in
from ..tables.series import TableSeries, read_series
from ..tables.time.stamps import finest_periods, read_stamps
from ..tables.time.zones import in_zone
from .reading import FileTable, read_table

FILE_OPTIONS = ("sheet", "separator", "decimal", "encoding")


@dataclass(frozen=True)
class ChosenTable:
    """`pipe.predict_df(table.df, table.future, **table.arguments)` forecasts what the command does."""

    df: pd.DataFrame  # the chosen columns only, with one parsed time column
    future: pd.DataFrame | None
    arguments: dict[str, Any]
    series: TableSeries
    ignored: list[Hashable]
    time_source: tuple[Hashable, ...]  # the file's columns behind the time column


def choose_table(
    source: str,
    future_source: str | None = None,
    *,
    time: Sequence[str] | None = None,
    ids: Sequence[str] | None = None,
    targets: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    known: Sequence[str] = (),
    freq: str | None = None,
    aggregate: str | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    na_values: Any = None,
    empty_steps: str | None = None,
    partial_steps: str = "missing",
    **reading: Any,
) -> ChosenTable:
    """Read a file and find each role that is left as None. `reading` is passed to `read_table`.

    Numeric columns are targets; if targets are named, the others are covariates. Text columns are ids or
    ignored, unless they are named as covariates or the future file has them.
    """
    if source == future_source == "-":
        raise ValueError("Only one of the two tables can come from standard input.")
    file = read_table(source, labels=[*(time or ()), *(ids or ())], **reading)
    if file.df.empty:
        raise ValueError(f"{source} has a header but no rows.")
    _refuse_faulty(file, targets or ())
    named = [*(ids or ()), *(targets or ()), *(covariates or ()), *known]
    time_source = find_time_columns(file.df, list(time) if time else "timestamp", [*named, *file.problems])
    time_name = time_source[0] if len(time_source) == 1 else "timestamp" if time_source else "step"
    df, date_format = _with_stamps(
        finest_periods(file.df, time_source), time_source, time_name, date_format, timezone
    )
    idle = [name for name in df.columns[1:] if name not in named and df.shape[1] > 2 and _is_idle(df[name])]

    ahead = FileTable(pd.DataFrame(), {})
    if future_source is not None:
        texts = [name for name in file.df.columns if kind_of(file.df[name]) == "text"]
        ahead = read_table(future_source, labels=texts, **(reading | {"sheet": None}))
    in_future = [name for name in ahead.df.columns if ahead.df[name].notna().any()]
    columns = _choose_roles(
        FileTable(df.drop(columns=idle), file.problems), ids, targets, covariates, known, in_future
    )
    _refuse_faulty(ahead, columns.known)
    future = None
    if future_source is not None:
        future = _future_table(ahead.df, time_source, columns, idle, date_format, timezone)

    df[time_name] = in_zone(pd.Index(df[time_name]), timezone, df[list(columns.ids)])
    used = df[[*columns.ids, time_name, *columns.targets, *columns.covariates]]
    arguments: dict[str, Any] = {
        "id_column": list(columns.ids),
        "timestamp_column": time_name,
        "target": list(columns.targets),
        "freq": freq,
        "aggregate": aggregate,
        "timezone": timezone,
        "na_values": na_values,
        "empty_steps": empty_steps,
        "partial_steps": partial_steps,
    }
    series = read_series(used, future, known_covariates=known, **arguments)
    if not series.snapped_to and np.isnan(series.targets[:, series.bounds[1:] - 1]).all():
        warnings.warn(
            "Every series ends in rows without a target value, and the forecast starts after those rows. "
            "Covariates of the horizon belong in future_df.",
            stacklevel=2,
        )
    ignored = [name for name in df.columns if name not in used.columns]
    return ChosenTable(used, future, arguments, series, ignored, time_source)


def read_file_series(
    path: str | os.PathLike[str],
    *,
    id_column: Any = "item_id",
    timestamp_column: Any = "timestamp",
    target: Any = "target",
    covariates: Any = None,
    known_covariates: Any = (),
    **options: Any,
) -> TableSeries:
    """The series that the commands find in a file, for the arguments of `read_series` and `FILE_OPTIONS`."""

    def chosen(names: Any, default: str | None = None) -> Any:
        return None if isinstance(names, str) and names == default else list(names_in(names))

    return choose_table(
        os.fspath(path),
        ids=chosen(id_column, "item_id"),
        time=chosen(timestamp_column, "timestamp"),
        targets=chosen(target, "target") or None,
        covariates=None if covariates is None else chosen(covariates),
        known=chosen(known_covariates),
        **options,
    ).series


def _with_stamps(
    df: pd.DataFrame,
    time: tuple[Hashable, ...],
    name: Hashable,
    date_format: str | None,
    timezone: str | None,
) -> tuple[pd.DataFrame, str | None]:
    """The table with its stamps, parsed, as the first column; and the date format that was used."""
    # Without a time column the rows are the steps, and an empty line among them is a missing value.
    source = _with_serial_dates(df, time) if time else df.set_axis(df.index - df.index[0])
    stamps, date_format = read_stamps(source, time, date_format, keep_local_days=timezone is None)
    rest = df.drop(columns=list(time))
    return pd.concat([pd.Series(stamps, df.index, name=name), rest], axis=1), date_format


def _choose_roles(
    file: FileTable,
    ids: Sequence[str] | None,
    targets: Sequence[str] | None,
    covariates: Sequence[str] | None,
    known: Sequence[str],
    in_future: Sequence[Hashable],
) -> Columns:
    df, time = file.df, file.df.columns[0]
    if targets is None and not any(kind_of(df[name]) == "number" for name in df.columns[1:]):
        _refuse_faulty(file, df.columns)
    id_column = "item_id" if ids is None else ids
    columns = choose_columns(
        df, (time,), pd.Index(df[time]), id_column, targets, covariates, known, in_future
    )
    if covariates is None:
        wanted = [name for name in columns.covariates if name in columns.known or kind_of(df[name]) != "text"]
        columns = replace(columns, covariates=tuple(wanted))
    for name in df.columns[1:]:
        if name not in file.problems or name in columns.ids:
            continue
        if targets is None and name not in columns.covariates:
            raise ValueError(f"{file.problems[name]} To leave the column out, set target=.")
        if name in columns.covariates or covariates is None:
            fate = "used as categories" if name in columns.covariates else "ignored"
            warnings.warn(f"{file.problems[name]} The column is {fate}.", stacklevel=2)
    return columns


def _refuse_faulty(file: FileTable, names: Any) -> None:
    for name in names:
        if name in file.problems:
            raise ValueError(file.problems[name])


def _with_serial_dates(df: pd.DataFrame, time: tuple[Hashable, ...]) -> pd.DataFrame:
    """Restore dates that a spreadsheet saved as its count of days, such as 45292 for 1 January 2024."""
    if len(time) != 1 or not re.fullmatch(r"\d{5}(\.\d+)?", str(df[time[0]].iloc[0])):
        return df
    name, days = time[0], pd.to_numeric(df[time[0]], errors="coerce")
    # Whole numbers may be steps, unless the column's name says otherwise.
    if not days.between(20_000, 70_000).all() or ((days % 1 == 0).all() and "date" not in plain(name)):
        return df
    dates = pd.Timestamp("1899-12-30") + pd.to_timedelta((days * 86_400).round(), unit="s")
    warnings.warn(
        f"Read the numbers in {name!r} as spreadsheet dates: {days.iloc[0]} is {dates.iloc[0]}.", stacklevel=2
    )
    return df.assign(**{str(name): dates})


def _is_idle(column: pd.Series) -> bool:
    """Whether a column is empty, only numbers the rows like a saved pandas index, or is a constant id."""
    name = plain(column.name)
    if column.isna().all() or (
        re.search("(^|_)id$", name) and name not in ID_NAMES and column.nunique() == 1
    ):
        return True
    counter = name in ("id", "index", "row", "row_id", "no", "#", "column_1", "unnamed:_0")
    return (
        counter
        and column.dtype.kind in "iu"
        and column.is_unique
        and (name != "column_1" or (column.diff()[1:] == 1).all())
    )


def _future_table(
    df: pd.DataFrame,
    time_source: tuple[Hashable, ...],
    columns: Columns,
    idle: list[Hashable],
    date_format: str | None,
    timezone: str | None,
) -> pd.DataFrame:
    shared = time_source and all(name in df.columns for name in time_source)
    try:
        time = time_source if shared else find_time_columns(df, "timestamp", (*columns.ids, *columns.known))
        if not time:
            raise ValueError("Found no time column. Give both files one.")
        df, _ = _with_stamps(df, time, columns.time_name, date_format, timezone)
    except ValueError as error:
        raise ValueError(f"In future_df: {error}") from None
    return df.drop(columns=[name for name in idle if name in df.columns and _is_idle(df[name])])
