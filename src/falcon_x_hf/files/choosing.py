"""From a file and the user's choices to a table in which every column has its role."""

import os
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..tables.column_values import are_digits, kind_of, kinds_of, listing, plain
from ..tables.columns import ID_NAMES, Columns, choose_columns, find_time_columns, names_in
from ..tables.notes import note
from ..tables.series import TableSeries, read_series
from ..tables.time.stamps import finest_periods, read_stamps
from ..tables.time.zones import in_zone, skipped_rows
from .consistency import check_sheets, check_units
from .reading import FileTable, read_table

_COUNTERS = ("id", "index", "row", "row_id", "no", "#", "column_1", "unnamed:_0")
_FEW_CODES = 12  # distinct values, up to which whole numbers among words are categories
FILE_OPTIONS = ("sheet", "separator", "decimal", "encoding", "max_bytes")


@dataclass(frozen=True)
class ChosenTable:
    """`pipe.predict_df(table.df, table.future, **table.arguments)` forecasts what the command does."""

    df: pd.DataFrame  # the chosen columns only, with one parsed time column
    future: pd.DataFrame | None
    arguments: dict[str, Any]
    series: TableSeries
    ignored: dict[Hashable, str]  # each with the reason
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
    aggregate: str | Mapping[Hashable, str] | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    na_values: Any = None,
    empty_steps: str | None = None,
    partial_steps: str = "missing",
    prefer_target: bool = False,
    **reading: Any,
) -> ChosenTable:
    """Read a file and find each role that is left as None. `reading` is passed to `read_table`.

    Numeric columns are targets; if targets are named, the others are covariates. Text columns are ids or
    ignored, unless they are named as covariates or the future file has them. With `prefer_target`, a column
    named "target" is the only one, as in `predict_df`.
    """
    if source == future_source == "-":
        raise ValueError("Only one of the two tables can come from standard input.")
    reading["na_values"] = names_in(na_values)
    file = read_table(source, labels=[*(time or ()), *(ids or ())], **reading)
    if file.df.empty:
        raise ValueError(f"{source} has a header but no rows.")
    targets = ["target"] if prefer_target and "target" in file.df.columns else targets
    if file.was_wide:  # the other columns describe a row, as a latitude does
        targets, covariates = targets or ["value"], covariates or []
    _refuse_faulty(file, targets or ())
    named = [*(ids or ()), *(targets or ()), *(covariates or ()), *known]
    time_source = _find_time(file, time, named)
    if file.sheets and not time_source:
        raise ValueError(
            f"The sheets {listing(file.sheets)} have no time column. Set --sheet to one of them."
        )
    if date_format is None and str(freq).isdecimal():  # only integers have such a step
        date_format = "steps"
    time_name = time_source[0] if len(time_source) == 1 else "timestamp" if time_source else "step"
    df, date_format = _with_stamps(
        finest_periods(file.df, time_source), time_source, time_name, date_format, timezone
    )
    idle = _idle_columns(df.iloc[:, 1:].drop(columns=named, errors="ignore")) if df.shape[1] > 2 else {}

    ahead = FileTable(pd.DataFrame(), {})
    if future_source is not None:
        texts = [str(name) for name, kind in kinds_of(file.df).items() if kind == "text"]
        reading["sheet"] = None
        ahead = read_table(future_source, labels=texts, **reading)
    in_future = ahead.df.columns[ahead.df.notna().any()].tolist()
    columns = _choose_roles(
        FileTable(df.drop(columns=list(idle)), file.problems), ids, targets, covariates, known, in_future
    )
    if df[list(columns.targets)].isna().all(axis=None):
        raise ValueError(f"There is nothing to forecast: every cell of {listing(columns.targets)} is empty.")
    _refuse_faulty(ahead, columns.known)
    check_units(file, ahead, (*columns.targets, *columns.covariates), columns.ids)
    if file.sheets:
        check_sheets(file.sheets, df[time_name], df[list(columns.ids)])
        df.index = pd.RangeIndex(1, len(df) + 1)  # an index of text would count as a column
    future = None
    if future_source is not None:
        future = _future_table(ahead.df, time_source, columns, idle, date_format, timezone)

    if (skipped := skipped_rows(pd.Index(df[time_name]), timezone, df[list(columns.targets)])).any():
        df = df[~skipped].copy()
    df[time_name] = in_zone(pd.Index(df[time_name]), timezone, df[list(columns.ids)])
    used = df[[*columns.ids, time_name, *columns.targets, *columns.covariates]]
    arguments: dict[str, Any] = {
        "id_column": list(columns.ids),
        "timestamp_column": time_name,
        "target": list(columns.targets),
        "freq": freq,
        "aggregate": aggregate,
        "date_format": "steps" if date_format == "steps" else None,
        "timezone": timezone,
        "na_values": na_values,
        "empty_steps": empty_steps,
        "partial_steps": partial_steps,
    }
    series = read_series(used, future, known_covariates=known, **arguments)
    ignored = {
        name: _why_faulty(file.problems[name])
        if name in file.problems
        else idle.get(name) or _why_unused(df[name])
        for name in df.columns.difference(used.columns, sort=False)
    }
    return ChosenTable(used, future, arguments, series, ignored, time_source)


