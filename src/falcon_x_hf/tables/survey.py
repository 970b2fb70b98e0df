"""What only a whole table can tell: where it ends, whether a plan follows, and what an absent row means."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.notes import note
from .column_values import listing
from .pandas_import import pd
from .spec import TableSpec
from .table_rows import TableRows
from .time.readings import has_long_gaps, tally_rhythm

NEVER = np.iinfo(np.int64).min
# Readings come at one interval and one to a stamp. Transactions, which come by chance, never do both.
_EVEN_GAPS = 0.5
_EVEN_ROWS = 0.9
# Counts that are 1 this often would be 0 at times too, if the table listed zeros.
_ONES = 0.05
_FEWEST_ONES = 3
_SMALL_COHORT = 5  # so many series may stop on one day by chance


@dataclass(frozen=True)
class Survey:
    """Holds only counts and latest ticks, so that the surveys of a table's parts join into the whole's."""

    ends: pd.Series  # how many series have their last row at each tick
    filled_ends: pd.Series  # the same for the last row that has a target
    last_start: int
    last_seen: int  # the tick of the last observed target
    last_given: dict[Hashable, int]  # the same for each covariate, where that may be later
    tallies: np.ndarray  # from `_tally_counts`
    has_gaps: bool  # only looked for among counts
    rhythm: Counter[str]  # from `tally_rhythm`, only for sums

    @classmethod
    def of(cls, rows: TableRows, spec: TableSpec) -> Survey:
        ends, filled_ends = rows.latest(), rows.latest(rows.filled)
        blank = rows.take(~rows.filled)
        tallies = _tally_counts(rows.targets)
        return cls(
            ends.value_counts(),
            filled_ends.value_counts(),
            int(rows.ticks[np.diff(rows.series, prepend=-1) != 0].max()),
            int(rows.ticks[~np.isnan(rows.targets).all(axis=0)].max(initial=NEVER)),
            {
                name: int(blank.ticks[pd.notna(values)].max(initial=NEVER))
                for name, values in (blank.covariates.items() if len(blank.ticks) else ())
            },
            tallies,
            not tallies[-1].all() and has_long_gaps(rows.ticks, rows.series),
            tally_rhythm(rows.ticks[rows.filled], rows.series[rows.filled]) if spec.sums else Counter(),
        )

    @classmethod
    def join(cls, parts: Sequence[Survey]) -> Survey:
        def added(field: str) -> Any:
            return pd.concat([getattr(part, field) for part in parts]).groupby(level=0).sum()

        names = {name for part in parts for name in part.last_given}
        return cls(
            added("ends"),
            added("filled_ends"),
            max(part.last_start for part in parts),
            max(part.last_seen for part in parts),
            {name: max(part.last_given.get(name, NEVER) for part in parts) for name in names},
            np.sum([part.tallies for part in parts], 0),
            any(part.has_gaps for part in parts),
            Counter({name: sum(part.rhythm[name] for part in parts) for name in parts[0].rhythm}),
        )

    @property
    def last_filled(self) -> int:
        return int(self.filled_ends.index.max() if len(self.filled_ends) else self.ends.index.max())

    @property
    def are_readings(self) -> bool:
        """Whether the rows that are to be summed come at a regular interval."""
        own = self.rhythm
        return bool(
            own["even_gaps"] > _EVEN_GAPS * own["gaps"] and own["even_rows"] >= _EVEN_ROWS * own["stamps"]
        )

    def common_end(self, has_plan: bool, step_of: Callable[[np.ndarray], np.ndarray]) -> int | None:
        """The tick at which most histories end, or None. `step_of` gives the labels of ticks' steps."""
        by_row, by_target = (
            own.set_axis(step_of(own.index.to_numpy()))
            for own in (self.ends, self.filled_ends if has_plan else self.ends)
        )
        if (end := _most_common(by_target)) is None and _most_common(by_row) is not None:
            return int(by_target.index.max())  # the series share one plan, so they start where it does
        return end

    def planned(self, covariates: Sequence[Hashable]) -> tuple[Hashable, ...]:
        """The covariates that go on after the last target value: those rows are a plan, not history."""
        end = self.last_filled
        names = tuple(name for name in covariates if self.last_given.get(name, NEVER) > end)
        if names:
            note("plan", f"the rows after the last target value are the horizon, and give {listing(names)}")
        return names

    def zero_targets(self, targets: Sequence[Hashable], spec: TableSpec) -> np.ndarray:
        """For each target, whether it is zero on a step without a row."""
        if spec.empty_steps is not None:
            return np.full(len(targets), spec.empty_steps == "zero")
        observed, ones, twos, others = self.tallies
        hows = np.array([spec.how(name, is_target=True) for name in targets], dtype=object)
        counts = (others == 0) & (twos > 0) & self.has_gaps
        counts &= ones >= np.maximum(_ONES * observed, _FEWEST_ONES)
        counts &= (hows == "sum") | pd.isna(hows)
        zero = counts | ((hows == "sum") & (counts.any() or not self.are_readings))
        if zero.any():
            names = listing(name for name, chosen in zip(targets, zero, strict=True) if chosen)
            reason = (
                "the counts run down to 1 and are never 0" if counts.any() else "the rows are transactions"
            )
            note("empty steps", f'zero for {names}, as {reason}; empty_steps="missing" leaves them unknown')
        return zero


def _most_common(ends: pd.Series) -> int | None:
    """The tick at which most series end, from the number that end at each. None if they end all over."""
    ticks, which = np.unique(ends.index, return_inverse=True)
    counts = np.bincount(which, ends)
    has_two_ends = np.sort(counts)[-2:-1].sum() > max(counts.sum() / 4, _SMALL_COHORT)
    return int(ticks[counts.argmax()]) if 2 * counts.max() > counts.sum() and not has_two_ends else None


def _tally_counts(targets: np.ndarray) -> np.ndarray:
    """[4, targets]: the values, the ones, the twos, and those that a count without its zeros cannot have."""
    kinds = ~np.isnan(targets), targets == 1, targets == 2, (targets == 0) | (targets > np.floor(targets))
    return np.array([np.count_nonzero(chosen, axis=1) for chosen in kinds])
