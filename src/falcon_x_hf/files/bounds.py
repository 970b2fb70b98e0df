"""Limits on a file. Each is checked before the memory that it guards is spent."""

from dataclasses import dataclass

from ..common.limits import check_count

MAX_BYTES = 2_000_000_000
MAX_COLUMNS = 100_000
MAX_CELL_LENGTH = 1_000_000
MAX_EMPTY_LINES = 3_000_000  # in runs of three or more
_BYTES_PER_CELL = 10
_SMALL_GRID = 5_000_000  # cells that any file may span
_WAYS_OUT = (
    "Set max_bytes= higher if it fits in memory, or forecast it in parts with Dask (falcon-x forecast-dask)."
)


@dataclass(frozen=True)
class Bounds:
    """The limits on one file, which all follow from its most bytes when unpacked."""

    max_bytes: int = MAX_BYTES

    def __post_init__(self) -> None:
        check_count("max_bytes", self.max_bytes)

    def check_bytes(self, size: int, about: str = "") -> None:
        if size > self.max_bytes:
            raise ValueError(
                f"it holds {about}{size:,} bytes, and the limit is {self.max_bytes:,}. {_WAYS_OUT}"
            )

    def check_cells(self, cells: int, about: str = "") -> None:
        most = max(self.max_bytes // _BYTES_PER_CELL, _SMALL_GRID)
        if cells > most:
            raise ValueError(f"it holds {about}{cells:,} cells, and the limit is {most:,}. {_WAYS_OUT}")

    def check_shape(self, rows: int, columns: int, size: int | None = None) -> None:
        """Refuse a grid that is too large or, given the `size` in bytes of its file, one that is mostly
        empty.
        """
        if columns > MAX_COLUMNS:
            raise ValueError(
                f"it has {columns:,} columns or more, and the limit is {MAX_COLUMNS:,}, as for the variates "
                "of a series. Make it a long table, with an id column."
            )
        if size is not None and rows * columns > max(_SMALL_GRID, 2 * size):
            raise ValueError(
                f"its cells are scattered over {rows:,} rows and {columns:,} columns, nearly all empty. "
                "Remove what lies far from the table."
            )
        self.check_cells(rows * columns)


def long_cell(row: int) -> ValueError:
    """The error for a cell in `row` that is too long."""
    return ValueError(
        f"a cell in row {row} has more than {MAX_CELL_LENGTH:,} characters, or a quote opens there and never "
        "closes. Correct it."
    )
