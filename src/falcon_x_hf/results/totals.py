"""Which steps belong to which total: all of the horizon, chosen ones, or those of a calendar period."""

from __future__ import annotations

import json
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common.limits import chosen_steps
from ..forecasting.request import TableRequest
from ..tables.panel import id_text
from ..tables.time.grid import TimeGrid
from ..tables.time.periods import calendar_starts, longest_period

TOTALS_ATTRIBUTE = "falcon_x_totals"  # in a result's `attrs`: tells a plot to add up the history alike

_NOUNS = {"sum": "Total", "mean": "Mean", "last": "Last value", "max": "Maximum", "min": "Minimum"}
_PERIODS = {"h": "hour", "D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}


class Spans(NamedTuple):
    """The totals of several horizons. Those with fewer totals than the most have `steps` of zero there."""

    of_step: np.ndarray  # [horizons, steps]: each step's total, or -1
    first: np.ndarray  # [horizons, totals]: the step at which it is dated, negative if that is observed
    steps: np.ndarray  # [horizons, totals]: how many it has
    partial: np.ndarray  # [horizons, totals]: whether its period has further steps
    observed: np.ndarray  # [horizons]: the steps before the horizon that count for its first total


@dataclass(frozen=True)
class Totalling:
    """The totals that were asked for. It has only plain values, so that a result can carry it in `attrs`."""

    aggregation: str | dict[str, str]  # for all targets, or by each one's name as text
    horizon: int
    indices: list[int] | dict[str, list[int]] | None  # for all series, or by id
    freq: str | int | None
    with_actuals: bool = False

    @classmethod
    def of(cls, request: TableRequest) -> Totalling | None:
        if request.aggregation is None:
            return None
        return cls(
            request.aggregation,
            request.prediction_length,
            request.aggregation_indices,
            request.aggregation_freq,
            request.with_actuals,
        )

    def to_record(self) -> dict[str, Any]:
        """The form for a result's `attrs`. Steps by id are one text, which pandas copies at no cost."""
        indices = json.dumps(self.indices) if isinstance(self.indices, dict) else self.indices
        return vars(self) | {"indices": indices}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Totalling:
        indices = record["indices"]
        return cls(**record | {"indices": json.loads(indices) if isinstance(indices, str) else indices})

    @property
    def columns(self) -> list[str]:
        """The columns that describe each row's period."""
        return [] if self.freq is None else ["steps", "partial"]

    def kind(self, target: Hashable) -> str:
        """How a target's steps are combined, such as "sum"."""
        if isinstance(self.aggregation, str):
            return self.aggregation
        if str(target) not in self.aggregation:
            raise ValueError(
                f"aggregation= does not say how to total the target {target!r}. Name each target."
            )
        return self.aggregation[str(target)]

    def describe(self, target: Hashable | None = None) -> str:
        """The totals in words, such as "Total over each month", for one target or for all."""
        if target is not None:
            kinds = [self.kind(target)]
        else:
            kinds = (
                [self.aggregation] if isinstance(self.aggregation, str) else list(self.aggregation.values())
            )
        noun = " or ".join(_NOUNS[kind] for kind in dict.fromkeys(kinds)).capitalize()
        span = f"{self.freq or self.horizon} steps"
        if isinstance(self.freq, str):
            span = "each " + _PERIODS.get(self.freq[0], f"period of {self.freq}")
        return f"{noun} over {'chosen steps of ' if self.indices else ''}{span}"

    def chosen(self, name: Any) -> np.ndarray:
        """Which steps of the horizon count for the series of this name."""
        if not isinstance(self.indices, dict):
            return chosen_steps(self.indices, self.horizon)
        if id_text(name) not in self.indices:
            raise ValueError(
                f"aggregation_indices= has no steps for the series {name!r}. Give each id its own."
            )
        return chosen_steps(self.indices[id_text(name)], self.horizon)

    def periods(
        self,
        grid: TimeGrid,
        which: np.ndarray,
        origins: np.ndarray,
        names: Sequence[Any],
        lengths: np.ndarray | None = None,
    ) -> Spans:
        """The totals of the horizons that start at the steps `origins` of the series `which`.

        `lengths` ends some horizons early.
        """
        starts = self.period_starts(grid, which, origins, np.arange(-1, self.horizon + 1))
        lengths = np.full(len(which), self.horizon) if lengths is None else lengths
        of_step = np.full((len(which), self.horizon), -1)
        rows = []
        for row, (series, length) in enumerate(zip(which, lengths, strict=True)):
            chosen = self.chosen(names[series])[:length]
            is_start = starts[row]
            first = np.flatnonzero(np.r_[True, is_start[1:length]])
            steps = np.add.reduceat(chosen.astype(np.int64), first)
            totals = (np.cumsum(steps > 0) - 1).repeat(np.diff(first, append=length))
            of_step[row, :length] = np.where(chosen, totals, -1)
            is_closed = is_start[np.r_[first[1:], length]]
            rows.append(np.stack([first, steps, is_start[first], is_closed])[:, steps > 0])
        padded = np.zeros((4, len(which), max(row.shape[1] for row in rows)), dtype=np.int64)
        for row, values in enumerate(rows):
            padded[:, row, : values.shape[1]] = values
        first, steps, is_opened, is_closed = padded

        observed = np.zeros(len(which), dtype=np.int64)
        if self.with_actuals:
            elapsed = self._elapsed_steps(grid, which, origins)
            observed = np.minimum(elapsed, origins)  # a series may have begun within the period
            first[:, 0] -= observed
            steps[:, 0] += observed
            is_opened[:, 0] = observed == elapsed
        return Spans(of_step, first, steps, (is_opened & is_closed) == 0, observed)

    def period_starts(
        self, grid: TimeGrid, which: np.ndarray, origins: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        """Whether a period starts at each of `offsets[1:]`, which are consecutive steps from the origins."""
        if not isinstance(self.freq, str):
            return np.tile(offsets[1:] % (self.freq or self.horizon) == 0, (len(which), 1))
        return calendar_starts(self.freq, grid, which, origins, offsets)

    def _elapsed_steps(self, grid: TimeGrid, which: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """The steps from the start of the period in which each origin lies to that origin."""
        assert isinstance(self.freq, str)
        offsets = np.arange(-longest_period(self.freq, grid.calendar) - 1, 1)
        return self.period_starts(grid, which, origins, offsets)[:, ::-1].argmax(axis=1)
