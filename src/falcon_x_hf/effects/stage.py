"""The in-context stage: take the effects out of a batch of series, and put them back into its forecasts."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from .calendar import CalendarTerms, read_calendar
from .closures import active_steps, find_closures
from .covariates import Covariate, Spreads, pooled_spreads, standardized
from .features import Cause
from .fit import Fit
from .link import log_shares, log_shifts, one_scale_if_narrow
from .public_holidays import holiday_groups
from .regression import Equations, Posterior, by_evidence, pooled
from .scales import OnScale
from .timeline import Timeline
from .views import make_views

_FEWEST_VALUES = 20  # for a regression
_FEWEST_POOLED = 3
_POOLED_LOG_UNIT = 0.5  # the same for all rows, since relative effects compare as they are
_STEPS_AT_ONCE = 8192  # of all rows in one fit, whose design then stays in the cache


class Cohort(NamedTuple):
    """Rows with the same steps, holidays and kinds of covariates."""

    values: np.ndarray  # [B, L], NaN where missing
    timeline: Timeline
    holidays: tuple[str, ...]
    covariates: list[Covariate]
    spans: dict[int, slice]  # the rows of each series' targets, by its place in the batch

    @property
    def variates(self) -> np.ndarray:
        """[B]: which of its series' targets each row is."""
        return np.concatenate([np.arange(span.stop - span.start) for span in self.spans.values()])


class Restored(NamedTuple):
    quantiles: np.ndarray  # [B, H, Q]
    effects: dict[Cause, np.ndarray]  # each [B, H]: its part in the median
    log_share: np.ndarray  # [B]: the weight of the log scale


class _Job(NamedTuple):
    scales: list[OnScale]
    places: np.ndarray  # [rows of the fit, 2]: the number of a scale, and a row of it
    fit: Fit
    variate: int

    def store(self, posterior: Posterior, bounded: bool) -> None:
        effects = self.fit.effects(posterior, bounded)
        for number, scale in enumerate(self.scales):
            if len(own := np.flatnonzero(self.places[:, 0] == number)):
                scale.store(self.places[own, 1], effects.take(own))


def _calendar(cohort: Cohort) -> CalendarTerms:
    calendar = read_calendar(cohort.timeline)
    plain, like_sunday = holiday_groups(cohort.holidays, cohort.timeline)
    return CalendarTerms(calendar.groups + plain, calendar.like_sunday + like_sunday, calendar.matches)


