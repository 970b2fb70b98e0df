"""A table of results as Polars or Arrow, with its keys in the input's own types so that the two join."""

import importlib
import json
from collections.abc import Callable
from typing import Any

from ..column_values import as_labels, to_frame
from ..pandas_import import pd

_LIBRARIES = {"pandas": "pandas", "polars": "polars", "arrow": "pyarrow"}
_SAMPLE_ROWS = 1000  # that show the type of a pandas column of objects


def output_converter(output_type: str) -> Callable[[pd.DataFrame, Any], Any]:
    """The function that turns a result into `output_type`, given the table that it came from.

    A missing library fails now, before any work is done.
    """
    if not isinstance(output_type, str) or output_type not in _LIBRARIES:
        raise ValueError(f"output_type= must be one of {', '.join(_LIBRARIES)}, found {output_type!r:.60}.")
    library = importlib.import_module(_LIBRARIES[output_type])

    def convert(result: pd.DataFrame, given: Any) -> Any:
        if output_type == "pandas":
            return result
        keys = result.columns[: result.columns.get_loc("target_name")]
        notes = result.attrs["notes"]
        result = with_arrow_types(result)
        if hasattr(given, "collect_schema"):
            table = _to_polars(result, keys, given.collect_schema())
            table = table if output_type == "polars" else table.to_arrow()
        else:
            table = _to_arrow(result, keys, given)
            table = table if output_type == "arrow" else library.from_arrow(table)
        if output_type == "arrow":
            return table.replace_schema_metadata(
                (table.schema.metadata or {}) | {b"notes": json.dumps(notes)}
            )
        table.attrs = {"notes": notes}  # Polars has no place of its own for metadata
        return table

    return convert


def with_arrow_types(df: pd.DataFrame) -> pd.DataFrame:
    """The table with text in each column that no one Arrow type can hold, such as the ids 7 and "A"."""
    pa = importlib.import_module("pyarrow")
    df = df.copy(deep=False)
    for name in df.columns:
        if df[name].dtype.kind == "O":
            try:
                pa.array(df[name].drop_duplicates())
            except (pa.ArrowException, OverflowError):
                df[name] = as_labels(df[name])
    return df


def _keeps_type(is_date: bool, zone: Any, was_date: bool, had_zone: Any) -> bool:
    """Whether a key keeps its type: dates read from text or numbers do, and those that were given a zone."""
    return is_date and (not was_date or (zone is None) != (had_zone is None))


def _to_polars(result: pd.DataFrame, keys: pd.Index, schema: Any) -> Any:
    frame = importlib.import_module("polars").from_pandas(result)
    for column in (frame[name] for name in keys if name in schema):
        current = column.dtype
        wanted = schema[column.name]
        zone = getattr(current, "time_zone", None)
        wanted_zone = getattr(wanted, "time_zone", None)
        if current != wanted and not _keeps_type(
            current.is_temporal(), zone, wanted.is_temporal(), wanted_zone
        ):
            typed = column.cast(wanted, strict=False)
            if typed.cast(current, strict=False).equals(column):  # a step or a new id may not fit
                frame = frame.with_columns(typed)
    return frame


def _to_arrow(result: pd.DataFrame, keys: pd.Index, given: Any) -> Any:
    pa = importlib.import_module("pyarrow")
    periods = [name for name in keys if isinstance(result[name].dtype, pd.PeriodDtype)]
    if periods:  # only pandas knows them
        result = result.copy()
        result[periods] = result[periods].apply(lambda column: column.dt.start_time)
    table = pa.Table.from_pandas(result, preserve_index=False)
    if isinstance(given, pd.DataFrame | pd.Series):
        sample = to_frame(given.head(_SAMPLE_ROWS))
        given = pa.Table.from_pandas(
            with_arrow_types(sample[[key for key in keys if key in sample and key not in periods]])
        )
    kinds = {field.name: field.type for field in given.schema}
    for position, name in enumerate(table.column_names[: len(keys)]):
        if name in kinds and kinds[name] != table[position].type:
            table = table.set_column(position, name, _arrow_cast(pa, table[position], kinds[name]))
    return table


def _arrow_cast(pa: Any, column: Any, kind: Any) -> Any:
    """The column in the type `kind`, or as it is if that would change a value."""
    current = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    wanted = kind.value_type if pa.types.is_dictionary(kind) else kind
    zone = getattr(current, "tz", None)
    wanted_zone = getattr(wanted, "tz", None)
    if _keeps_type(pa.types.is_temporal(current), zone, pa.types.is_temporal(wanted), wanted_zone):
        return column
    try:
        values = column.cast(current)
        typed = values.cast(wanted)
        if not typed.cast(current).equals(values):
            return column
        return typed if wanted == kind else typed.dictionary_encode().cast(kind)
    except pa.ArrowException:  # a step or a new id does not fit
        return column
