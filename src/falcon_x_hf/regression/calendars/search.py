"""Which holidays a history shows: a country's, some of its regions', and the feasts whose weeks matter."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch

from ..smoothing import running_median, sums_by_key
from ..timeline import YEAR, YEAR_DAYS, Timeline, weekday_of
from .holiday_calendar import (
    HolidayCalendar,
    days_by_name,
    days_from,
    listed_year,
    moving_feasts,
    regions_of,
    usual_year,
    years_around,
)
from .holiday_terms import FEAST_WEEKS
from .terms import places_in_month

# A large region stands for a country that has few holidays of its own. Of equals, the first wins.
_CANDIDATES = (
    "US GB-ENG DE FR CA-ON AU-NSW IT ES NL BE AT CH-ZH IE PT GR PL CZ HU RO SE NO DK FI RU UA TR IL SA AE EG "
    "IR PK IN BD CN HK TW JP KR VN TH MY SG ID PH NZ ZA NG KE MX BR AR CO CL PE"
)
_MOST_DAYS, _MOST_TARGETS = 5 * 366, 8  # that are looked at
_NEAR_WEEKS, _FAR_WEEKS = 3, 7  # on each side, of the days that say what is usual
_LOG_SHIFT = 0.1  # of the mean
_LARGEST = 8.0  # surprise, in mean sizes
_CHRISTMAS = 357, 368  # days of the year: nearly all calendars have them, and so they tell none apart
_MONTHLY = 0.6  # the mean surprise, cut off at one deviation, of a day that is odd in every month
_LEAST_GAIN = 20.0  # in variances, on held-out holidays. Series without any seldom reach it
_OWN_ODDS, _REGIONAL_ODDS = (
    -3.0,
    -5.0,
)  # logarithms, before any data: of an effect of its own, of a region's day
_MOST_FEASTS = 3


class DailyResiduals(NamedTuple):
    """How far each day lies from what is usual, in deviations. NaN where that is unknown."""

    first: int  # day since 1970
    sharp: np.ndarray  # beside the days around it
    slow: Callable[[], np.ndarray]  # beside the months around it, which few series need

    @property
    def years(self) -> range:
        return years_around(self.first, self.first + len(self.sharp))

    def on(self, days: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """The sharp ones on those `days`, or other `values` of the same days."""
        padded = np.concatenate([[np.nan], self.sharp if values is None else values, [np.nan]])
        return padded[(days - self.first + 1).clip(0, len(padded) - 1)]


def _together(misses: np.ndarray) -> np.ndarray:
    """[..., D]: the mean of `misses` [..., N, D], which each count in their own size."""

    def in_own_size(rows: np.ndarray) -> np.ndarray:
        size = np.nansum(np.abs(rows), -1, keepdims=True) / np.maximum(
            (~np.isnan(rows)).sum(-1, keepdims=True), 1
        )
        return (rows / np.where(size > 0, size, np.nan)).clip(-_LARGEST, _LARGEST)

    misses = in_own_size(misses)
    count = (~np.isnan(misses)).sum(-2)
    return in_own_size(np.nansum(misses, -2) / np.sqrt(np.where(count, count, np.nan))) * np.sqrt(2 / np.pi)


def daily_residuals(
    targets: np.ndarray, timeline: Timeline, to_guess: bool
) -> Sequence[DailyResiduals | None]:
    """Of each history in `targets` [B, V, L], if the steps are days or shorter, and there are enough."""
    if (
        timeline.days is None
        or not timeline.days.up_to_daily
        or timeline.span < (YEAR_DAYS if to_guess else 7 * _NEAR_WEEKS)
    ):
        return [None] * len(targets)
    day = timeline.days.number[: timeline.length]
    first = max(int(day[0]), int(day[-1]) - _MOST_DAYS)
    rows, day = np.concatenate(targets[:, :_MOST_TARGETS, day >= first]), day[day >= first] - first
    rows = rows / np.fmax.reduce(np.abs(rows), 1, keepdims=True, initial=np.finfo(float).tiny)
    totals, counts = (sums_by_key(x, day, day.max() + 1) for x in (np.nan_to_num(rows), ~np.isnan(rows)))
    means = totals / np.where(4 * counts > 3 * counts.max(1, keepdims=True), counts, np.nan)
    amounts = ~(means < 0).any(1) & (means > 0).any(1)
    means[amounts] = np.log(means[amounts] + _LOG_SHIFT * np.nanmean(means[amounts], 1, keepdims=True))
    # Rounded as the medians are, so that a day which is the median is no surprise.
    means, by_series = means.astype(np.float32), (len(targets), -1, means.shape[1])
    near = means - running_median(means, _NEAR_WEEKS, 7)
    sharp = _together((near - running_median(near, 7)).reshape(by_series))
    slow = cache(lambda: _together((means - running_median(means, _FAR_WEEKS, 7)).reshape(by_series)))
    return [DailyResiduals(first, own, partial(lambda at: slow()[at], at)) for at, own in enumerate(sharp)]


def joined(each: Sequence[DailyResiduals]) -> DailyResiduals:
    """Those of a table."""
    end = max(own.first + len(own.sharp) for own in each)
    first = max(min(own.first for own in each), end - _MOST_DAYS)
    days = np.arange(first, end)
    sharp = _together(np.array([own.on(days) for own in each]))
    return DailyResiduals(
        first, sharp, lambda: _together(np.array([own.on(days, own.slow()) for own in each]))
    )


class _Listing(NamedTuple):
    """Holidays on working days, where they show best. Each array has an entry for each such day."""

    days: np.ndarray
    holiday: np.ndarray  # its place in `names`
    names: list[tuple[str, str]]  # codes and holidays


def _listing(found: dict[tuple[str, str], list[int]], year: int) -> _Listing:
    days = [np.array(own, dtype=np.int64) for own in found.values()]
    days = [
        own[~np.isin(weekday_of(own), listed_year(code, year).weekend)]
        for (code, _), own in zip(found, days, strict=True)
    ]
    numbers = np.arange(len(days)).repeat(list(map(len, days)))
    return _Listing(np.concatenate([np.zeros(0, np.int64), *days]), numbers, list(found))


@lru_cache(32)
def _candidates(years: range) -> tuple[_Listing, np.ndarray, np.ndarray]:
    """Also numbers each day's calendar, and its block: the days of one holiday in one year."""
    codes = _CANDIDATES.split()
    by_code = {code: days_by_name(listed_year(code, year) for year in years[1:-1]) for code in codes}
    found = {
        (code, name): [day for day in days if not _CHRISTMAS[0] <= (day - 7) % YEAR + 7 <= _CHRISTMAS[1]]
        for code in codes
        for name, days in by_code[code].items()
    }
    listing = _listing(found, years[-2])
    starts = (np.diff(listing.holiday, prepend=-1) != 0) | (np.diff(listing.days, prepend=0) > YEAR / 2)
    return (
        listing,
        np.array([codes.index(code) for code, _ in found], dtype=np.int64)[listing.holiday],
        starts.cumsum(),
    )