class Adjusted:
    """A cohort on its way through the stage. Its values are divided by `size`, lest a square overflow."""

    def __init__(self, cohort: Cohort, additive: bool = False) -> None:
        """If `additive`, all effects are terms of a sum: there is no log scale, and no closure."""
        values, timeline = cohort.values, cohort.timeline
        self.cohort, self.closures = cohort, find_closures(values, [] if additive else cohort.covariates)
        for closed in self.closures.values():
            values = np.where(closed[:, : timeline.length], np.nan, values)
        # A power of two, which rounds nothing.
        self.size = np.ldexp(0.5, np.frexp(np.fmax.reduce(np.abs(values), 1, keepdims=True, initial=0))[1])
        values = values / self.size
        shifts = log_shifts(values)
        logged = np.log(values + shifts)
        if cohort.covariates:  # only the fits can tell on which scale they act
            shares = np.where(np.isnan(shifts[:, 0]) | additive, 0, 0.5)
        else:
            shares = log_shares(values, logged, logged, timeline)
            if timeline.days is None:
                shares = one_scale_if_narrow(shares, logged)
        self.plain = OnScale.of(values, None, 1 - shares, timeline.total)
        self.logged = OnScale.of(logged, shifts, shares, timeline.total)

    @property
    def scales(self) -> list[OnScale]:
        return [scale for scale in (self.plain, self.logged) if scale.weights.any()]

    def jobs(self, spreads: Spreads | None) -> Iterator[_Job]:
        """The regressions to solve. They have the `spreads` of a pool if they are to be pooled."""
        values, timeline, calendar = self.plain.values, self.cohort.timeline, _calendar(self.cohort)
        if not (calendar.groups or self.cohort.covariates):
            return
        covariates = [standardized(each, timeline.length, spreads) for each in self.cohort.covariates]
        count = (~np.isnan(values)).sum(1)
        at_floor = (values == np.fmin.reduce(values, 1, keepdims=True)).sum(1)
        # The calendar alone says little of a series that is mostly zero.
        worth = (count >= _FEWEST_VALUES) & (at_floor < count * (1 if covariates else 0.5))
        active, size = active_steps(values, timeline), max(_STEPS_AT_ONCE // timeline.total, 1)
        # Only the same target of different entities is pooled.
        variates = self.cohort.variates * (spreads is not None)
        # Likewise only the same scale. Otherwise both share a fit, and so its fixed cost.
        together = [self.scales] if spreads is None else [[scale] for scale in self.scales]
        for scales, variate in itertools.product(together, np.unique(variates).tolist()):
            chosen = np.argwhere([worth & (scale.weights > 0) & (variates == variate) for scale in scales])
            unit = _POOLED_LOG_UNIT if spreads is not None and scales[0] is self.logged else None
            for start in range(0, len(chosen), size):
                places = chosen[start : start + size]
                rows = places[:, 1]
                histories = np.stack([scales[number].values[row] for number, row in places])
                own = [
                    each._replace(values=each.values[rows], unknown=each.unknown[rows]) for each in covariates
                ]
                fit = Fit(histories, timeline, calendar, own, active[rows], unit)
                yield _Job(scales, places, fit, variate)

    def choose_views(self) -> None:
        plain, logged, timeline = self.plain, self.logged, self.cohort.timeline
        if self.cohort.covariates:
            logged.weights = log_shares(plain.remainder, logged.remainder, logged.values, timeline)
            plain.weights = 1 - logged.weights
        for scale in self.scales:
            scale.views = make_views(scale.remainder, scale.weights > 0, plain.values, timeline)

    def restore(self, levels: Sequence[float]) -> Restored:
        """The forecast, once the views hold the network's."""
        total = np.zeros((*self.plain.effects.variance.shape, len(levels)))
        effects: dict[Cause, np.ndarray] = defaultdict(lambda: np.zeros(total.shape[:2]))
        for scale in self.scales:
            rows = np.flatnonzero(scale.weights)
            quantiles, slope = scale.restore(rows, levels)
            weights = scale.weights[rows, None] * self.size[rows]
            total[rows] += weights[..., None] * quantiles
            for cause, part in scale.effects.parts.items():
                effects[cause][rows] += weights * slope * part[rows]
        for cause, closed in self.closures.items():
            closed = closed[:, self.cohort.timeline.length :]
            effects[cause] -= closed * total[..., list(levels).index(0.5)]
            total[closed] = 0.0
        return Restored(total, dict(effects), self.logged.weights)


def _solve(jobs: Sequence[_Job]) -> None:
    for job in jobs:
        job.store(by_evidence(job.fit.equations, job.fit.variances, job.fit.design.priors()), True)


def _solve_together(jobs: Sequence[_Job]) -> None:
    fits = [job.fit for job in jobs]
    equations = Equations(*map(torch.cat, zip(*(fit.equations for fit in fits), strict=True)))
    found = pooled(equations, torch.cat([fit.variances for fit in fits]), fits[0].design.priors())
    pieces = zip(*(part.split([len(job.places) for job in jobs]) for part in found), strict=True)
    for job, piece in zip(jobs, pieces, strict=True):
        job.store(Posterior(*piece), False)


@torch.inference_mode()
def remove_effects(cohorts: Sequence[Cohort], pooling: bool) -> list[Adjusted]:
    """With `pooling`, the rows whose regressions have the same columns inform each other."""
    adjusted = [Adjusted(cohort) for cohort in cohorts]
    pooling = pooling and sum(len(cohort.spans) for cohort in cohorts) >= _FEWEST_POOLED
    spreads = pooled_spreads((p.covariates, p.timeline.length) for p in cohorts) if pooling else None
    pools: dict[Any, list[_Job]] = defaultdict(list)
    for job in (job for each in adjusted for job in each.jobs(spreads)):
        if pooling:
            layout = [(group.name, group.causes, group.columns.shape[-1]) for group in job.fit.design.groups]
            pools[job.scales[0].shifts is None, job.variate, *layout].append(job)
        else:
            _solve([job])
    for pool in pools.values():
        (_solve_together if sum(len(job.places) for job in pool) >= _FEWEST_POOLED else _solve)(pool)
    for each in adjusted:
        each.choose_views()
    return adjusted


@torch.inference_mode()
def covariate_effects(cohort: Cohort) -> np.ndarray:
    """[B, T]: what the regression puts down to a cohort's covariates, as one term to add."""
    adjusted = Adjusted(cohort, additive=True)
    _solve(list(adjusted.jobs(None)))
    return adjusted.plain.effects.total * adjusted.size
