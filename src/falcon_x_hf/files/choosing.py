"""Reads a file as a panel. Columns get their roles as in a table, but text is no covariate unless asked."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..common.notes import note
from ..common.questions import AmbiguousInput
from ..tables.column_values import are_digits, kind_of, kinds_of, listing, plain
from ..tables.counting import with_counts
from ..tables.level_names import possible_columns, with_split_levels
from ..tables.read_table import panel_of
from ..tables.roles.column_names import ID_NAMES
from ..tables.roles.columns import Columns, choose_columns
from ..tables.series import TablePanel
from ..tables.spec import Names, TableSpec, names_in
from ..tables.stamping import Stamped, find_time, future_time, given_columns, stamp_future, stamp_rows
from .consistency import check_units
from .joining import ask_for_part, check_parts
from .reading import FileTable, read_table

_COUNTERS = ("id", "index", "row", "row_id", "no", "#", "column_1", "unnamed:_0")
_FEW_CODES = 12  # distinct values, up to which whole numbers among words are categories
_MOST_LISTED = 12


def read_file(
    source: str, spec: TableSpec, opening: dict[str, Any], future_source: str | None = None
) -> TablePanel:
    """The panel of a file, and of any file of its future.

    Unless targets are named, the numeric columns are the targets; if they are, the other numeric ones are
    covariates. Text columns are ids or ignored, unless they are named as covariates or the future's file has
    them. `opening` holds the options of `FileSpec`.
    """
    if source == future_source == "-":
        raise ValueError("Only one of the two tables can come from standard input.")
    reading: dict[str, Any] = opening | {"na_values": spec.na_values or ()}
    file, spec = _read_history(source, spec, reading)
    time = _find_time(file, spec)
    history, spec = stamp_rows(file.df, time, spec)
    if not time:  # the rows are the steps, and an empty line among them is a missing value
        history = history._replace(stamps=history.stamps - history.stamps[0])
    others = history.df.drop(columns=list(time))
    idle = _idle_columns(others.drop(columns=spec.named, errors="ignore")) if others.shape[1] > 1 else {}

    ahead = FileTable(pd.DataFrame(), {})
    if future_source is not None:
        ahead = _read_future(future_source, file, reading)
    in_future = given_columns(None if future_source is None else ahead.df)
    without_idle = history._replace(df=history.df.drop(columns=list(idle)))
    columns = _choose_roles(file, without_idle, time, spec, in_future)
    _refuse_faulty(ahead, columns.known)
    check_units(file, ahead, (*columns.targets, *columns.covariates), columns.ids)
    if spec.hierarchy is not None:  # its levels add the series up
        check_units(file, ahead, columns.targets, ())
    if file.parts:
        check_parts(file.parts, pd.Series(history.stamps, others.index), others[list(columns.ids)])
    future = None
    if future_source is not None:
        plan = ahead.df.drop(columns=list(_idle_columns(ahead.df.filter(list(idle)))))
        future = stamp_future(plan, future_time(plan, columns), columns, spec)
    used = [*columns.ids, *columns.targets, *columns.covariates, *spec.statics]
    _note_ignored(file, others.drop(columns=used), idle)
    return panel_of(history, columns, future, spec)


def _read_history(source: str, spec: TableSpec, reading: dict[str, Any]) -> tuple[FileTable, TableSpec]:
    """The history's table, and the `spec` with its targets and levels resolved against the columns."""
    labels = [
        *names_in(spec.timestamp_column),
        *names_in(spec.id_column),
        *possible_columns(spec),
        *spec.statics,
    ]
    file = read_table(source, labels=labels, **reading)
    if file.df.empty:
        raise ValueError(f"{source} has a header but no rows.")
    counted, spec = with_counts(file.df, spec)
    problems = {
        name: problem
        for name, problem in file.problems.items()
        if not (name in names_in(spec.target) and spec.counts(name))
    }
    file = replace(file, df=counted, problems=problems)
    return file, _with_targets(file, with_split_levels(spec, file.df.columns))


