"""A grid of trimmed text cells, held as one array so that a step costs the same for any shape."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .bounds import MAX_CELL_LENGTH, Bounds, long_cell

TEXT = pa.large_string()
UNSAVED = "=(no saved value)"  # stands for a formula that no spreadsheet has worked out
_SPACES = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff"
_BATCH_CELLS = 100_000
_FEW_COLUMNS = 1000

Places = slice | np.ndarray | list[int]


@dataclass(frozen=True)
class Cells:
    """The texts of a grid's cells, with the row and column at which each stood in its file."""

    text: pa.Array  # column after column
    rows: np.ndarray  # the number of each row in the file, from 1; with its sheet, if several were joined
    columns: np.ndarray  # likewise, from 0
    ragged: bool = False  # whether the lines differed in length, as when a value holds the separator

    @classmethod
    def from_columns(cls, columns: Sequence[pa.ChunkedArray]) -> "Cells":
        """The cells of columns of one length. Empty rows and columns are left out."""
        text = pa.concat_arrays([trimmed(chunk) for column in columns for chunk in column.chunks])
        cells = cls(text, np.arange(len(columns[0])) + 1, np.arange(len(columns)))
        return cells.pick(np.any(cells.filled, axis=1), np.any(cells.filled, axis=0))._checked()

    @classmethod
    def from_rows(cls, rows: Iterable[Sequence[str]], bounds: Bounds, size: int) -> "Cells":
        """The cells of rows of any lengths, read from `size` bytes. Empty rows and columns are left out."""
        texts = [pa.array([], TEXT)]
        row_of = [np.arange(0)]
        column_of = [np.arange(0)]
        count = 0
        widths = {1}
        rows = iter(rows)
        while batch := list(islice(rows, _BATCH_CELLS // max(widths) + 1 if count else 10)):
            lengths = np.fromiter(map(len, batch), np.int64)
            widths.update(np.unique(lengths).tolist())
            bounds.check_shape(1, max(widths))
            text = trimmed(pa.array(list(chain.from_iterable(batch)), TEXT))
            filled = np.flatnonzero(as_mask(pc.not_equal(text, "")))
            row = np.arange(len(batch)).repeat(lengths)[filled]
            texts.append(text.take(filled))
            row_of.append(count + row)
            column_of.append(filled - (lengths.cumsum() - lengths)[row])
            count += len(batch)
        used_rows, row = _ranks(row_of)
        used_columns, column = _ranks(column_of)
        bounds.check_shape(len(used_rows), len(used_columns), size)
        places = np.full(len(used_rows) * len(used_columns), len(row))
        places[column * len(used_rows) + row] = np.arange(len(row))
        text = pa.concat_arrays([*texts, pa.array([""], TEXT)]).take(places)
        return cls(text, used_rows + 1, used_columns, len(widths - {0, 1}) > 1)._checked()

    def _checked(self) -> "Cells":
        if len(self.text) and pc.max(pc.binary_length(self.text)).as_py() > MAX_CELL_LENGTH:
            long = self.grid(pc.greater(pc.utf8_length(self.text), MAX_CELL_LENGTH)).any(axis=1)
            if long.any():
                raise long_cell(self.rows[long.argmax()])
        return self

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @cached_property
    def filled(self) -> np.ndarray:
        """Which cells are not empty, as `[rows, columns]`."""
        return self.grid(pc.not_equal(self.text, ""))

    def grid(self, values: pa.Array | np.ndarray) -> np.ndarray:
        """Values that are in the order of `text`, reshaped to `[rows, columns]`."""
        return np.asarray(values).reshape(self.shape[::-1]).T

    def column(self, position: int) -> pa.Array:
        return self.text.slice(position * len(self.rows), len(self.rows))

    def row(self, position: int) -> list[str]:
        return self.pick([position]).text.to_pylist()

    def pick(self, rows: Places = slice(None), columns: Places = slice(None)) -> "Cells":
        """Some rows and columns, by position."""
        height, width = self.shape
        down = np.arange(height)[rows]
        across = np.arange(width)[columns]
        in_one_run = len(down) > 0 and bool((np.diff(down) == 1).all())
        if len(down) == height and in_one_run and np.array_equal(across, np.arange(width)):
            return self
        if in_one_run and 0 < len(across) <= _FEW_COLUMNS:
            text = pa.concat_arrays([self.column(position).slice(down[0], len(down)) for position in across])
        else:
            text = self.text.take((across[:, None] * height + down).ravel())
        return replace(self, text=text, rows=self.rows[down], columns=self.columns[across])


def cell_text(value: Any) -> str:
    """A value of a workbook or of JSON, spelled so that it can be read in one way only."""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e18:
            return str(int(value))
        text = repr(value)
        return f"{text}0" if text[-4:-3] == "." else text  # or 1.234 might pass for a thousand and more
    if isinstance(value, datetime.datetime):
        # A stamp is stored as a fraction of a day, so one filled down by formula drifts off the second.
        if min(value.microsecond, 10**6 - value.microsecond) <= 5000:
            value = (value + datetime.timedelta(milliseconds=5)).replace(microsecond=0)
        return value.isoformat(" ")
    if isinstance(value, datetime.timedelta):  # the format [h]:mm, in which a day ends at 24:00
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def trimmed(text: pa.Array) -> pa.Array:
    """The texts without spaces and invisible marks at either end."""
    return pc.utf8_trim(text, _SPACES)


def as_mask(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def matching(text: pa.Array, pattern: str) -> np.ndarray:
    """Which texts the pattern matches in full. Arrow's patterns take linear time on any text."""
    if not len(text):  # compiling the pattern would take all the time
        return np.zeros(0, dtype=bool)
    return as_mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def _ranks(parts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct numbers in order, and the place of each number among them."""
    numbers = np.concatenate(parts)
    used = np.bincount(numbers) > 0
    return np.flatnonzero(used), (used.cumsum() - 1)[numbers]
