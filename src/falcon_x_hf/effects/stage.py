"""The in-context stage: take the effects out of a cohort of series."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from .by_day import fit_by_day, has_years_of_days, terms_by_day
from .calendar import calendar_terms, days_off
from .closures import find_closures, idle_phases
from .covariates import Covariate, Spreads, covariate_terms, standardized
from .decomposition import Decomposition, OnScale
from .fit import LIKELY_EFFECT, Effects, Fit, Histories, fits, level_of
from .link import log_shares, log_shifts, one_scale_if_narrow, shares_before_fit
from .places import Place
from .prior import Pool, Shared, TablePrior, shared_effects
from .public_holidays import holiday_terms
from .terms import CALENDAR, Cause, Term
from .timeline import SUNDAY, Timeline
from .views import make_views

_FEWEST_VALUES, _FEWEST_WITH_TABLE = 20, 8  # for a regression
_STEPS_AT_ONCE = 1 << 15  # of all rows in one fit, whose design then stays in the cache


class Cohort(NamedTuple):
    """Rows with the same steps, holidays and kinds of covariates."""

    values: np.ndarray  # [B, L], NaN where missing
    timeline: Timeline
    place: Place
    covariates: list[Covariate]
    spans: dict[int, slice]  # the rows of each series' targets, by its place in the batch
    context: int  # the latest steps, which the network reads. Earlier ones count only by the day

    @property
    def variates(self) -> np.ndarray:
        """[B]: which of its series' targets each row is."""
        return np.concatenate([np.arange(span.stop - span.start) for span in self.spans.values()])


class _Regression(NamedTuple):
    rows: np.ndarray  # of both scales
    pools: list[Pool]
    fit: Fit
    unknown: dict[Cause, np.ndarray]
    variance: np.ndarray  # that its terms bring with them


