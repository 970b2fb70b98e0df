"""Finds which holidays a history shows: a country's, some of its regions', and the feasts that matter."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from ..timeline import YEAR, YEAR_DAYS, weekday_of
from .holiday_calendar import (
    HolidayCalendar,
    days_by_name,
    days_from,
    listed_year,
    moving_feasts,
    national_year,
    regions_of,
)
from .holiday_terms import FEAST_WEEK_KNOTS
from .residuals import DailyResiduals
from .terms import payday_keys

# A large region stands for a country that has few holidays of its own. Of equals, the first wins.
_CANDIDATES = (
    "US GB-ENG DE FR CA-ON AU-NSW IT ES NL BE AT CH-ZH IE PT GR PL CZ HU RO SE NO DK FI RU UA TR IL SA AE EG "
    "IR PK IN BD CN HK TW JP KR VN TH MY SG ID PH NZ ZA NG KE MX BR AR CO CL PE"
)
_CHRISTMAS = (357, 368)  # days of the year that nearly all calendars keep, and that so tell none apart
_PAYDAY_RESIDUAL = 0.6  # a day of the month is a payday if its mean residual, clipped at 1, is above this
_MIN_GAIN = 20.0  # the held-out squared error that a guess must save; series without holidays seldom do
_SEPARATE_LOG_ODDS = -3.0  # the prior log odds that a holiday has an effect unlike the others'
_REGIONAL_LOG_ODDS = -5.0  # the prior log odds that a series keeps a region's holiday
_MAX_FEASTS = 3  # the moving feasts that get curves


class _HolidayList(NamedTuple):
    """The occurrences of some holidays on working days, where they show best."""

    days: np.ndarray  # [occurrences], since 1970
    holiday: np.ndarray  # [occurrences]: the index of each in `names`
    names: list[tuple[str, str]]  # each holiday's code and name


def choose_calendar(
    codes: tuple[str, ...] | None, residuals: DailyResiduals | None, of_table: HolidayCalendar | None = None
) -> HolidayCalendar:
    """The calendar of a history, with the holidays that its `residuals` bear out.

    Args:
        codes: The countries or regions that were given, or None to guess one.
        of_table: The calendar of the series' table, which it keeps unless its history clearly shows more.
    """
    calendar = of_table or HolidayCalendar(codes or ())
    if residuals is None:
        return calendar
    if codes is None:
        country = _better_country(residuals, calendar.codes)
        if country is None:
            return calendar
        calendar = HolidayCalendar((country,), is_guess=True)
    confirmed = _confirm_holidays(calendar, residuals)
    if calendar is of_table:
        return calendar._replace(regional=calendar.regional | confirmed.regional)
    return confirmed._replace(feasts=_largest_feasts(calendar.codes, residuals))


def _better_country(residuals: DailyResiduals, current: tuple[str, ...]) -> str | None:
    """The country whose holidays explain the residuals clearly better than the `current` ones, if any."""
    if (~np.isnan(residuals.sharp)).sum() < YEAR_DAYS / 2:
        return None
    gains = _held_out_gains(residuals)
    best = max(gains, key=lambda code: gains[code])
    current_gain = max([0, *(gains[code] for code in current)])
    return None if gains[best] - current_gain < _MIN_GAIN else best


def _on_working_days(days_by_holiday: dict[tuple[str, str], list[int]], year: int) -> _HolidayList:
    """List the holidays, without the days that fall on their country's weekend as it was in `year`."""
    kept = []
    for (code, _), listed in days_by_holiday.items():
        days = np.array(listed, dtype=np.int64)
        kept.append(days[~np.isin(weekday_of(days), listed_year(code, year).weekend)])
    holiday = np.arange(len(kept)).repeat([len(days) for days in kept])
    return _HolidayList(np.concatenate([np.zeros(0, np.int64), *kept]), holiday, list(days_by_holiday))


def _is_around_christmas(day: int) -> bool:
    day_of_year = (day - 7) % YEAR + 7  # the first week counts with the year before
    return _CHRISTMAS[0] <= day_of_year <= _CHRISTMAS[1]


@lru_cache(32)
def _candidate_holidays(years: range) -> tuple[_HolidayList, np.ndarray, np.ndarray]:
    """The holidays of all candidates, and the index of each occurrence's country and of its fold.

    A fold of the cross-validation is the days of one holiday in one year.
    """
    codes = _CANDIDATES.split()
    days_by_holiday = {}
    for code in codes:
        for name, days in days_by_name(listed_year(code, year) for year in years[1:-1]).items():
            days_by_holiday[code, name] = [day for day in days if not _is_around_christmas(day)]
    listed = _on_working_days(days_by_holiday, years[-2])
    countries = np.array([codes.index(code) for code, _ in listed.names], dtype=np.int64)[listed.holiday]
    starts_fold = (np.diff(listed.holiday, prepend=-1) != 0) | (np.diff(listed.days, prepend=0) > YEAR / 2)
    return listed, countries, starts_fold.cumsum()


