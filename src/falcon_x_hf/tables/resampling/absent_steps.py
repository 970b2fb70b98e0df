"""What a step without a row means in each series: that it was closed, zero or lost."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...common.notes import note
from ...common.questions import AmbiguousInput
from ..choices.habits import Gaps, habit_evidence, whole_gaps
from ..choices.rule import DECISIVE, excess, figure, settle, with_vote
from ..choices.zeros import (
    amount_evidence,
    closure_evidence,
    count_evidence,
    dip_evidence,
    distance_from_zero,
    listed_zero_evidence,
)
from ..column_values import listing
from ..spec import TableSpec
from ..table_rows import TableRows
from ..time.calendars import Calendar
from ..time.readings import JITTER, coarser_series
from .slots import Slots, find_slots, per_series

# How much a choice matters is judged on the recent history, which is the longer of these two.
_RECENT_SLOTS = 104
_RECENT_DAYS = 14
_STRAY_GAPS = 2  # so few absent steps move no median beyond its own uncertainty


class Closures(NamedTuple):
    """The slots in which series were closed."""

    rows: np.ndarray  # [slots]: the row before each
    offsets: np.ndarray  # [slots]: 1 for the slot right after that row
    shares: np.ndarray  # [rows]: the closed share of the gap after each row
    evidence: np.ndarray  # [series]: that of its clearest habit


@dataclass(frozen=True)
class GapEvidence:
    """What each series' own rows say of its steps without a row. Evidence is `[targets, series]`."""

    evidence: np.ndarray  # that the steps which no habit explains are zero
    closure_evidence: np.ndarray  # that those which a habit explains are
    # [5]: the evidence of all series for zeros, and that for lost readings; the absent slots and all slots
    # of the series that lose readings; and how far the undecided series lean towards lost readings.
    votes: np.ndarray
    absent: np.ndarray  # [series]: the slots without a row that no habit explains
    slots: np.ndarray  # [series]: those and the ones with a row
    closures: Closures
    is_transactions: np.ndarray  # [series]
    is_sparse: np.ndarray  # [series]: whether most rows are followed by a gap, though they keep a rhythm
    # The numbers that a question shows.
    recent_absent: np.ndarray  # [series]: the number of recent slots without a row, and not closed
    recent_present: np.ndarray  # [series]
    closed_share: np.ndarray  # [series]: of all slots
    means: np.ndarray  # [targets, series]: of the recent stamps

    def after_vote(self, votes: np.ndarray) -> np.ndarray:
        """The `evidence` with the table's verdict, given the `votes` of the whole table.

        That other series lose a few readings does not explain a series that lacks many more. But one that
        lacks no more than they do is open to doubt, even if its values look like a count without its zeros.
        """
        voted = with_vote(self.evidence, votes[:2])
        has_more_gaps = excess(self.absent, self.slots, votes[2] / max(votes[3], 1)) >= DECISIVE
        is_carried = np.where(voted < 0, ~has_more_gaps, vote_is_for_zeros(votes))
        loses_readings = with_vote(np.zeros(1), votes[:2]) < 0
        # The kind of the rows gives exactly `DECISIVE`, and only values give more.
        is_doubtful = loses_readings & ~has_more_gaps & (self.evidence > DECISIVE)
        return np.where(is_doubtful, 0, np.where(is_carried, voted, self.evidence))


def vote_is_for_zeros(votes: np.ndarray) -> bool:
    """Whether the table omits its zeros. A few series do not decide that for many that lean against it."""
    return bool(with_vote(np.zeros(1), votes[:2])[0] > 0 and votes[0] >= votes[4])


def _find_closures(
    stamps: Slots, before: np.ndarray, spans: np.ndarray, rows: int
) -> tuple[Closures, np.ndarray, np.ndarray]:
    """Finds the closures in the gaps that follow the stamps `before`.

    Also returns the number of closed slots in each gap, and that of doubtful ones in each series.
    """
    series = stamps.series[before]
    last_present = np.floor(stamps.numbers[before] / stamps.intervals[series] + JITTER).astype(np.int64)
    gaps = Gaps(series, last_present + 1, stamps.absent[before])
    habit = habit_evidence(gaps, spans, stamps.slot_days)
    is_closed = whole_gaps(habit >= DECISIVE, gaps)
    gap, place = gaps.slots()
    closed = np.bincount(gap[is_closed], minlength=len(before))
    shares = np.zeros(rows)
    shares[stamps.rows[before]] = closed / gaps.size
    doubtful = np.bincount(series[gap[(habit >= DECISIVE / 2) & ~is_closed]], minlength=len(spans))
    clearest = np.zeros(len(spans))
    np.maximum.at(clearest, series[gap[is_closed]], habit[is_closed])
    closures = Closures(stamps.rows[before[gap[is_closed]]], place[is_closed] + 1, shares, clearest)
    return closures, closed, doubtful


