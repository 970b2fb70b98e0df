"""Which steps of the horizon belong to which total: all, chosen ones, or those of a calendar period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common.limits import OPERATIONS, chosen_steps
from ..forecasting.request import TableRequest
from ..tables.panel import id_text
from ..tables.time.grid import TimeGrid
from ..tables.time.periods import calendar_starts

TOTALS_ATTRIBUTE = "falcon_x_totals"  # in a result's `attrs`: tells a plot to add up the history alike

_NOUNS = {"sum": "Total", "max": "Maximum", "min": "Minimum"}
_PERIODS = {"h": "hour", "D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}


class Spans(NamedTuple):
    """The totals of several horizons. Those with fewer totals than the most have `steps` of zero there."""

    of_step: np.ndarray  # [horizons, steps]: each step's total, or -1
    first: np.ndarray  # [horizons, totals]: the step at which it is dated
    steps: np.ndarray  # [horizons, totals]: how many it has
    partial: np.ndarray  # [horizons, totals]: whether its period reaches outside the horizon


@dataclass(frozen=True)
class Totalling:
    """Holds plain values only, so that a result can carry it in its `attrs`."""

    aggregation: str
    horizon: int
    indices: list[int] | dict[str, list[int]] | None  # for all series, or by id
    freq: str | int | None

    @classmethod
    def of(cls, request: TableRequest) -> Totalling | None:
        if request.aggregation is None:
            return None
        return cls(
            request.aggregation,
            request.prediction_length,
            request.aggregation_indices,
            request.aggregation_freq,
        )

    @property
    def columns(self) -> list[str]:
        return [] if self.freq is None else ["steps", "partial"]

    def describe(self) -> str:
        span = f"{self.freq or self.horizon} steps"
        if isinstance(self.freq, str):
            span = "each " + _PERIODS.get(self.freq[0], f"period of {self.freq}")
        return f"{_NOUNS[self.aggregation]} over {'chosen steps of ' if self.indices else ''}{span}"

    def chosen(self, name: Any) -> np.ndarray:
        """[horizon]: the steps that count for a series."""
        if not isinstance(self.indices, dict):
            return chosen_steps(self.indices, self.horizon)
        if (indices := self.indices.get(id_text(name))) is None:
            raise ValueError(
                f"aggregation_indices= has no steps for the series {name!r}. Give each id its own."
            )
        return chosen_steps(indices, self.horizon)

    def periods(self, grid: TimeGrid, which: np.ndarray, origins: np.ndarray, names: Sequence[Any]) -> Spans:
        """For the horizons that start at the steps `origins` of the series `which`."""
        starts = self.period_starts(grid, which, origins, np.arange(-1, self.horizon + 1))
        rows = []
        for series, own in zip(which, starts, strict=True):
            chosen = self.chosen(names[series])
            first = np.flatnonzero(np.r_[True, own[1:-1]])
            partial = ~(own[first] & own[np.r_[first[1:], self.horizon]])
            steps = np.add.reduceat(chosen.astype(np.int64), first)
            of_step = (np.cumsum(steps > 0) - 1).repeat(np.diff(first, append=self.horizon))
            rows.append((np.where(chosen, of_step, -1), *(a[steps > 0] for a in (first, steps, partial))))
        of_step, *ragged = zip(*rows, strict=True)
        most = max(map(len, ragged[0]))
        padded = (np.stack([np.r_[a, np.zeros(most - len(a), a.dtype)] for a in part]) for part in ragged)
        return Spans(np.stack(of_step), *padded)

    def period_starts(
        self, grid: TimeGrid, which: np.ndarray, origins: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        """Whether a period starts at each of `offsets[1:]`, which are consecutive steps from the origins."""
        if not isinstance(self.freq, str):
            return np.tile(offsets[1:] % (self.freq or self.horizon) == 0, (len(which), 1))
        return calendar_starts(self.freq, grid, which, origins, offsets)


def combine(values: np.ndarray, aggregation: str, of_step: np.ndarray) -> np.ndarray:
    """Totals [..., totals] of known values [..., steps]. One missing value makes its total missing."""
    used = np.flatnonzero(of_step >= 0)
    starts = np.flatnonzero(np.diff(of_step[used], prepend=-1))
    return OPERATIONS[aggregation].reduceat(values[..., used], starts, axis=-1)