def _rank_scores(residuals: DailyResiduals) -> np.ndarray:
    """The normal scores of the residuals' ranks, with NaN on paydays.

    By rank, a few spikes that happen to fall on holidays count for little. Many holidays are paydays too.
    """
    scores = residuals.sharp.copy()
    clipped = np.nan_to_num(scores).clip(-1, 1)
    for key in payday_keys(residuals.first_day, len(scores)):
        is_payday = np.abs(np.bincount(key, clipped)) > _PAYDAY_RESIDUAL * np.bincount(key)
        scores[is_payday[key]] = np.nan
    observed = ~np.isnan(scores)
    _, ranks, ties = np.unique(scores[observed], return_inverse=True, return_counts=True)
    levels = (ties.cumsum() - ties / 2) / observed.sum()
    scores[observed] = torch.special.ndtri(torch.from_numpy(levels)).numpy()[ranks]
    return scores


def _held_out_gains(residuals: DailyResiduals) -> dict[str, float]:
    """The squared error that each country's holidays save, when each fold is predicted from the others."""
    listed, countries, folds = _candidate_holidays(residuals.years)
    scores = residuals.on(listed.days, _rank_scores(residuals))
    counts = ~np.isnan(scores) * 1.0
    scores = np.nan_to_num(scores)

    def shrunk_mean(key: np.ndarray, prior_mean: np.ndarray | float, prior_count: int) -> np.ndarray:
        """For each occurrence, the mean score of those with the same `key` in other folds."""
        total = np.bincount(key, scores)[key] - np.bincount(folds, scores)[folds]
        count = np.bincount(key, counts)[key] - np.bincount(folds, counts)[folds]
        return (total + prior_count * prior_mean) / (count + prior_count)

    country_effect = shrunk_mean(countries, 0.0, prior_count=1)
    predicted = shrunk_mean(listed.holiday, country_effect, prior_count=2)
    codes = _CANDIDATES.split()
    gains = np.bincount(countries, counts * (scores**2 - (scores - predicted) ** 2), len(codes))
    return {code.partition("-")[0]: gain for code, gain in zip(codes, gains.tolist(), strict=True)}


@lru_cache(256)
def _national_and_regional(codes: tuple[str, ...], years: range) -> tuple[_HolidayList, int]:
    """The holidays of the `codes` followed by those of their regions, and the number of the former."""
    national = {
        (code, name): days
        for code in codes
        for name, days in days_by_name(national_year(code, year) for year in years).items()
    }
    national_days = {day for days in national.values() for day in days}
    regional_by_days: dict[tuple[int, ...], tuple[str, str]] = {}  # regions with the same days count once
    for code in codes:
        for region in regions_of(code):
            for name, days in days_by_name(listed_year(region, year) for year in years).items():
                extra_days = tuple(day for day in days if day not in national_days)
                regional_by_days.setdefault(extra_days, (region, name))
    regional = {holiday: list(days) for days, holiday in regional_by_days.items()}
    return _on_working_days(national | regional, years[-2]), len(national)


def _confirm_holidays(calendar: HolidayCalendar, residuals: DailyResiduals) -> HolidayCalendar:
    """Add the regional holidays that the history shows, and drop from a guess those that it does not."""
    listed, national = _national_and_regional(calendar.codes, residuals.years)
    scores = residuals.on(listed.days)
    totals = np.bincount(listed.holiday, np.nan_to_num(scores), len(listed.names))
    counts = np.bincount(listed.holiday, ~np.isnan(scores), len(listed.names))
    common_effect = totals[:national].sum() / (counts[:national].sum() + 1)
    # Against no effect: the log odds that a holiday has the common effect, and that it has a separate one.
    common_log_odds = common_effect * (totals - counts * common_effect / 2)
    separate_log_odds = totals**2 / (2 * counts + 2) + _SEPARATE_LOG_ODDS
    is_absent = np.maximum(common_log_odds, separate_log_odds)[:national] < _SEPARATE_LOG_ODDS
    absent = np.flatnonzero(is_absent & calendar.is_guess)
    regional = national + np.flatnonzero(common_log_odds[national:] + _REGIONAL_LOG_ODDS > 0)
    return calendar._replace(
        without=frozenset(listed.names[index][1] for index in absent),
        regional=frozenset(listed.names[index] for index in regional),
    )


def _largest_feasts(codes: tuple[str, ...], residuals: DailyResiduals) -> tuple[str, ...]:
    """The names of the moving feasts whose surrounding weeks explain most of the slow residuals."""
    slow = residuals.slow()
    observed = np.flatnonzero(~np.isnan(slow))
    window = FEAST_WEEK_KNOTS.stop - FEAST_WEEK_KNOTS.start
    explained = {}
    for name, starts in moving_feasts(codes, residuals.years).items():
        day_in_window = days_from(observed + residuals.first_day, starts) - FEAST_WEEK_KNOTS.start
        is_near = (day_in_window >= 0) & (day_in_window < window)
        totals = np.bincount(day_in_window[is_near], slow[observed[is_near]])
        counts = np.bincount(day_in_window[is_near])
        explained[name] = (totals**2 / (counts + 1)).sum()
    largest = sorted(explained, key=lambda name: -explained[name])[:_MAX_FEASTS]
    return tuple(sorted(largest))
