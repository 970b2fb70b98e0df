"""Steps within a day learn their calendar from years of daily means, at the cost of a daily series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .calendars.holiday_calendar import HolidayCalendar
from .calendars.holiday_terms import holiday_terms
from .calendars.terms import calendar_terms
from .covariates.terms import Covariate, covariate_terms, standardized
from .fit import Histories, fits
from .smoothing import masked_mean, seasonal_profile, sums_by_key
from .terms import CALENDAR, HOLIDAYS, Component, Term
from .timeline import YEAR_DAYS, Timeline, dated_timeline

_TRUSTED = 1e-8  # the weight of an effect that is taken as it is


class ByDay(NamedTuple):
    """The effects on the daily means, at each of the latest steps and those of the horizon."""

    parts: dict[Component, np.ndarray]  # each [B, T]
    variance: np.ndarray  # [B, H]


def has_years_of_days(timeline: Timeline) -> bool:
    return timeline.days is not None and timeline.days.within_day and timeline.span >= YEAR_DAYS


def fit_by_day(
    values: np.ndarray,
    logged: np.ndarray,
    active: np.ndarray,
    timeline: Timeline,
    place: HolidayCalendar,
    covariates: Sequence[Covariate],
    latest: int,
) -> ByDay:
    """For the whole history `values` [B, L], of which the `latest` steps are read one by one."""
    assert timeline.days is not None
    numbers, day = np.unique(timeline.days.number, return_inverse=True)
    length, past = int(day[timeline.length]), day[: timeline.length]  # a day that has begun is forecast
    daily = dated_timeline(numbers.view("datetime64[D]").astype("datetime64[us]"), length)

    def mean_by_day(steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
        totals, counts = (sums_by_key(x, day[: x.shape[1]], len(numbers)) for x in (steps * weights, weights))
        return totals / np.where(counts > 0, counts, np.nan)

    # Less the profile, so that a day with gaps compares with the others.
    season, used = seasonal_profile(values, timeline)[:, timeline.phase], active[:, : len(past)]
    used = used * np.exp(season[:, : len(past)] * logged[:, None])  # the busy hours make the day
    means = mean_by_day(np.nan_to_num(values - season[:, : len(past)]), used * ~np.isnan(values))
    means = (means + mean_by_day(season[:, : len(past)], used))[:, :length]
    means[np.isnan(means).all(1)] = 0
    rest_day = place.weekend(numbers[length])[-1]
    histories = Histories.of(means, logged, np.ones((len(values), len(numbers)), dtype=bool), daily, rest_day)

    starts = np.searchsorted(np.maximum.accumulate(day), np.arange(len(numbers)))
    sizes = np.bincount(day)[:, None]
    own = [each._replace(values=np.add.reduceat(each.values, starts, 1) / sizes) for each in covariates]
    own = [standardized(each._replace(detailed=False), length, None, logged) for each in own]
    terms = histories.scaled([*calendar_terms(daily, rest_day), *holiday_terms(place, daily)])
    causes = [CALENDAR, HOLIDAYS, *(each.cause for each in covariates)]
    parts, variance = (
        np.zeros((len(values), len(causes), len(numbers))),
        np.zeros((len(values), len(numbers))),
    )
    for rows, fit in fits(histories, terms + covariate_terms(own, daily, histories.season, None)):
        solved, kept = fit.alone(), fit.design.terms
        parts[rows] = fit.explained(
            solved.mean, [[cause in term.causes for cause in causes] for term in kept]
        )
        of_days = [term.causes in ((CALENDAR,), (HOLIDAYS,)) and not term.cycle for term in kept]
        variance[rows, length:] = fit.variance(solved, of_days)

    recent = slice(timeline.length - latest, timeline.length)
    parts, variance = (
        parts[..., day[recent.start :]].swapaxes(0, 1),
        variance[:, day[recent.stop :].clip(length)],
    )
    for part, covariate in zip(parts[2:], covariates, strict=True):
        part[np.ptp(covariate.values[:, recent], 1).any(1)] = 0  # it is fitted step by step
    return ByDay(dict(zip(causes, parts, strict=True)), variance * active[:, timeline.length :])


def terms_by_day(found: ByDay, histories: Histories, values: np.ndarray, logged: np.ndarray) -> list[Term]:
    """The effects on a day, spread over its steps. `values` [B, L] are the latest, on their own scale."""
    season = histories.season - masked_mean(histories.season, histories.active)
    mean = masked_mean(np.nan_to_num(values), ~np.isnan(values) & histories.active[:, : values.shape[1]])
    # On the plain scale, the busy hours of an amount carry its changes.
    is_amount = ~logged[:, None] & ~(values < 0).any(1, keepdims=True) & (mean > 0)
    spread = np.maximum(1 / histories.unit + season / np.where(is_amount, mean, np.inf), 0)
    return [
        Term((cause, "by day"), (cause,), (part * spread)[..., None], _TRUSTED, expected=1.0, is_share=True)
        for cause, part in found.parts.items()
    ]
