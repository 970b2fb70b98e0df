"""JSON as cells: an array of flat records, or a record on each line."""

import json
import re
from dataclasses import replace
from typing import Any

from .bounds import Bounds
from .cells import Cells, cell_text

_WANTED = 'Give flat records such as [{"date": "2024-01-31", "sales": 5}], or one on each line.'


def is_json(text: str) -> bool:
    """Whether a text starts with JSON records, also below a comment or a code fence, which the error then
    names.
    """
    return bool(re.match(r'\s*(?:(?://|```).*\n\s*)?(?:\[\s*)?\{\s*"', text[:1000]))


def read_records(text: str, bounds: Bounds) -> tuple[list[str], Cells]:
    """The names of the columns, and a row for each record."""
    records = _values(text)
    if len(records) == 1:
        whole = records[0]
        # An API wraps its records in an object that describes them.
        inner = [part for part in whole.values() if _holds_records(part)] if isinstance(whole, dict) else []
        if len(inner) == 1:
            records = inner[0]
        elif isinstance(whole, list):
            records = whole
    if not all(isinstance(record, dict) for record in records):
        raise ValueError(f"it is JSON, but not a list of records. {_WANTED}")
    names = list(dict.fromkeys(name for record in records for name in record))
    bounds.check_shape(len(records), len(names), len(text))
    rows = ([_text(record.get(name), name) for name in names] for record in records)
    cells = replace(Cells.from_rows(rows, bounds, len(text)), ragged=False)
    return [names[column] for column in cells.columns], cells


def _values(text: str) -> list[Any]:
    """The values that follow one another in the text."""
    decoder = json.JSONDecoder()
    values = []
    end = 0
    value_start = re.compile(r"\S")
    try:
        while start := value_start.search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON ({error}). Correct it.") from None
    return values


def _holds_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _text(value: Any, name: str) -> str:
    if isinstance(value, dict | list):
        raise ValueError(f"it is JSON with values nested under {name[:80]!r}. {_WANTED}")
    return "" if value is None else cell_text(value)
