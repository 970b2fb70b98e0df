"""The known values behind a chart: of one series or of a sum of them, by step or as totals over periods."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common.aggregations import combine
from ..results.totals import Totalling
from ..tables.series import TablePanel
from .members import Members


def as_axis(stamps: pd.Index) -> pd.Index:
    """The stamps in a type that can be drawn: a period becomes its start."""
    return stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps


@dataclass(frozen=True)
class DrawnHistory:
    """The `values` of consecutive steps, on the grid of the series number `series` of `source`."""

    source: TablePanel
    series: int
    values: np.ndarray

    @classmethod
    def of(cls, members: Members, numbers: np.ndarray, target: Hashable) -> "DrawnHistory":
        """The sum of the series `numbers`, made as a hierarchy makes the history of a node."""
        source = members.source
        cells = source.targets[source.columns.targets.index(target)]
        if len(numbers) == 1:
            return cls(source, numbers[0], cells[source.cells(numbers[0])])
        first_ticks = source.grid.ticks(numbers, np.zeros_like(numbers))
        earliest = numbers[first_ticks.argmin()]
        reach = source.grid.steps_until(first_ticks.max())[earliest] + 1
        offsets = source.grid.ticks(np.array(earliest), np.arange(reach)).searchsorted(first_ticks)
        length = (offsets + source.lengths[numbers]).max()
        sums = np.zeros(length)
        is_observed = np.zeros(length, dtype=bool)
        for number, offset, ended in zip(numbers, offsets, members.have_ended(numbers, target), strict=True):
            values = cells[source.cells(number)]
            seen = np.flatnonzero(np.isfinite(values))
            if not len(seen):
                continue
            # A gap counts as the last value before it, or the sum would show a dip that never was.
            steps = offset + seen
            end = steps[-1] + 1 if ended else length
            sums[steps[0] : end] += values[seen].repeat(np.diff(steps, append=end))
            is_observed[steps] = True
        return cls(source, earliest, np.where(is_observed, sums, np.nan))

    def by_step(self) -> pd.Series:
        return pd.Series(self.values, self._stamps(len(self.values)))

    def by_period(self, totals: Totalling, start: object) -> pd.Series:
        """The totals over whole periods, like those that are forecast from the stamp `start`.

        `totals` are those of this history's target alone.
        """
        stamps = self._stamps(len(self.values))
        origin = int(stamps.searchsorted(start))
        starts = self._period_starts(totals, origin, len(self.values))
        if len(starts) < 2 or (totals.indices and totals.freq):  # no earlier period has the same steps
            return pd.Series(self.values, stamps).iloc[:0]
        steps = np.arange(starts[0], starts[-1])
        chosen = totals.chosen(self.source.names[self.series])[(steps - origin) % totals.horizon]
        of_step = np.where(chosen, np.searchsorted(starts, steps, side="right") - 1, -1)
        line = pd.Series(combine(self.values[steps], str(totals.aggregation), of_step), stamps[starts[:-1]])
        # A period that holds the forecast's start is no history: some of it is what was to be forecast.
        return line[(starts[:-1] >= origin) | (starts[1:] <= origin)]

    def booked(self, totals: Totalling, start: object) -> float:
        """The sum of the steps before the stamp `start` in its period. NaN if it has none or lacks any."""
        stamps = self._stamps(len(self.values) + 1)
        if start not in stamps:
            return np.nan
        origin = int(stamps.searchsorted(start))
        starts = self._period_starts(totals, origin, origin)
        if not len(starts) or starts[-1] == origin:
            return np.nan
        return float(self.values[starts[-1] : origin].sum())

    def _stamps(self, count: int) -> pd.Index:
        return as_axis(self.source.grid.stamps(np.array(self.series), np.arange(count)))

    def _period_starts(self, totals: Totalling, origin: int, last_step: int) -> np.ndarray:
        """The steps up to `last_step` at which a period starts, for a forecast from the step `origin`."""
        offsets = np.arange(-1, last_step + 1) - origin
        series = np.array([self.series])
        return np.flatnonzero(totals.period_starts(self.source.grid, series, np.array([origin]), offsets))
