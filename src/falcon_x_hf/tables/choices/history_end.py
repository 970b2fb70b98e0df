"""Where a table's history ends, if its last rows are strays, blanks or a sheet's placeholders."""

from __future__ import annotations

import numpy as np

from ...common.notes import note
from ...common.questions import AmbiguousInput
from ..pandas_import import pd
from ..time.calendars import Calendar
from ..time.clock import Clock
from .rule import DECISIVE
from .zeros import distance_from_zero

_FEW = 0.1  # of the rows that the table has otherwise had in as long a time
SILENT_DAYS = 28
_SILENT_STEPS = (12, 1000)  # the least and the most


def patience(calendar: Calendar) -> float:
    """The steps without a value after which a series counts as ended: four weeks, within limits."""
    return float(np.clip(SILENT_DAYS / calendar.step_days, *_SILENT_STEPS))


def ends_all_over(silences: np.ndarray, counts: np.ndarray, calendar: Calendar) -> bool:
    """Whether half of the series or more would count as ended. `counts` have each of the `silences`."""
    return bool(2 * counts[silences > patience(calendar)].sum() >= counts.sum())


def _as_answers(ticks: np.ndarray, clock: Clock) -> list[str]:
    """The ticks as values of `history_end`, to which a date without a time means the whole day."""
    has_times = clock.unit is not None and (clock.to_wall(ticks) % clock.day).any()
    if has_times:
        return [str(stamp) for stamp in clock.stamps(ticks)]
    return [clock.show(tick) for tick in ticks]


def _bulk_end(ticks: np.ndarray, counts: np.ndarray) -> int | None:
    """The index of the tick after which the table has far fewer rows than it ever had in as long a time."""
    if len(ticks) < 4:
        return None
    seen = counts.cumsum()
    times = (ticks - ticks[0]).astype(np.float64)
    middle = len(ticks) // 2
    rates = (seen[middle:-1] - seen[0]) / times[middle:-1]
    shortfalls = _FEW * rates * (times[-1] - times[middle:-1]) - (seen[-1] - seen[middle:-1])
    if shortfalls.max() < 0:
        return None
    end = middle + int(shortfalls.argmax())
    span = times[-1] - times[end]
    # Nights, weekends and closed seasons have few rows too. Early times are left out, as tables grow.
    earliest = min(times[end] - 10 * span, 0.75 * times[end])
    starts = np.flatnonzero((times >= earliest) & (times + span <= times[end]))
    windows = seen[np.searchsorted(times, times[starts] + span, side="right") - 1] - seen[starts]
    return end if seen[-1] - seen[end] <= _FEW * windows.min(initial=np.iinfo(np.int64).max) else None


def end_before_strays(rows: pd.Series, clock: Clock, are_summed: bool, may_cut: bool) -> int:
    """The tick at which the bulk of the rows end. `rows` counts them at each tick, in order.

    A few rows that lie further ahead would put off every forecast, and are a question. If they are only one
    step ahead and the caller `may_cut`, they are the first to come in of a step that is not over.
    """
    ticks = rows.index.to_numpy()
    counts = rows.to_numpy()
    end = _bulk_end(ticks, counts)
    if end is None:
        return int(ticks[-1])
    pauses = np.diff(ticks)
    follows_pause = pauses[end:].max() > np.median(pauses[:end])
    strays = counts[end + 1 :].sum()
    bulk, last = _as_answers(ticks[[end, -1]], clock)
    if end == len(ticks) - 2 and not follows_pause and (may_cut or are_summed):
        note("end", f"left out the few rows of {last}, which have come early; history_end= can keep them")
        return int(ticks[end])
    if not (follows_pause or are_summed):  # a series that goes on, while the others are late or have ended
        return int(ticks[-1])
    which = f"one row is dated {last}" if strays == 1 else f"{strays:,} rows are dated later, up to {last}"
    raise AmbiguousInput(
        f"{counts[: end + 1].sum():,} rows run up to {bulk}, but {which}. Where does the history end?",
        "history_end",
        {
            bulk: f"What is dated later is left out, and forecasts start after {bulk}.",
            last: f"The time between is a part of the history, and forecasts start after {last}.",
        },
    )


def ask_about_blank_end(blank_ticks: np.ndarray, last_value: int, clock: Clock, horizon: int) -> None:
    """Asks where the history ends, if the last steps are blank and look like rows that wait to be filled in.

    They look so if no step was blank before, and they span just the horizon, two weeks, or the rest of a
    month. Otherwise they are lost readings.
    """
    if len(blank_ticks) < 2 or blank_ticks[0] < last_value:
        return
    awaited = len(blank_ticks) == horizon
    if clock.unit is not None:
        step = blank_ticks[-1] - blank_ticks[-2]
        last_day, next_day = clock.dates(clock.to_wall(blank_ticks[-1] + np.array([0, step])))
        awaited |= blank_ticks[-1] - last_value >= 14 * clock.day or last_day.month != next_day.month
    if awaited:
        filled, first, last = _as_answers(np.r_[last_value, blank_ticks[[0, -1]]], clock)
        raise AmbiguousInput(
            f"The last {len(blank_ticks):,} steps, {first} to {last}, have no value. Are they still to come, "
            "or were their values lost?",
            "history_end",
            {
                filled: f"They are still to come, and the forecast starts at {first}.",
                last: f"They are past, and the forecast starts after {last}.",
            },
        )


def placeholder_zeros(values: np.ndarray, is_complete: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The cells `[columns, rows]` in which a sheet's formulas give zero, for want of anything to add up.

    They fill a column from where a target's values end, though that column has never been near zero.
    `is_complete` says which rows have all their targets.
    """
    starts = np.flatnonzero(np.diff(series, prepend=-1))
    rows = np.arange(len(series))
    last_complete = np.maximum.reduceat(np.where(is_complete, rows, -1), starts)
    is_coming = rows > last_complete[series]
    past = np.where(is_coming, np.nan, values)

    def count(chosen: np.ndarray) -> np.ndarray:
        return np.add.reduceat(chosen, starts, axis=1, dtype=np.int64)

    evidence = np.log(count(~np.isnan(past)) + 1) + distance_from_zero(past, starts, ~is_coming) ** 2 / 2
    varies = np.fmax.reduceat(past, starts, axis=1) > np.fmin.reduceat(past, starts, axis=1)
    only_zeros = (count(is_coming & (np.abs(values) > 0)) == 0) & (count(is_coming & (values == 0)) > 1)
    has_placeholders = only_zeros & varies & (count(past == 0) == 0) & (evidence >= DECISIVE)
    return has_placeholders[:, series] & is_coming & (values == 0)