def _gains(surprises: DailyResiduals) -> dict[str, float]:
    """By country, the squared error that its calendar saves on each block, given only all the others."""
    listing, calendar, block = _candidates(surprises.years)
    scores, tamed = surprises.sharp.copy(), np.nan_to_num(surprises.sharp).clip(-1, 1)
    for key in places_in_month(surprises.first, len(scores)):  # many holidays fall on a payday, the 1st
        scores[np.abs(np.bincount(key, tamed)[key]) > _MONTHLY * np.bincount(key)[key]] = np.nan
    # By rank, so that a few spikes which happen to fall on holidays count for little.
    seen = ~np.isnan(scores)
    _, which, ties = np.unique(scores[seen], return_inverse=True, return_counts=True)
    scores[seen] = torch.special.ndtri(torch.from_numpy((ties.cumsum() - ties / 2) / seen.sum())).numpy()[
        which
    ]
    values = surprises.on(listing.days, scores)
    counts, values = ~np.isnan(values) * 1.0, np.nan_to_num(values)

    def in_other_blocks(x: np.ndarray, key: np.ndarray) -> np.ndarray:
        return np.bincount(key, x)[key] - np.bincount(block, x)[block]

    common = in_other_blocks(values, calendar) / (in_other_blocks(counts, calendar) + 1)
    foretold = (in_other_blocks(values, listing.holiday) + 2 * common) / (
        in_other_blocks(counts, listing.holiday) + 2
    )
    codes = _CANDIDATES.split()
    gains = np.bincount(calendar, counts * (values**2 - (values - foretold) ** 2), len(codes))
    return {code.partition("-")[0]: gain for code, gain in zip(codes, gains.tolist(), strict=True)}


