"""The dates of an array's steps, from its `start` and `freq` or its stamps. Only rare cases need pandas."""

import datetime
import importlib
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.notes import note
from ..tables.panel import Dates
from ..tables.spec import TableSpec
from .arrays import is_gap

_MOST_STEPS_PER_STAMP = 50  # so that a small input cannot ask for much memory
_SECOND = 10**6
_MICROSECONDS = {
    **{"us": 1, "U": 1, "ms": 1000, "L": 1000, "s": _SECOND, "S": _SECOND},
    **dict.fromkeys(("min", "T"), 60 * _SECOND),
    **dict.fromkeys(("h", "H"), 3600 * _SECOND),
    **dict.fromkeys(("D", "d"), 86_400 * _SECOND),
    **dict.fromkeys(("W", "w"), 7 * 86_400 * _SECOND),
}
_MONTHS = {
    unit + edge: months
    for unit, months in {"M": 1, "Q": 3, "Y": 12, "A": 12}.items()
    for edge in ("", "S", "E")
}


@dataclass(frozen=True)
class RegularDates:
    start: np.datetime64
    count: int
    unit: str
    zone: Any = None  # with one, steps within a day pass in absolute time, and `start` is in UTC

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        steps = steps * self.count
        if self.unit in _MONTHS:
            return (self.start.astype("datetime64[M]") + steps * _MONTHS[self.unit]).astype("datetime64[us]")
        if self.unit == "B":
            return np.busday_offset(self.start.astype("datetime64[D]"), steps, "forward").astype(
                "datetime64[us]"
            )
        times = self.start + steps * _MICROSECONDS[self.unit]
        if self.zone is None:
            return times
        local = (time.replace(tzinfo=datetime.UTC).astimezone(self.zone) for time in times.tolist())
        return np.array([time.replace(tzinfo=None) for time in local], dtype="datetime64[us]")


@dataclass(frozen=True)
class OffsetDates:
    start: np.datetime64
    offset: Any  # of pandas

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        listed = importlib.import_module("pandas").date_range(
            self.start, periods=int(steps.max()) + 1, freq=self.offset
        )
        return listed.to_numpy("datetime64[us]")[steps]


def _read_start(start: Any, name: str) -> tuple[np.datetime64, Any]:
    """The local time, and the same moment as a datetime if it has a zone."""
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


def _regular_dates(start: Any, freq: Any, name: str) -> Dates:
    local, zoned = _read_start(start, name)
    alias = re.fullmatch(r"([1-9]\d{0,8})?([A-Za-z]+)(-[A-Z]{3})?", str(getattr(freq, "freqstr", freq)))
    if alias and (alias[2] in _MICROSECONDS or alias[2] in _MONTHS or alias[2] == "B"):
        count, unit = int(alias[1] or 1), alias[2]
        if zoned is not None and _MICROSECONDS.get(unit, np.inf) < _MICROSECONDS["D"]:
            return RegularDates(local - np.timedelta64(zoned.utcoffset()), count, unit, zoned.tzinfo)
        return RegularDates(local, count, unit)
    try:
        offset = importlib.import_module("pandas.tseries.frequencies").to_offset(freq)
        if offset.n > 0:
            return OffsetDates(local, offset)
    except (ImportError, TypeError, ValueError):
        pass
    raise ValueError(
        f"The freq of {name} must be one such as 15min, h, D, B, W, MS, QS or YS, found {freq!r:.60}. "
        "With pandas installed, all of its frequencies work."
    )


@dataclass(frozen=True)
class UnreadableDates:
    """Fails only when asked, since a forecast without the in-context stage has no use for dates."""

    problem: str

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        raise ValueError(self.problem)


def read_dates(start: Any, freq: Any, name: str) -> Dates | None:
    """None unless both are given. A pandas Period brings its own frequency."""
    start = start[()] if isinstance(start, np.ndarray) else start
    if is_gap(start):
        return None
    if (freq := getattr(start, "freq", None) if is_gap(freq) else freq) is None or freq == "":
        note("dates", 'none for a series that has a "start" but no "freq"')
        return None
    try:
        return _regular_dates(start, freq, name)
    except ValueError as error:
        return UnreadableDates(str(error))


def _even_dates(stamps: np.ndarray) -> Dates | None:
    """Those of stamps that are a fixed number of months or a fixed time apart."""
    months = stamps.astype("datetime64[M]")
    is_monthly = not (np.ptp(stamps - months) and np.ptp(stamps - (months + 1)))  # from either end
    gaps, unit = (np.diff(months), "M") if is_monthly else (np.diff(stamps), "us")
    if len(gaps) > 1 and (gaps == gaps[0]).all() and (count := int(gaps[0].astype(np.int64))) > 0:
        return RegularDates(stamps[0], count, unit)
    return None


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
        stamps, freq = pd.Index(stamps), None if is_gap(freq) or freq == "" else freq
        is_plain = isinstance(stamps, pd.DatetimeIndex) and stamps.tz is None and freq is None
        if is_plain and (dates := _even_dates(stamps.to_numpy("datetime64[us]"))):  # far quicker than a table
            return dates, None
        table = pd.DataFrame({"timestamp": stamps, "target": np.arange(length) + 0.5})
        panel = read_panel(table, TableSpec(freq=freq, empty_steps="missing", na_values=(), own_ends=True))
        if panel.lengths[0] > _MOST_STEPS_PER_STAMP * length:
            raise ValueError(f"Its {length:,} stamps are spread over {panel.lengths[0]:,} steps.")
    except ValueError as error:
        return UnreadableDates(f"The 'timestamp' list of {name} cannot be read. {error}"), None
    steps = np.nan_to_num(panel.targets[0], nan=-1).astype(np.intp)
    return panel.dates[0], None if np.array_equal(steps, np.arange(length)) else steps
