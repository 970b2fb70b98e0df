"""From a file and the user's choices to a table in which every column has its role."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..core.column_values import kind_of
from ..core.columns import Columns, choose_columns, find_time_columns, plain
from ..core.stamps import read_stamps
from ..core.table_series import TableSeries, read_series
from .reading import FileTable, read_table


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
    **reading: Any,
) -> ChosenTable:
    """Read a file and find each role that is left as None. `reading` is passed to `read_table`.

    Numeric columns are targets; if targets are named, the others are covariates. Text columns are ids or
    ignored, unless they are named as covariates or the future file has them.
    """
    if source == future_source == "-":
        raise ValueError("Only one of the two tables can come from standard input.")
    file = read_table(source, labels=[*(time or ()), *(ids or ())], **reading)
    df = file.df
    if df.empty:
        raise ValueError(f"{source} has a header but no rows.")
    named = [*(ids or ()), *(targets or ()), *(covariates or ()), *known]
    _refuse_faulty(file, targets or ())
    time_source = find_time_columns(df, list(time) if time else "timestamp", [*named, *file.problems])
    stamps, date_format = read_stamps(
        df.reset_index(drop=True) if not time_source else df, time_source, date_format, timezone
    )
    time_name = time_source[0] if len(time_source) == 1 else "timestamp" if time_source else "step"
    df = df.drop(columns=list(time_source))
    df.insert(0, time_name, stamps)

    future_file = None
    if future_source is not None:
        texts = [name for name in file.df.columns if kind_of(file.df[name]) == "text"]
        future_file = read_table(future_source, labels=texts, **(reading | {"sheet": None}))
    in_future = [] if future_file is None else [n for n in future_file.df if future_file.df[n].notna().any()]
    idle = [name for name in df.columns[1:] if name not in named and _is_idle(df[name])]
    if targets is None and not any(kind_of(df[name]) == "number" for name in df.columns[1:]):
        _refuse_faulty(file, df.columns)
    columns = choose_columns(
        df.drop(columns=idle),
        (time_name,),
        stamps,
        "item_id" if ids is None else list(ids),
        None if targets is None else list(targets),
        covariates,
        known,
        in_future,
    )
    if covariates is None:
        _refuse_faulty(file, [name for name in df.columns[1:] if name not in columns.ids])
        wanted = [name for name in columns.covariates if name in columns.known or kind_of(df[name]) != "text"]
        columns = replace(columns, covariates=tuple(wanted))
    if targets is None:
        _refuse_faulty(
            file, [name for name in df.columns[1:] if name not in (*columns.ids, *columns.covariates)]
        )

    used = [*columns.ids, time_name, *columns.targets, *columns.covariates]
    future = None
    if future_file is not None:
        _refuse_faulty(future_file, columns.known)
        future = _future_table(future_file.df, time_source, columns, idle, date_format, timezone)
    arguments = {
        "id_column": list(columns.ids),
        "timestamp_column": time_name,
        "target": list(columns.targets),
        "freq": freq,
        "aggregate": aggregate,
    }
    series = read_series(df[used], future, known_covariates=known, **arguments)
    ignored = [name for name in df.columns if name not in set(used)] if len(used) < df.shape[1] else []
    return ChosenTable(df[used], future, arguments, series, ignored, time_source)


def _refuse_faulty(file: FileTable, names: Any) -> None:
    for name in names:
        if name in file.problems:
            raise ValueError(file.problems[name])


def _is_idle(column: pd.Series) -> bool:
    """Whether a column is empty or only numbers the rows, like a saved pandas index."""
    if column.isna().all():
        return True
    counter = plain(column.name) in ("id", "index", "row", "row_id", "no", "#", "column_1", "unnamed:_0")
    return counter and column.dtype.kind in "iu" and column.is_unique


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
        stamps, _ = read_stamps(df, time, date_format, timezone)
    except ValueError as error:
        raise ValueError(f"In future_df: {error}") from None
    df = df.drop(columns=[*time, *(name for name in idle if name in df.columns and _is_idle(df[name]))])
    df.insert(0, columns.time_name, stamps)
    return df