class _BothScales:
    """A cohort's rows on the plain scale, and then all again on the logarithmic one."""

    def __init__(self, cohort: Cohort, additive: bool = False, teaches: bool = False) -> None:
        """If `additive`, all effects are terms of a sum: there is no log scale, and no closure.

        One that `teaches` a table shows its covariates' effects on both scales, as others may need either.
        """
        values, self.timeline = cohort.values, cohort.timeline.latest(cohort.context)
        self.cohort = cohort
        traceless = idle_phases(values, cohort.timeline).values if cohort.covariates else values
        self.closures = find_closures(traceless, [] if additive else cohort.covariates)
        for each in cohort.covariates:
            # The zeros that come with a number are the end of its curve, and belong to the history.
            if each.kind != "number" and (closed := self.closures.get(each.cause)) is not None:
                values = np.where(closed[:, : values.shape[1]], np.nan, values)
        # A power of two, which rounds nothing.
        self.size = np.ldexp(0.5, np.frexp(np.fmax.reduce(np.abs(values), 1, keepdims=True, initial=0))[1])
        self.idle, self.is_zero, values = idle_phases(values / self.size, cohort.timeline)
        may_leave = np.zeros((len(values), 1), dtype=bool)
        for each in cohort.covariates:
            may_leave[:, 0] |= (np.ptp(each.values, 1) > np.ptp(each.values[:, : values.shape[1]], 1)).any(1)
        self.shifts = log_shifts(values[:, -cohort.context :], may_leave)
        self.whole = np.concatenate([values, np.log(np.maximum(values, 0) + self.shifts)])
        self.values, self.logged = self.whole[:, -cohort.context :], np.repeat([False, True], len(values))
        plain, logarithm = np.split(self.values, 2)
        if not cohort.covariates:
            self.shares = log_shares(plain, logarithm, logarithm, self.timeline)
            if self.timeline.days is None:
                self.shares = one_scale_if_narrow(self.shares, logarithm)
        elif additive or teaches:
            self.shares = np.where(np.isnan(self.shifts[:, 0]) | additive, 0, 0.5)
        else:
            self.shares = np.zeros(len(values))
            for rows in self._in_batches(np.arange(len(values))):
                self.shares[rows] = shares_before_fit(
                    plain[rows], logarithm[rows], self._known(rows), self.timeline
                )

    def _in_batches(self, rows: np.ndarray) -> list[np.ndarray]:
        size = max(_STEPS_AT_ONCE // self.timeline.total, 1)
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def _known(self, rows: np.ndarray) -> list[Covariate]:
        """The covariates of these `rows`, over the steps that are read one by one."""
        steps = slice(-self.timeline.total, None)
        return [each._replace(values=each.values[:, steps]).take(rows) for each in self.cohort.covariates]

    def _dated_terms(self, rest_day: int) -> list[Term]:
        timeline, holidays = self.timeline, holiday_terms(self.cohort.place, self.timeline)
        if timeline.days is None or not has_years_of_days(self.cohort.timeline):
            return calendar_terms(timeline, rest_day) + holidays
        # The daily means tell how large an effect is. These only shape it over the day.
        return [term for term in (days_off(timeline.days, rest_day), *holidays) if term.like is not None]

    def regressions(self, spreads: Spreads) -> Iterator[_Regression]:
        cohort, timeline, by_day = self.cohort, self.timeline, has_years_of_days(self.cohort.timeline)
        days, cut = timeline.days, cohort.timeline.length - timeline.length
        rest_day = SUNDAY if days is None else cohort.place.weekend(days.number[timeline.length - 1])[-1]
        if not ((dated := self._dated_terms(rest_day)) or cohort.covariates):
            return
        plain = self.values[~self.logged]
        used = ~np.isnan(plain) & ~(self.idle[:, cut : cut + timeline.length] & by_day)
        count, at_floor = used.sum(1), (used & (plain == np.fmin.reduce(plain, 1, keepdims=True))).sum(1)
        is_taught = any(each.name in spreads for each in cohort.covariates)
        fewest = _FEWEST_WITH_TABLE if is_taught else _FEWEST_VALUES
        # The calendar alone says little of a series that is mostly zero.
        worth = (count >= fewest) & (at_floor < count * (1 if cohort.covariates else 0.5))
        chosen = np.flatnonzero(np.r_[worth & (self.shares < 1), worth & (self.shares > 0)])
        variates = cohort.variates
        for rows in self._in_batches(chosen):
            own, logged, values = rows % len(plain), self.logged[rows], self.values[rows]
            active, covariates = ~self.idle[own], [each.take(own) for each in cohort.covariates]
            histories = Histories.of(values, logged, active[:, cut:], timeline, rest_day)
            latest = [standardized(x, timeline.length, spreads.get(x.name), logged) for x in self._known(own)]
            terms, variance = histories.scaled(dated, by_day), np.zeros((len(rows), 1))
            terms += covariate_terms(latest, timeline, histories.season, histories.change_on(rest_day))
            if by_day:
                arguments = active, cohort.timeline, cohort.place, covariates, timeline.length
                found = fit_by_day(self.whole[rows], logged, *arguments)
                terms, variance = terms + terms_by_day(found, histories, values, logged), found.variance
            for part, fit in fits(histories, terms):
                unknown = {each.cause: each.unknown[part] for each in covariates if each.unknown.any()}
                pools = list(zip(variates[own[part]].tolist(), logged[part].tolist(), strict=True))
                yield _Regression(rows[part], pools, fit, unknown, variance[part])

    def effects(self, prior: TablePrior) -> Effects:
        horizon = self.timeline.total - self.timeline.length
        total, variance = (np.zeros((len(self.values), steps)) for steps in (self.timeline.total, horizon))
        parts: dict[Cause, np.ndarray] = {}
        untried = [np.tile(covariate.untried, (2, 1)) for covariate in self.cohort.covariates]
        for each in self.regressions(prior.spreads):
            found = each.fit.effects(prior.solve(each.fit, each.pools), each.unknown)
            total[each.rows], variance[each.rows] = found.total, found.variance + each.variance
            for covariate, own in zip(self.cohort.covariates, untried, strict=True):
                if own.any():
                    taught = each.rows[[prior.knows(pool, covariate.main_term) for pool in each.pools]]
                    own[taught] *= covariate.unknown[taught % len(self.size)]  # a category that none has had
            for cause, part in found.parts.items():
                parts.setdefault(cause, np.zeros_like(variance))[each.rows] = part
        # What neither a series nor its table has seen may have any likely effect.
        if np.any(untried):
            variance += (LIKELY_EFFECT * level_of(self.values, self.logged) * np.max(untried, 0)) ** 2
        return Effects(total, variance, parts)


@torch.inference_mode()
def decompose(cohort: Cohort, prior: TablePrior) -> Decomposition:
    both = _BothScales(cohort)
    effects, timeline, shares = both.effects(prior), both.timeline, both.shares
    remainders = np.split(both.values - effects.total[:, : timeline.length], 2)
    plain, logarithm = np.split(both.values, 2)
    if cohort.covariates and (fitted_twice := shares % 1 > 0).any():
        shares = np.where(fitted_twice, log_shares(remainders[0], remainders[1], logarithm, timeline), shares)

    def on_scale(remainder: np.ndarray, shifts: np.ndarray | None, weights: np.ndarray) -> OnScale:
        views = make_views(remainder, weights > 0, plain, timeline) if weights.any() else []
        rows = slice(len(plain)) if shifts is None else slice(len(plain), None)
        return OnScale(remainder, shifts, weights, effects.take(rows), views)

    closures = {cause: closed[:, cohort.timeline.length :] for cause, closed in both.closures.items()}
    # Unless the plan tries something new then.
    if (nights := both.is_zero[:, cohort.timeline.length :] & (effects.variance[: len(plain)] == 0)).any():
        closures[CALENDAR] = nights
    return Decomposition(
        both.size,
        on_scale(remainders[0], None, 1 - shares),
        on_scale(remainders[1], both.shifts, shares),
        closures,
    )


@torch.inference_mode()
def effects_in_common(sample: Sequence[Cohort], spreads: Spreads) -> dict[Pool, Shared]:
    scales = (_BothScales(cohort, teaches=True) for cohort in sample)
    regressions = (each for both in scales for each in both.regressions(spreads))
    return shared_effects((each.fit, each.pools) for each in regressions)


@torch.inference_mode()
def covariate_effects(cohort: Cohort) -> np.ndarray:
    """[B, T]: what the regression puts down to a cohort's covariates, as one term to add."""
    both = _BothScales(cohort, additive=True)
    return both.effects(TablePrior()).total[: len(both.size)] * both.size
