"""The question that stamps without a rhythm raise: which steps to forecast, and how to merge their rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...common.questions import AmbiguousInput
from .calendars import Calendar
from .clock import Clock

_SECONDS = {
    "ms": 0.001,
    "s": 1,
    "min": 60,
    "15min": 900,
    "h": 3600,
    "D": 86_400,
    "W": 604_800,
    "MS": 2_629_746,
    "QS": 7_889_238,
    "YS": 31_556_952,
}
_STEP_NAMES = {"ms": "millisecond", "s": "second", "min": "minute", "15min": "quarter of an hour"}
_STEP_NAMES |= {"h": "hour", "D": "day", "W": "week", "MS": "month", "QS": "quarter", "YS": "year"}


class IrregularStamps(AmbiguousInput):
    """No calendar holds all the stamps."""


def ask_about_steps(
    misfit: str, ticks: np.ndarray, follows: np.ndarray, clock: Clock, freq: Any, nearest: Calendar | None
) -> IrregularStamps:
    """Ask for a frequency or, if `freq` is one, for the way to merge the rows.

    `misfit` shows the stamps at fault, and `nearest` is the calendar that most stamps lie on.
    """
    gaps = np.diff(ticks)[follows].astype(np.float64)
    gaps = gaps if len(gaps) else np.ones(1)
    # Orders come at random, while late or early readings still have a usual gap.
    are_events = np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.25) < 0.5
    if freq is not None:
        ways = {
            "sum": f"Each step is the total of its rows, as if the {len(ticks):,} rows were orders.",
            "count": "Each step is the number of its rows.",
            "mean": f"Each step is the average of its rows, as if the {len(ticks):,} rows were readings.",
            "last": "Each step is its latest row, as for a balance or a stock.",
        }
        order = ("sum", "count", "mean", "last") if are_events else ("mean", "last", "sum")
        question = f"{misfit} How should the rows that fall in one step be merged?"
        return IrregularStamps(question, "aggregate", {way: ways[way] for way in order})

    span = float(ticks.max()) - float(ticks.min())
    usual_gap = gaps.mean() if are_events else np.median(gaps)
    readings = {}
    for value, length in _step_lengths(clock, usual_gap, span, are_events, nearest).items():
        name = _STEP_NAMES.get(value, f"step of {value}")
        steps = round(span / length) + 1
        rows = length / usual_gap
        readings[value] = f"One value for each {name}: {steps:,} steps, with about {rows:,.1f} rows in each."
    return IrregularStamps(f"{misfit} Which steps should the rows be merged into?", "freq", readings)


def _step_lengths(
    clock: Clock, usual_gap: float, span: float, are_events: bool, nearest: Calendar | None
) -> dict[Any, float]:
    """A few frequencies whose steps mostly have a row, the likeliest first, with their lengths in ticks."""
    if clock.unit is None:
        step = max(round(usual_gap), 1)
        return {step * factor: step * factor for factor in (1, 2, 10) if factor == 1 or step * factor < span}
    lengths: dict[Any, float] = {name: seconds * clock.day / 86_400 for name, seconds in _SECONDS.items()}
    coarser = [name for name, length in lengths.items() if length >= 0.9 * usual_gap] or ["YS"]
    if are_events and "D" in coarser and span >= 14 * clock.day:
        coarser = ["D", "W", "h" if "h" in coarser else "MS"]
    chosen = {name: lengths[name] for name in coarser[:3] if name == coarser[0] or 3 * lengths[name] < span}
    if not are_events and type(nearest) is Calendar and abs(nearest.every / usual_gap - 1) < 0.1:
        return {nearest.name: nearest.every} | chosen
    return chosen