def _read_future(source: str, history: FileTable, reading: dict[str, Any]) -> FileTable:
    """The future's table, in which the history's text columns keep their spelling too."""
    texts = [str(name) for name, kind in kinds_of(history.df).items() if kind == "text"]
    options: dict[str, Any] = reading | {"sheet": None}
    try:
        return read_table(source, labels=texts, **options)
    except AmbiguousInput as error:  # the option would choose in the history's file
        raise ValueError(f"In {source}: {error.question} Save that one in a file of its own.") from None


def _with_targets(file: FileTable, spec: TableSpec) -> TableSpec:
    """The `spec` with its targets as a list, or as None for every numeric column."""
    lacks_default = (
        isinstance(spec.target, str) and spec.target == "target" and "target" not in file.df.columns
    )
    spec = replace(spec, target=None if lacks_default else list(names_in(spec.target)) or None)
    if file.was_wide:  # the other columns describe a row, as a latitude does
        spec = replace(spec, target=spec.target or ["value"], covariates=names_in(spec.covariates))
    _refuse_faulty(file, spec.target or ())
    return spec


def _find_time(file: FileTable, spec: TableSpec) -> Names:
    is_named = names_in(spec.timestamp_column) not in ((), ("timestamp",))
    try:
        time = find_time(
            file.df, spec if is_named else replace(spec, timestamp_column="timestamp"), file.problems
        )
    except ValueError:
        if not is_named:
            _refuse_faulty(file, file.df.columns[:1])  # the likely time column
        raise
    if file.parts and not time:
        raise ask_for_part(file.parts, "have no time column")
    return time


def _note_ignored(file: FileTable, unused: pd.DataFrame, idle: dict[Hashable, str]) -> None:
    shown = []
    for name in unused.columns[:_MOST_LISTED]:
        if name in file.problems:
            why = _why_faulty(file.problems[name])
        else:
            why = idle.get(name) or _why_unused(unused[name])
        shown.append(f"{name!r:.100} ({why})".removesuffix(" (text)"))
    if more := unused.shape[1] - len(shown):
        shown[-1] += f" and {more:,} more"
    if shown:
        note("ignored", ", ".join(shown))


def _why_faulty(problem: ValueError) -> str:
    if isinstance(problem, AmbiguousInput):
        return "numbers with an unclear mark"
    return (
        "formulas with no saved values" if "no saved values" in str(problem) else "numbers with a faulty cell"
    )


def _why_unused(column: pd.Series) -> str:
    if are_digits(column):
        return "codes such as 007; name it in --target to read it as numbers"
    return {"text": "text", "date": "dates", "other": "neither numbers nor text"}.get(
        kind_of(column), "not in --covariates"
    )


def _choose_roles(
    file: FileTable, history: Stamped, time: Names, spec: TableSpec, in_future: Sequence[Hashable]
) -> Columns:
    """The columns' roles. A column with faulty numbers is an error if it is needed, and else a note."""
    df = history.df
    targets = spec.target
    covariates = spec.covariates
    kinds = kinds_of(df.drop(columns=list(time)))
    if targets is None and "number" not in kinds.values():
        _refuse_faulty(file, file.problems)
    columns = choose_columns(df, time, history.stamps, spec, in_future)
    if covariates is None:
        wanted = [name for name in columns.covariates if name in columns.known or kinds[name] != "text"]
        columns = replace(columns, covariates=tuple(wanted))
    for name in kinds:
        if name not in file.problems or name in columns.ids:
            continue
        is_wanted = targets is None or covariates is None or name in columns.covariates
        if is_wanted and isinstance(file.problems[name], AmbiguousInput):
            raise file.problems[name]
        if targets is None and name not in columns.covariates:
            raise ValueError(f"{file.problems[name]} To leave the column out, set target=.")
        if name in columns.covariates and not _are_codes(df[name]):
            raise file.problems[name]
        if name in columns.covariates or covariates is None:
            fate = "categories" if name in columns.covariates else "left out"
            note(fate, f"{name!r}. {file.problems[name]}")
    if df[list(columns.targets)].isna().all(axis=None):
        raise ValueError(f"There is nothing to forecast: every cell of {listing(columns.targets)} is empty.")
    return columns if time else replace(columns, time_name="step")


def _refuse_faulty(file: FileTable, names: Any) -> None:
    for name in names:
        if name in file.problems:
            raise file.problems[name]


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