@lru_cache(256)
def _offered(codes: tuple[str, ...], years: range) -> tuple[_Listing, int]:
    """The holidays of the places, their number, and after them those of their regions."""
    usual = {
        (code, name): days
        for code in codes
        for name, days in days_by_name(usual_year(code, year) for year in years).items()
    }
    taken = {day for days in usual.values() for day in days}
    regional: dict[tuple[int, ...], tuple[str, str]] = {}  # once for all regions that have the same days
    for region in (region for code in codes for region in regions_of(code)):
        for name, days in days_by_name(listed_year(region, year) for year in years).items():
            regional.setdefault(tuple(day for day in days if day not in taken), (region, name))
    return _listing(usual | {key: list(days) for days, key in regional.items()}, years[-2]), len(usual)


def _as_shown(place: HolidayCalendar, surprises: DailyResiduals) -> HolidayCalendar:
    """With the regions' days that the history shows, and without those of a guess that it does not."""
    listing, usual = _offered(place.codes, surprises.years)
    values = surprises.on(listing.days)
    totals, counts = (
        np.bincount(listing.holiday, x, len(listing.names))
        for x in (np.nan_to_num(values), ~np.isnan(values))
    )
    common = totals[:usual].sum() / (counts[:usual].sum() + 1)
    # Against no effect: the logarithm of the odds of the common one, or of one of its own.
    as_common, as_own = common * (totals - counts * common / 2), totals**2 / (2 * counts + 2) + _OWN_ODDS
    absent = np.flatnonzero((np.maximum(as_common, as_own)[:usual] < _OWN_ODDS) & place.is_guess)
    regional = usual + np.flatnonzero(as_common[usual:] + _REGIONAL_ODDS > 0)
    return place._replace(
        without=frozenset(listing.names[at][1] for at in absent),
        regional=frozenset(listing.names[at] for at in regional),
    )


def _largest_feasts(codes: tuple[str, ...], surprises: DailyResiduals) -> tuple[str, ...]:
    slow = surprises.slow()
    seen, sizes = np.flatnonzero(~np.isnan(slow)), {}
    for name, starts in moving_feasts(codes, surprises.years).items():
        distance = days_from(seen + surprises.first, starts) - FEAST_WEEKS.start
        near = (distance >= 0) & (distance < FEAST_WEEKS.stop - FEAST_WEEKS.start)
        totals, counts = np.bincount(distance[near], slow[seen[near]]), np.bincount(distance[near])
        sizes[name] = (totals**2 / (counts + 1)).sum()
    return tuple(sorted(sorted(sizes, key=lambda name: -sizes[name])[:_MOST_FEASTS]))


def choose_calendar(
    codes: tuple[str, ...] | None, surprises: DailyResiduals | None, table: HolidayCalendar | None = None
) -> HolidayCalendar:
    """For the `codes` that were given, or with None a guess. A series keeps to what its `table` shows,
    unless its own history plainly shows more."""
    place = table or HolidayCalendar(codes or ())
    if surprises is None:
        return place
    if codes is None:
        if (~np.isnan(surprises.sharp)).sum() < YEAR_DAYS / 2:
            return place
        gains = _gains(surprises)
        best = max(gains, key=lambda code: gains[code])
        if gains[best] - max([0, *(gains[code] for code in place.codes)]) < _LEAST_GAIN:
            return place
        place = HolidayCalendar((best,), is_guess=True)
    own = _as_shown(place, surprises)
    if place is table:
        return place._replace(regional=place.regional | own.regional)
    return own._replace(feasts=_largest_feasts(place.codes, surprises))
