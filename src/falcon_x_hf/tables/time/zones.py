"""Local times put into their time zone."""

from __future__ import annotations

import zoneinfo

import numpy as np

from ...common.notes import note
from ..pandas_import import pd


def in_zone(stamps: pd.Index, zone: str | None, ids: pd.DataFrame) -> pd.Index:
    """Dates converted to `zone`; those without one are taken as its local time. `ids` has their rows' ids."""
    if zone is None:
        return stamps
    tz = _named_zone(zone)
    if not isinstance(stamps, pd.DatetimeIndex):
        raise ValueError(f"The time zone {zone} needs dates, but the time column holds {stamps.dtype} steps.")
    if stamps.tz is not None:
        return stamps.tz_convert(tz)
    earlier = np.ones(len(stamps), dtype=bool)
    rows = np.flatnonzero(stamps.tz_localize(tz, ambiguous="NaT", nonexistent="shift_forward").isna())
    if len(rows):
        moves = np.sign(np.diff(stamps.asi8))
        rows = rows[::-1] if moves.sum() < 0 else rows  # the latest row comes first
        keys = [pd.factorize(ids[name].iloc[rows])[0] for name in ids.columns]
        earlier[rows] = ~_second_pass(stamps[rows], keys)
    return stamps.tz_localize(tz, ambiguous=earlier, nonexistent="shift_forward")


def skipped_rows(stamps: pd.Index, zone: str | None, values: pd.DataFrame) -> np.ndarray:
    """Which rows only hold the place of the hour that the clocks skip. Drop them before `in_zone`.

    They have no `values`, or only zeros, at a local time that `zone` does not have.
    """
    if zone is None or not isinstance(stamps, pd.DatetimeIndex) or stamps.tz is not None:
        return np.zeros(len(stamps), dtype=bool)
    either = np.ones(len(stamps), dtype=bool)
    skipped = np.array(stamps.tz_localize(_named_zone(zone), ambiguous=either, nonexistent="NaT").isna())
    skipped[skipped] = (values[skipped].isna() | values[skipped].isin([0])).all(axis=1)
    if skipped.any():
        note("time", f"left out the empty rows of the hour that the clocks skip, first {stamps[skipped][0]}")
    return skipped


def _named_zone(zone: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(str(zone))
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{zone!r} is not a time zone. Give a name such as Europe/Berlin or UTC.") from None


def _second_pass(stamps: pd.DatetimeIndex, keys: list[np.ndarray]) -> np.ndarray:
    """Which stamps lie in the second pass of the hour that comes twice, as the order of the rows shows."""
    times = pd.Series(stamps.asi8)
    night = [*keys, stamps.normalize().asi8]
    back = (times.groupby(night).diff() < 0).groupby(night)
    repeated = times.groupby([*keys, stamps.asi8]).cumcount() > 0
    return np.where(back.transform("sum") == 1, back.cumsum() > 0, repeated)


def may_be_clock_changes(repeated: pd.Index) -> bool:
    """Whether stamps without a zone repeat only when clocks go back: on a weekend night, in either autumn."""
    if not isinstance(repeated, pd.DatetimeIndex) or repeated.tz is not None:
        return False
    at_night = repeated.hour.isin((23, 0, 1, 2, 3)) & (repeated.day_of_week >= 4)
    return bool((at_night & repeated.month.isin((3, 4, 9, 10, 11))).all())
