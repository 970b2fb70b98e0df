"""What a figure and a report both draw: a chart for each series and target."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..results.levels import level_columns
from ..results.totals import Totalling

RIVAL = "model:"  # starts the name of a column with another model's medians, or its scores
BOOKED = "booked"  # a window's column: what its partial period had reached before the forecast's start


class Band(NamedTuple):
    label: str
    low: Hashable  # the names of its columns
    high: Hashable


@dataclass(frozen=True)
class Chart:
    """One target of one series. The lines and the windows are indexed by stamp."""

    names: list[str | None]  # the ids, then the target. None where a hierarchy's node sums over an id
    history: pd.Series
    actual: pd.Series
    windows: list[pd.DataFrame]  # a forecast from each cutoff, with the result's columns of values
    number: int = 0  # in the order of the result, which a backtest's scores share
    ended_parts: int = 0  # the series in a node's history that have no forecast

    def anomaly_heights(self) -> tuple[float, float] | None:
        """The range of the value axis for anomalies. The first expected ranges would dwarf the rest."""
        window = self.windows[0]
        low = np.fmin(window["actual"].min(), window["lower"].quantile(0.2))
        high = np.fmax(window["actual"].max(), window["upper"].quantile(0.8))
        margin = 0.08 * (high - low)
        return (float(low - margin), float(high + margin)) if margin > 0 else None

    def lanes(self) -> list[int]:
        """A number for each window, which differs between windows that overlap. Their bars go abreast."""
        lanes = []
        lane_ends: dict[int, Any] = {}
        for window in self.windows:
            free = (lane for lane, end in lane_ends.items() if end < window.index[0])
            lanes.append(next(free, len(lane_ends)))
            lane_ends[lanes[-1]] = window.index[-1]
        return lanes


@dataclass(frozen=True)
class Charts:
    """The charts that are shown of a result, and what they have in common."""

    shown: list[Chart]
    count: int  # also of those that are not shown
    bands: list[Band]
    time_name: str = "step"
    id_names: list[str] = field(default_factory=list)
    effects: dict[Hashable, str] = field(default_factory=dict)  # each column's label
    totals: Totalling | None = None  # what each point covers, if not one step
    nested: bool = False  # whether the last id is a hierarchy's level

    @property
    def totals_label(self) -> str:
        return self.totals.describe() if self.totals else ""

    @property
    def rivals(self) -> dict[str, str]:
        """The columns with the medians of the models that the first is compared with, and their names."""
        return rival_columns(self.shown[0].windows[0])

    def usual_history(self, chart: Chart) -> int:
        """The steps of history to show at first: few where they would crowd out the details."""
        steps = len(chart.windows[0])
        if self.totals:
            return max(2 * steps, 18)
        if self.has("anomaly") or self.effects:
            return max(steps // 2, 28)
        return max((4 if len(chart.windows) == 1 else 2) * steps, 60)

    def has(self, column: str) -> bool:
        return column in self.shown[0].windows[0]


def rival_columns(table: pd.DataFrame) -> dict[str, str]:
    """The columns that belong to the further models of a comparison, and those models' names."""
    return {name: name.removeprefix(RIVAL) for name in map(str, table.columns) if name.startswith(RIVAL)}


def level_bands(columns: Sequence[Hashable]) -> list[Band]:
    """The bands between the outermost pair of quantile columns, and between one pair halfway in."""
    levels = level_columns(columns)
    names = list(levels)
    pairs = [(names[rank], names[-1 - rank]) for rank in range(len(names) // 2)]
    if len(pairs) > 1:
        pairs = [pairs[0], pairs[len(pairs) // 2]]
    return [Band(_band_label(levels[low], levels[high]), low, high) for low, high in pairs]


def _band_label(low: float, high: float) -> str:
    return f"{100 * (high - low):.3g}% band" if np.isclose(low + high, 1) else f"{low:g} to {high:g}"
