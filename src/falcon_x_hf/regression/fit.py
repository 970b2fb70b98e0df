"""One regression for each row of a batch that shares a timeline and its terms."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .calendars.terms import matching_days
from .echoes import echo_terms
from .episodes import episode_terms
from .filtered import Filtered, without_level_and_cycle
from .first_fit import first_fit
from .noise import noise_equations
from .ridge import VARIANCES, Equations, Posterior, by_evidence, group_variances
from .smoothing import TINY, masked_mean, seasonal_profile, sums_by_key
from .terms import Component, Design, Term, stacked, take_from
from .timeline import Timeline

LIKELY_EFFECT = 0.5  # of the level: the size of an effect of which nothing is known
_STEPS_APART = 4096  # of rows that keep the same cycles, from which a fit of their own is quicker
_FORM_DOUBT = 0.25  # of what an effect exceeds the history's by: no curve is known beyond its data


class Effects(NamedTuple):
    total: np.ndarray  # [B, T]
    variance: np.ndarray  # [B, H], of the total's error
    parts: dict[Component, np.ndarray]  # each [B, H]; they sum to the total

    def take(self, rows: np.ndarray | slice) -> "Effects":
        parts = {cause: part[rows] for cause, part in self.parts.items()}
        return Effects(self.total[rows], self.variance[rows], parts)


def level_of(values: np.ndarray, logged: np.ndarray) -> np.ndarray:
    """[B, 1]: about the effect that would double each row of `values` [B, L], on its own scale."""
    return np.where(logged[:, None], 1.0, np.sqrt(masked_mean(np.nan_to_num(values) ** 2, ~np.isnan(values))))


class Histories(NamedTuple):
    """Rows as a regression takes them."""

    values: np.ndarray  # [B, L], less their mean and in their own deviations; NaN in gaps
    unit: np.ndarray  # [B, 1]: that deviation
    level: np.ndarray  # [B, 1], in that unit
    profile: np.ndarray  # [B, cycle]
    active: np.ndarray  # [B, T]
    timeline: Timeline
    rest_day: int

    @classmethod
    def of(
        cls, values: np.ndarray, logged: np.ndarray, active: np.ndarray, timeline: Timeline, rest_day: int
    ) -> "Histories":
        observed = ~np.isnan(values)
        centred = values - masked_mean(np.nan_to_num(values), observed)
        unit = np.sqrt(masked_mean(np.nan_to_num(centred) ** 2, observed)) + TINY**2
        profile = seasonal_profile(centred / unit, timeline)
        return cls(centred / unit, unit, level_of(values, logged) / unit, profile, active, timeline, rest_day)

    def take(self, rows: np.ndarray) -> "Histories":
        values, unit, level, profile, active = (own[rows] for own in self[:5])
        return Histories(values, unit, level, profile, active, self.timeline, self.rest_day)

    @property
    def season(self) -> np.ndarray:
        return self.profile[:, self.timeline.phase]

    def change_on(self, weekday: int, shape_only: bool = False) -> np.ndarray | None:
        """[B, T]: what it would change if each day were that `weekday`, or only its course over the day."""
        if (phase := self.timeline.phase_on(weekday)) is None or self.timeline.days is None:
            return None
        change, day = self.profile[:, phase] - self.season, self.timeline.days.weekday
        if shape_only:
            change = (
                change - (sums_by_key(change, day, 7) / np.maximum(np.bincount(day, minlength=7), 1))[:, day]
            )
        return change

    def scaled(self, terms: Sequence[Term], shape_only: bool = False) -> list[Term]:
        """The `terms`, with each row's own columns for those that are like a weekday."""
        changes = {
            day: self.change_on(day, shape_only) for day in {term.like for term in terms} if day is not None
        }
        found = [term for term in terms if term.like is None]
        for term in terms:
            if term.like is not None and (change := changes[term.like]) is not None:
                found.append(
                    term._replace(columns=term.columns * change[..., None].astype(np.float32), is_share=True)
                )
        return found