def _weigh_values(stamps: Slots, before: np.ndarray, absent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the values say of the gaps after the stamps `before`, of which each series has `absent` slots.

    Returns the evidence for zeros that can be added up over series, and the `distance_from_zero`.
    """
    values = stamps.values
    starts = stamps.starts
    if (stamps.transactions >= DECISIVE).all():
        return np.zeros((len(values), len(starts))), np.zeros((len(values), len(starts)))
    beside_gap = np.zeros(values.shape[1], dtype=bool)
    beside_gap[before] = beside_gap[before + 1] = True
    distance = distance_from_zero(values, starts, beside_gap)
    evidence = count_evidence(values, starts, absent, distance) + dip_evidence(values, starts, beside_gap)
    return evidence + listed_zero_evidence(values, starts) + stamps.transactions, distance


def _recent_history(stamps: Slots, before: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each series' recent absent and present slots, and its recent means, given the `sizes` of some gaps."""
    window = np.fmax(_RECENT_SLOTS, _RECENT_DAYS / stamps.slot_days)
    first = stamps.numbers[stamps.is_last] - window * stamps.intervals
    is_recent = stamps.numbers > first[stamps.series]
    series = stamps.series[before]
    reach = (stamps.numbers[before] - first[series]) / stamps.intervals[series] + stamps.absent[before]
    present = per_series(is_recent, stamps.starts)
    recent = np.flatnonzero(is_recent)
    sums = per_series(np.nan_to_num(stamps.values[:, recent]), (present.cumsum() - present).astype(np.int64))
    return np.bincount(series, reach.clip(0, sizes), len(present)), present, sums / present


def _votes(
    evidence: np.ndarray, from_values: np.ndarray, absent: np.ndarray, slots: np.ndarray
) -> np.ndarray:
    """The `GapEvidence.votes`. Many short series can show together what none of them shows alone."""
    in_favour = np.where(evidence >= DECISIVE, DECISIVE, np.where(evidence > -DECISIVE, from_values, 0))
    in_favour = in_favour.max(axis=0, initial=0).clip(max=DECISIVE)
    against = (evidence <= -DECISIVE).any(axis=0) & (in_favour == 0) & (absent > 0)
    leaning = -evidence.max(axis=0, initial=-DECISIVE).clip(max=0)[~against & (absent > _STRAY_GAPS)].sum()
    return np.array(
        [in_favour.sum(), DECISIVE * against.sum(), absent[against].sum(), slots[against].sum(), leaning]
    )


def _merged_as(rows: TableRows, spec: TableSpec, *ways: str | None) -> np.ndarray:
    """`[targets, 1]`: whether a target's rows are merged in one of these ways."""
    return np.array([[spec.how(name, is_target=True) in ways] for name in rows.columns.targets])


def _with_coarser_frequency(stamps: Slots, is_candidate: np.ndarray) -> list[int]:
    """The candidate series that have a row only in every so many slots."""
    chosen = is_candidate[stamps.series]
    slot_numbers = np.cumsum(1 + stamps.absent[chosen]) - stamps.absent[chosen]
    return list(coarser_series(slot_numbers, stamps.series[chosen]))


def _matter_as_sums(rows: TableRows, spec: TableSpec) -> np.ndarray:
    """`[targets, 1]`: whether a target is summed, in reading the table or in its forecast."""
    return _merged_as(rows, spec, "sum") | np.array(
        [[spec.is_added_up(name)] for name in rows.columns.targets]
    )


def weigh_gaps(
    rows: TableRows, spec: TableSpec, calendar: Calendar, is_merged: bool, end: int
) -> GapEvidence:
    """Weighs what each series' rows say of its absent steps, in a history that ends at the tick `end`.

    `calendar` is that of the steps or, if the rows are merged into coarser ones (`is_merged`), that of the
    rows.
    """
    is_summed = _merged_as(rows, spec, "sum")
    may_be_zero = _merged_as(rows, spec, "sum", None)[:, 0]  # the mean of no rows is not zero
    stamps = find_slots(rows, calendar, is_merged, end, spec.sums)
    is_transactions = stamps.transactions >= DECISIVE
    present = np.diff(stamps.starts, append=len(stamps.series))
    before = np.flatnonzero(stamps.absent)  # the stamp before each gap
    series = stamps.series[before]
    sizes = stamps.absent[before]
    is_inner = ~stamps.is_last[before]

    def by_series(of_gaps: np.ndarray) -> np.ndarray:
        return np.bincount(series, of_gaps, len(present))

    # Weigh the values beside all gaps. Then take the closures out, and weigh the gaps that remain.
    from_values, distance = _weigh_values(stamps, before[is_inner], by_series(sizes * is_inner))
    # Where the absent steps look like zeros anyway, their habits need not be known.
    looks_zero = is_transactions | (from_values.min(axis=0) >= DECISIVE) | ~may_be_zero.any()
    spans = present + by_series(sizes)
    searched = ~looks_zero[series]
    closed = np.zeros_like(sizes)
    closures, closed[searched], doubtful = _find_closures(stamps, before[searched], spans, len(rows.ticks))
    unexplained = (sizes - closed) * is_inner
    absent = by_series(unexplained)
    if closed.any():
        from_values, distance = _weigh_values(stamps, before[unexplained > 0], absent)
    evidence = from_values + amount_evidence(distance, absent / (absent + present), is_summed) * (absent > 0)

    may_be_habit = (2 * doubtful > absent) & (absent > 0)
    closed_is_zero = np.full(evidence.shape, -DECISIVE)
    if closed.any() or may_be_habit.any():
        by_values = closure_evidence(stamps.values, stamps.starts)
        closed_is_zero[may_be_zero] = np.where(_matter_as_sums(rows, spec), DECISIVE, by_values)[may_be_zero]
    # Values that are far from zero do not show that a gap was lost, if it may be a habit.
    evidence = np.where(may_be_habit & (closed_is_zero > -DECISIVE), evidence.clip(min=0), evidence)
    if is_merged:  # readings that are listed as blanks are lost
        blanks = np.bincount(rows.series[np.isnan(rows.targets).all(axis=0)], minlength=len(present))
        evidence[:, blanks > absent / 2] = -DECISIVE
    # A series with a gap after most of its rows may be sparse by its frequency.
    is_sparse = (2 * by_series(is_inner) > present) & ~is_transactions
    coarser = _with_coarser_frequency(stamps, is_sparse)
    evidence[:, coarser] = evidence[:, coarser].clip(max=0)
    from_values[:, coarser] = 0

    # The kind of the rows, or the way in which they are merged, overrules the values.
    evidence[:, is_transactions] = DECISIVE
    evidence[[spec.counts(name) for name in rows.columns.targets]] = DECISIVE
    evidence[~may_be_zero] = -DECISIVE

    recent_absent, recent_present, means = _recent_history(stamps, before, unexplained)
    return GapEvidence(
        evidence=evidence,
        closure_evidence=closed_is_zero,
        votes=_votes(evidence[may_be_zero], from_values[may_be_zero], absent, absent + present),
        closures=closures,
        absent=absent,
        slots=absent + present,
        is_transactions=is_transactions,
        is_sparse=is_sparse,
        recent_absent=recent_absent,
        recent_present=recent_present,
        closed_share=by_series(closed) / spans,
        means=means,
    )


def choose_zeros(
    gaps: GapEvidence, votes: np.ndarray, rows: TableRows, spec: TableSpec
) -> tuple[np.ndarray, np.ndarray]:
    """Decides whether all steps without a row are zero, and whether the closed ones are, or asks.

    Both results are `[targets, series]`. `votes` are those of the whole table.
    """

    def ask(shares: np.ndarray, which: str, index: int) -> AmbiguousInput:
        target, series = divmod(index, len(shares))
        mean = gaps.means[target, series]
        share = shares[series]
        return AmbiguousInput(
            f"There is no row{rows.name_of(series)} for {share:.0%} of {which}. "
            f"Was {rows.columns.targets[target]!r} zero then, or is it unknown?",
            "empty_steps",
            {
                "zero": f"It was zero, and so averages {figure(mean * (1 - share))}.",
                "missing": f"It is unknown, and averages {figure(mean)}, as at the other times.",
            },
        )

    absent = gaps.recent_absent
    present = gaps.recent_present
    # Zeros lower a sum by their share, and a forecast of single steps nearly so, in a series that is noisy
    # enough to leave the choice open.
    is_sum = _matter_as_sums(rows, spec)
    stake = np.broadcast_to((absent - _STRAY_GAPS * ~is_sum).clip(0) / present, gaps.evidence.shape)
    about_gaps = partial(ask, absent / (absent + present), "the recent times")
    is_zero = settle(gaps.after_vote(votes), stake, about_gaps if spec.may_ask else None)

    about_habit = partial(ask, gaps.closed_share, "the time, at the same place in each day, week or year")
    closes = settle(
        gaps.closure_evidence, gaps.closed_share * ~is_zero, about_habit if spec.may_ask else None
    )
    # Among many series that lose readings, one seems to have a habit by chance.
    closes &= (gaps.closures.evidence >= DECISIVE + np.log1p(votes[1] / DECISIVE)) & ~is_zero
    note_zeros(gaps, is_zero, closes, rows)
    return is_zero, closes


def note_zeros(gaps: GapEvidence, is_zero: np.ndarray, closes: np.ndarray, rows: TableRows) -> None:
    """Tells the user which steps without a row were read as zero, and how to undo that."""
    undo = 'empty_steps="missing" leaves them unknown'
    if is_zero.any():
        names = listing(name for name, row in zip(rows.columns.targets, is_zero, strict=True) if row.any())
        reason = "the rows are transactions" if gaps.is_transactions.any() else "the table omits its zeros"
        note("empty steps", f"zero for {names}, as {reason}; {undo}")
    closed = np.flatnonzero(closes.any(axis=0))
    if len(closed):
        where = rows.name_of(closed[0]) + (" and others" if len(closed) > 1 else "")
        note("closed", f"zero at the times of the day, week or year that never have a row{where}; {undo}")