def read_file_series(
    path: str | os.PathLike[str],
    *,
    id_column: Any = "item_id",
    timestamp_column: Any = "timestamp",
    target: Any = None,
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
        prefer_target=chosen(target, "target") is None,
        covariates=None if covariates is None else chosen(covariates),
        known=chosen(known_covariates),
        **options,
    ).series


def _find_time(file: FileTable, time: Sequence[str] | None, named: list[str]) -> tuple[Hashable, ...]:
    try:
        return find_time_columns(file.df, list(time) if time else "timestamp", [*named, *file.problems])
    except ValueError:
        if not time:
            _refuse_faulty(file, file.df.columns[:1])  # the likely time column
        raise


def _why_faulty(problem: str) -> str:
    return "formulas with no saved values" if "no saved values" in problem else "numbers with a faulty cell"


def _why_unused(column: pd.Series) -> str:
    if are_digits(column):
        return "codes such as 007; name it in --target to read it as numbers"
    return {"text": "text", "date": "dates", "other": "neither numbers nor text"}.get(
        kind_of(column), "not in --covariates"
    )


def _with_stamps(
    df: pd.DataFrame,
    time: tuple[Hashable, ...],
    name: Hashable,
    date_format: str | None,
    timezone: str | None,
) -> tuple[pd.DataFrame, str | None]:
    """The table with its stamps, parsed, as the first column; and the date format that was used."""
    # Without a time column the rows are the steps, and an empty line among them is a missing value.
    source = df if time else df.set_axis(df.index - df.index[0])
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
    kinds = kinds_of(df.iloc[:, 1:])
    if targets is None and "number" not in kinds.values():
        _refuse_faulty(file, file.problems)
    id_column = "item_id" if ids is None else ids
    columns = choose_columns(
        df, (time,), pd.Index(df[time]), id_column, targets, covariates, known, in_future
    )
    if covariates is None:
        wanted = [name for name in columns.covariates if name in columns.known or kinds[name] != "text"]
        columns = replace(columns, covariates=tuple(wanted))
    for name in df.columns[1:]:
        if name not in file.problems or name in columns.ids:
            continue
        if targets is None and name not in columns.covariates:
            raise ValueError(f"{file.problems[name]} To leave the column out, set target=.")
        if name in columns.covariates and not _are_codes(df[name]):
            raise ValueError(file.problems[name])
        if name in columns.covariates or covariates is None:
            fate = "categories" if name in columns.covariates else "left out"
            note(fate, f"{name!r}. {file.problems[name]}")
    return columns


def _refuse_faulty(file: FileTable, names: Any) -> None:
    for name in names:
        if name in file.problems:
            raise ValueError(file.problems[name])


def _are_codes(column: pd.Series) -> bool:
    """Whether a column mixes a few whole numbers and words, as 0, a, b does. A price with a typo does not."""
    values = pd.Series(column.dropna().unique()).astype(str)
    return len(values) <= _FEW_CODES and bool(values.str.fullmatch(r"\w+").all())


def _idle_columns(df: pd.DataFrame) -> dict[Hashable, str]:
    """The columns that are empty, only number the rows like a saved pandas index, or are a constant id."""
    idle: dict[Hashable, str] = dict.fromkeys(df.columns[df.isna().all()], "empty")
    for column in df.columns:
        name = plain(column)
        if re.search("(^|_)id$", name) and name not in ID_NAMES and df[column].nunique() == 1:
            idle[column] = "the same id in every row"
        elif (
            name in _COUNTERS
            and df[column].dtype.kind in "iu"
            and df[column].is_unique
            and (name != "column_1" or (df[column].diff()[1:] == 1).all())
        ):
            idle[column] = "numbers the rows"
    return idle


def _future_table(
    df: pd.DataFrame,
    time_source: tuple[Hashable, ...],
    columns: Columns,
    idle: dict[Hashable, str],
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
    values = df[[name for name in columns.known if name in df.columns]]
    df = df[~skipped_rows(pd.Index(df[columns.time_name]), timezone, values)]
    return df.drop(columns=list(_idle_columns(df[[name for name in idle if name in df.columns]])))
