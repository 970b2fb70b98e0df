"""The in-context stage: fits the effects of a batch of series, and takes them out of its histories."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from ..common.notes import note
from .batches import AlignedBatch
from .by_day import fit_by_day, has_years_of_days, terms_by_day
from .calendars.holiday_terms import holiday_terms
from .calendars.terms import calendar_terms, days_off
from .closures import find_closures, idle_phases
from .covariates.terms import Covariate, Spreads, covariate_terms, standardized
from .decomposition import Decomposition, OnScale
from .ensemble import ensemble_members
from .fit import LIKELY_EFFECT, Effects, Fit, Histories, fits, level_of
from .link import log_shares, log_shifts, one_scale_if_narrow, shares_before_fit
from .prior import Pool, TablePrior
from .terms import CALENDAR, Component, Term
from .timeline import SUNDAY

_FEWEST_VALUES, _FEWEST_WITH_TABLE = 20, 8  # for a regression
_STEPS_AT_ONCE = 1 << 15  # of all rows in one fit, whose design then stays in the cache


class Regression(NamedTuple):
    """The normal equations of some rows of a `BatchFit`, which any prior can then solve."""

    rows: np.ndarray
    pools: list[Pool]
    fit: Fit
    unknown: dict[Component, np.ndarray]  # the share of each covariate that the plan leaves open
    variance: np.ndarray  # that its terms bring with them

    def take(self, chosen: np.ndarray) -> "Regression":
        if chosen.all():
            return self
        pools = [pool for pool, is_chosen in zip(self.pools, chosen, strict=True) if is_chosen]
        unknown = {component: shares[chosen] for component, shares in self.unknown.items()}
        return Regression(self.rows[chosen], pools, self.fit.take(chosen), unknown, self.variance[chosen])


class BatchFit:
    """The regressions of a batch. Its rows come twice: on the plain scale, and then on the log scale."""

    def __init__(self, batch: AlignedBatch, additive: bool = False) -> None:
        """If `additive`, all effects are terms of a sum: there is no log scale, and no closure."""
        self.batch = batch
        self.additive = additive
        self.timeline = batch.timeline.latest(batch.context)
        self._regressions: list[Regression] | None = None
        self._decomposition: Decomposition | None = None

        values, length = batch.values, batch.timeline.length
        open_values = idle_phases(values, batch.timeline).values if batch.covariates else values
        self.closures = find_closures(open_values, [] if additive else batch.covariates)
        for covariate in batch.covariates:
            # The zeros that come with a number are the end of its curve, and belong to the history.
            if covariate.kind != "number" and covariate.cause in self.closures:
                values = np.where(self.closures[covariate.cause][:, :length], np.nan, values)
        largest = np.fmax.reduce(np.abs(values), 1, keepdims=True, initial=0)
        self.size = np.ldexp(0.5, np.frexp(largest)[1])  # a power of two, which rounds nothing
        self.idle, self.is_zero, values = idle_phases(values / self.size, batch.timeline)

        extrapolates = np.zeros((len(values), 1), dtype=bool)
        for covariate in batch.covariates:
            extrapolates[:, 0] |= (np.ptp(covariate.values, 1) > np.ptp(covariate.values[:, :length], 1)).any(
                1
            )
        self.shifts = log_shifts(values[:, -batch.context :], extrapolates)
        self.whole = np.concatenate([values, np.log(np.maximum(values, 0) + self.shifts)])
        self.values = self.whole[:, -batch.context :]
        self.logged = np.repeat([False, True], len(values))
        self.log_shares = self._first_log_shares()

    def fit_both_scales(self, spreads: Spreads) -> list[Regression]:
        """The regressions for a table's prior, which `decompose` then uses again.

        Covariates are fitted on both scales, as other series may need either.
        """
        shares = np.where(np.isnan(self.shifts[:, 0]), 0, 0.5) if self.batch.covariates else self.log_shares
        self._regressions = list(self._fit(_rows_with_weight(shares), spreads))
        return self._regressions

    @torch.inference_mode()
    def decompose(self, prior: TablePrior) -> Decomposition:
        """The effects on each scale and what they leave. The result for the first `prior` is kept."""
        if self._decomposition is None:
            self._decomposition = self._decompose(prior)
        return self._decomposition

    @torch.inference_mode()
    def effects(self, prior: TablePrior) -> Effects:
        """The effects of all rows. They are zero on a scale that has no weight."""
        total = np.zeros((len(self.values), self.timeline.total))
        variance = np.zeros((len(self.values), self.timeline.total - self.timeline.length))
        parts: dict[Component, np.ndarray] = {}
        covariates = self.batch.covariates
        untried = [np.tile(covariate.untried, (2, 1)) for covariate in covariates]
        for rows, pools, fit, unknown, added_variance in self._needed_regressions(prior.spreads):
            found = fit.effects(prior.solve(fit, pools), unknown)
            total[rows] = found.total
            variance[rows] = found.variance + added_variance
            for component, part in found.parts.items():
                parts.setdefault(component, np.zeros_like(variance))[rows] = part
            for covariate, shares in zip(covariates, untried, strict=True):
                if shares.any():  # where the table knows the covariate, only a new category stays untried
                    pooled = rows[[prior.knows(pool, covariate.main_term) for pool in pools]]
                    shares[pooled] *= covariate.unknown[pooled % len(self.size)]
        # What neither a series nor its table has seen may have any likely effect.
        if np.any(untried):
            variance += (LIKELY_EFFECT * level_of(self.values, self.logged) * np.max(untried, 0)) ** 2
        for covariate in covariates:
            if covariate.untried.any() and covariate.name not in prior.spreads:
                outcome = (
                    "it has no effect" if self.additive else "its effect is unknown and the band is wider"
                )
                note(f"covariate {covariate.name!r}", f"never varied before the plan, so {outcome}")
        return Effects(total, variance, parts)

    def _first_log_shares(self) -> np.ndarray:
        """Each row's weight of the log scale, as far as it shows before the fit."""
        plain, logarithm = np.split(self.values, 2)
        if not self.batch.covariates:
            shares = log_shares(plain, logarithm, logarithm, self.timeline)
            return one_scale_if_narrow(shares, logarithm) if self.timeline.days is None else shares
        shares = np.zeros(len(plain))
        for rows in () if self.additive else self._in_blocks(np.arange(len(plain))):
            shares[rows] = shares_before_fit(plain[rows], logarithm[rows], self._known(rows), self.timeline)
        return shares

    def _in_blocks(self, rows: np.ndarray) -> list[np.ndarray]:
        size = max(_STEPS_AT_ONCE // self.timeline.total, 1)
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def _known(self, rows: np.ndarray) -> list[Covariate]:
        """The covariates of these `rows`, over the steps that are read one by one."""
        steps = slice(-self.timeline.total, None)
        return [each._replace(values=each.values[:, steps]).take(rows) for each in self.batch.covariates]

    def _dated_terms(self, rest_day: int) -> list[Term]:
        holidays = holiday_terms(self.batch.calendar, self.timeline)
        if self.timeline.days is None or not has_years_of_days(self.batch.timeline):
            return calendar_terms(self.timeline, rest_day) + holidays
        # The daily means tell how large an effect is. These only shape it over the day.
        return [term for term in (days_off(self.timeline.days, rest_day), *holidays) if term.like is not None]

    def _needed_regressions(self, spreads: Spreads) -> Iterator[Regression]:
        needed = _rows_with_weight(self.log_shares)
        if self._regressions is None:
            return self._fit(needed, spreads)
        return (kept.take(needed[kept.rows]) for kept in self._regressions if needed[kept.rows].any())

    def _has_enough_values(self, spreads: Spreads, by_day: bool) -> np.ndarray:
        batch, plain = self.batch, self.values[~self.logged]
        first = batch.timeline.length - self.timeline.length
        used = ~np.isnan(plain) & ~(self.idle[:, first : batch.timeline.length] & by_day)
        count = used.sum(1)
        at_floor = (used & (plain == np.fmin.reduce(plain, 1, keepdims=True))).sum(1)
        is_pooled = any(covariate.name in spreads for covariate in batch.covariates)
        # The calendar alone says little of a series that is mostly zero.
        most_at_floor = count if batch.covariates else count / 2
        return (count >= (_FEWEST_WITH_TABLE if is_pooled else _FEWEST_VALUES)) & (at_floor < most_at_floor)

    def _fit(self, chosen: np.ndarray, spreads: Spreads) -> Iterator[Regression]:
        batch, timeline = self.batch, self.timeline
        rest_day = SUNDAY
        if timeline.days is not None:
            rest_day = batch.calendar.weekend(timeline.days.number[timeline.length - 1])[-1]
        dated_terms = self._dated_terms(rest_day)
        if not (dated_terms or batch.covariates):
            return
        by_day = has_years_of_days(batch.timeline)
        first = batch.timeline.length - timeline.length
        variates = batch.variates
        for rows in self._in_blocks(
            np.flatnonzero(chosen & np.tile(self._has_enough_values(spreads, by_day), 2))
        ):
            targets = rows % len(self.size)  # the same rows in the batch
            logged, values = self.logged[rows], self.values[rows]
            active = ~self.idle[targets]
            covariates = [covariate.take(targets) for covariate in batch.covariates]
            histories = Histories.of(values, logged, active[:, first:], timeline, rest_day)
            latest = [
                standardized(covariate, timeline.length, spreads.get(covariate.name), logged)
                for covariate in self._known(targets)
            ]
            terms = histories.scaled(dated_terms, by_day)
            terms += covariate_terms(latest, timeline, histories.season, histories.change_on(rest_day))
            variance = np.zeros((len(rows), 1))
            if by_day:
                daily = fit_by_day(
                    self.whole[rows],
                    logged,
                    active,
                    batch.timeline,
                    batch.calendar,
                    covariates,
                    timeline.length,
                )
                terms += terms_by_day(daily, histories, values, logged)
                variance = daily.variance
            for part, fit in fits(histories, terms):
                unknown = {each.cause: each.unknown[part] for each in covariates if each.unknown.any()}
                pools = list(zip(variates[targets[part]].tolist(), logged[part].tolist(), strict=True))
                yield Regression(rows[part], pools, fit, unknown, variance[part])

    def _decompose(self, prior: TablePrior) -> Decomposition:
        effects, timeline, shares = self.effects(prior), self.timeline, self.log_shares
        plain, logarithm = np.split(self.values, 2)
        plain_rest, log_rest = np.split(self.values - effects.total[:, : timeline.length], 2)
        on_both = shares % 1 > 0
        if self.batch.covariates and on_both.any():
            shares = np.where(on_both, log_shares(plain_rest, log_rest, logarithm, timeline), shares)

        def on_scale(remainder: np.ndarray, shifts: np.ndarray | None, weights: np.ndarray) -> OnScale:
            members = ensemble_members(remainder, weights > 0, plain, timeline) if weights.any() else []
            rows = slice(len(plain)) if shifts is None else slice(len(plain), None)
            return OnScale(remainder, shifts, weights, effects.take(rows), members)

        horizon = slice(self.batch.timeline.length, None)
        closures = {component: closed[:, horizon] for component, closed in self.closures.items()}
        # A time that has always been zero stays so, unless the plan tries something new then.
        nights = self.is_zero[:, horizon] & (effects.variance[: len(plain)] == 0)
        if nights.any():
            closures[CALENDAR] = nights
        plain_scale = on_scale(plain_rest, None, 1 - shares)
        return Decomposition(self.size, plain_scale, on_scale(log_rest, self.shifts, shares), closures)


def _rows_with_weight(log_shares: np.ndarray) -> np.ndarray:
    return np.r_[log_shares < 1, log_shares > 0]
