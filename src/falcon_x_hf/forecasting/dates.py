"""Reads the dates of an entity: from its `start` and `freq`, or from its list of stamps."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.arrays import is_gap
from ..common.notes import note
from ..tables.panel import Dates
from ..tables.spec import TableSpec
from ..tables.time.array_dates import dates_from_start, dates_of_even_stamps

_MOST_STEPS_PER_STAMP = 50  # so that a small input cannot ask for much memory


def _read_start(start: Any, name: str) -> tuple[np.datetime64, Any]:
    """The start's local time, and the same moment as a datetime if it has a zone."""
    moment = start.to_timestamp() if hasattr(start, "to_timestamp") else start
    try:
        if isinstance(moment, str) and re.search(r"\d:\d\d.*[Z+-]", moment):
            moment = datetime.datetime.fromisoformat(moment)
        zoned = moment if getattr(moment, "tzinfo", None) else None
        # NumPy would read 20240131 as a year, and a number as a time since 1970.
        if isinstance(moment, datetime.date | np.datetime64) or re.match(r"\d{4}(-|$)", moment):
            local = np.datetime64(moment if zoned is None else zoned.replace(tzinfo=None), "us")
            if not np.isnat(local):
                return local, zoned
    except (TypeError, ValueError):
        pass
    raise ValueError(f"The start of {name} must be a date such as '2024-01-31 09:00', found {start!r:.60}.")


@dataclass(frozen=True)
class UnreadableDates:
    """Dates that fail only when they are used, since a forecast without the in-context stage needs none."""

    problem: str

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        raise ValueError(self.problem)


def _regular_dates(start: Any, freq: Any, name: str) -> Dates:
    local, zoned = _read_start(start, name)
    try:
        return dates_from_start(local, freq, zoned)
    except (ImportError, ValueError):
        raise ValueError(
            f"The freq of {name} must be one such as 15min, h, D, B, W, MS, QS or YS, found {freq!r:.60}. "
            "With pandas installed, all of its frequencies work."
        ) from None


def read_dates(start: Any, freq: Any, name: str) -> Dates | None:
    """The dates from `start` on, or None unless both are given. A pandas Period brings its frequency."""
    start = start[()] if isinstance(start, np.ndarray) else start
    if is_gap(start):
        return None
    if is_gap(freq):
        freq = getattr(start, "freq", None)
    if freq is None or freq == "":
        note("dates", 'none for a series that has a "start" but no "freq"')
        return None
    try:
        return _regular_dates(start, freq, name)
    except ValueError as error:
        return UnreadableDates(str(error))


def read_listed_dates(
    stamps: Any, length: int, freq: Any, name: str
) -> tuple[Dates | None, np.ndarray | None]:
    """The dates of a series with a stamp for each value, which is read as a table of one series is.

    Unless the stamps are all the steps in order, also the place of each step's value, or -1 for none.
    """
    from ..tables.pandas_import import pd
    from ..tables.read_table import read_panel

    try:
        if len(stamps) != length:
            raise ValueError(f"There are {len(stamps):,} for {length:,} values.")
        stamps = pd.Index(stamps)
        if is_gap(freq) or freq == "":
            freq = None
        if isinstance(stamps, pd.DatetimeIndex) and stamps.tz is None and freq is None:
            dates = dates_of_even_stamps(stamps.to_numpy("datetime64[us]"))  # far quicker than a table
            if dates is not None:
                return dates, None
        table = pd.DataFrame({"timestamp": stamps, "target": np.arange(length) + 0.5})
        panel = read_panel(table, TableSpec(freq=freq, empty_steps="missing", na_values=(), own_ends=True))
        if panel.lengths[0] > _MOST_STEPS_PER_STAMP * length:
            raise ValueError(f"Its {length:,} stamps are spread over {panel.lengths[0]:,} steps.")
    except ValueError as error:
        return UnreadableDates(f"The 'timestamp' list of {name} cannot be read. {error}"), None
    steps = np.nan_to_num(panel.targets[0], nan=-1).astype(np.intp)
    return panel.dates[0], None if np.array_equal(steps, np.arange(length)) else steps