class Fit(NamedTuple):
    """The `equations` for what the terms do beyond the expected. Their solution gives the effects."""

    histories: Histories
    design: Design
    equations: Equations
    variances: Tensor  # [B, K], for the solution to start from
    dropped: Tensor  # [B, K]

    def take(self, chosen: np.ndarray) -> "Fit":
        rows = torch.from_numpy(np.flatnonzero(chosen))
        design = self.design.take(rows, torch.ones(self.variances.shape[1], dtype=torch.bool))
        equations = Equations(self.equations.gram[rows], self.equations.moments[rows])
        return Fit(
            self.histories.take(rows.numpy()), design, equations, self.variances[rows], self.dropped[rows]
        )

    def alone(self) -> Posterior:
        return by_evidence(self.equations, self.variances, self.design.groups())

    def explained(self, mean: Tensor, shares: Sequence[Sequence[float]]) -> np.ndarray:
        """[B, N, T]: N sums of the terms' effects, given each term's `shares` [N] in them."""
        coefficients = (mean + self.design.expected())[:, None] * self.design.by_column(shares).T
        return self.design.times(coefficients) * self.histories.unit[..., None]

    def variance(self, posterior: Posterior, counted: Sequence[bool]) -> np.ndarray:
        """[B, H]: of the error in the sum of the terms that are `counted`."""
        design, length = self.design, self.histories.timeline.length
        # The network takes its level from the latest steps, so only a change from those can be in error.
        latest = slice(max(length - self.histories.timeline.memory, 0), length)
        changes = [block[..., length:] - block[..., latest].mean(-1, keepdim=True) for block in design.blocks]
        root = posterior.root * design.by_column(counted)
        variance = (root @ stacked(changes, len(root))).square().sum(1).numpy()
        return variance * np.square(self.histories.unit)

    def effects(self, posterior: Posterior, unknown: dict[Component, np.ndarray]) -> Effects:
        """`unknown` [B, H] is the share of a covariate's variance that the plan leaves open."""
        histories, terms, length = self.histories, self.design.terms, self.histories.timeline.length
        causes = list(dict.fromkeys(cause for term in terms for cause in term.causes))
        shares = [[(cause in term.causes) / max(len(term.causes), 1) for cause in causes] for term in terms]
        parts, variance = (
            self.explained(posterior.mean, shares),
            self.variance(posterior, list(map(any, shares))),
        )
        past, coming = np.split(parts.sum(1), [length], axis=1)

        # An effect goes on beyond those of the history as far as it is known better than effects in general.
        low, high = (edge(past, 1, keepdims=True, initial=0) for edge in (np.min, np.max))
        expected = self.explained(0 * posterior.mean, [[1.0]] * len(terms))[:, 0, length:]
        excess = coming - coming.clip(np.minimum(low, expected), np.maximum(high, expected))
        likely = (LIKELY_EFFECT * histories.level * histories.unit) ** 2
        doubtful = excess * variance / (variance + likely + TINY**2)
        kept = 1 - np.divide(doubtful, coming, out=np.zeros_like(coming), where=coming != 0)
        variance = variance + (_FORM_DOUBT * excess) ** 2
        # What a covariate did in the history, it may do where the plan leaves it open.
        for cause, share in unknown.items():
            variance += share * parts[:, causes.index(cause), :length].var(1, keepdims=True)
        return Effects(
            np.hstack([past, coming * kept]),
            variance * histories.active[:, length:],
            {cause: parts[:, number, length:] * kept for number, cause in enumerate(causes)},
        )


def _alike(dropped: Tensor, length: int) -> list[Tensor]:
    """The rows, in sets that have mostly `dropped` [B, K] the same columns."""
    _, kind, counts = dropped.sum(1).unique(return_inverse=True, return_counts=True)
    kind = kind.where(counts[kind] * length >= _STEPS_APART, -1)
    return [(kind == own).nonzero()[:, 0] for own in kind.unique()]


def fits(histories: Histories, terms: Sequence[Term]) -> Iterator[tuple[np.ndarray, Fit]]:
    """Sets of rows, each with a fit of the terms that any of them keeps. Rows that keep none have none."""
    timeline, design, length = histories.timeline, Design(histories.active), histories.timeline.length
    gaps, values = np.isnan(histories.values), histories.values - histories.season[:, :length]
    observed = torch.from_numpy(~gaps)

    def filtered(columns: Tensor) -> Tensor:
        return without_level_and_cycle(columns[..., :length], ~gaps, timeline)

    if matches := matching_days(timeline):
        terms = [*terms, *episode_terms(values, timeline, terms)]
    shared, own = ([term for term in terms if term.columns.ndim == axes] for axes in (2, 3))
    blocks = [filtered(design.add(block)) for block in (shared, own) if block]
    both = Filtered.of(blocks, filtered(torch.from_numpy(np.where(gaps, 0, values))[:, None].float()))
    target, expected = both.own[:, -1:], design.expected().expand(len(values), 1, -1)
    if expected.any():
        target -= both.times(expected)
    first = first_fit(both, observed, design)
    variances = group_variances(first.coefficients, design.groups())

    if matches:
        left = values - design.times(first.coefficients[:, None] + expected)[:, 0, :length]
        echoes = echo_terms(left, timeline, matches, histories.change_on(histories.rest_day))
        blocks.append(filtered(design.add(echoes)))
    starting = design.starting_variances().expand(len(values), -1)
    variances = torch.cat([variances, starting[:, variances.shape[1] :]], 1)
    dropped = pad(first.dropped, (0, starting.shape[1] - first.dropped.shape[1]))
    for rows in _alike(dropped, length):
        if not (kept := ~dropped[rows].all(0)).any():
            continue
        both, part = Filtered.of(take_from(blocks, rows, kept), target[rows]), design.take(rows, kept)
        idle, found, usual = (x[rows][:, kept] for x in (dropped, variances, starting))
        equations = noise_equations(both, first.residuals[rows], observed[rows], timeline.lags).without(idle)
        # An effect that is expected, and that the history has not shown, is in doubt.
        found = usual.where(equations.unseen & (part.expected() != 0), found).masked_fill(idle, VARIANCES[0])
        yield rows.numpy(), Fit(histories.take(rows.numpy()), part, equations, found, idle)
