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
    """From a result and the table that it came from to the output. A missing library fails now."""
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


def _stays(is_date: bool, zone: Any, was_date: bool, had_zone: Any) -> bool:
    """Dates that were read from text or numbers stay dates, and those given a zone keep it."""
    return is_date and (not was_date or (zone is None) != (had_zone is None))


def _to_polars(result: pd.DataFrame, keys: pd.Index, schema: Any) -> Any:
    frame = importlib.import_module("polars").from_pandas(result)
    for column in (frame[name] for name in keys if name in schema):
        found, kind = column.dtype, schema[column.name]
        zones = [getattr(each, "time_zone", None) for each in (found, kind)]
        if found != kind and not _stays(found.is_temporal(), zones[0], kind.is_temporal(), zones[1]):
            typed = column.cast(kind, strict=False)
            if typed.cast(found, strict=False).equals(column):  # a step or a new id may not fit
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
            with_arrow_types(sample[[n for n in keys if n in sample and n not in periods]])
        )
    kinds = {field.name: field.type for field in given.schema}
    for at, name in enumerate(table.column_names[: len(keys)]):
        if name in kinds and kinds[name] != table[at].type:
            table = table.set_column(at, name, _arrow_cast(pa, table[at], kinds[name]))
    return table


def _arrow_cast(pa: Any, column: Any, kind: Any) -> Any:
    found, plain = (each.value_type if pa.types.is_dictionary(each) else each for each in (column.type, kind))
    zones = [getattr(each, "tz", None) for each in (found, plain)]
    if _stays(pa.types.is_temporal(found), zones[0], pa.types.is_temporal(plain), zones[1]):
        return column
    try:
        typed = (values := column.cast(found)).cast(plain)
        if not typed.cast(found).equals(values):
            return column
        return typed if plain == kind else typed.dictionary_encode().cast(kind)
    except pa.ArrowException:  # a step or a new id does not fit
        return column
