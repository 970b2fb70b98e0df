"""The holidays of a place, from the `holidays` package."""

import difflib
import importlib
import threading
import warnings
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..timeline import SATURDAY, SUNDAY, YEAR, year_of
from .terms import easter

_MOST_REGIONS = 2 / 3  # a holiday of so many counts as one of their country
_FILTERS = threading.Lock()  # of warnings, which all threads share
_YEARS = 2, 9997  # within those of Python's dates
_FEAST_GAP = 20  # days, within which holidays of one name are one feast
_LEAST_MOVE, _MOST_MOVE = 8, 35  # days from year to year; "the first Monday" moves by less


def _package() -> Any:
    try:
        return importlib.import_module("holidays")
    except ImportError as error:
        raise ImportError(
            "Dated series need the holidays package: pip install holidays, or set holidays=False."
        ) from error


def _near_matches(code: str) -> str:
    names: dict[str, str] = {}
    for module, (_, short, long, *_) in importlib.import_module("holidays.registry").COUNTRIES.items():
        name = module.replace("_", " ").title()
        names |= dict.fromkeys((short, long, name.upper()), f"{short} ({name})")
    close = difflib.get_close_matches(code.upper(), names, n=8, cutoff=0.5)
    return ", ".join(list(dict.fromkeys(names[name] for name in close))[:5]) or "US (United States)"


@lru_cache(1024)
def check_place(code: str) -> tuple[str, str | None]:
    """The country and the region of a code such as "US" or "DE-BY"."""
    country, _, region = code.strip().partition("-")
    try:
        regions = _package().country_holidays(country.upper()).subdivisions if country.isalpha() else None
    except NotImplementedError:
        regions = None
    if regions is None:
        raise ValueError(
            f"Unknown country {country!r} in holidays=: give an ISO code. "
            f"Near matches: {_near_matches(country)}."
        )
    by_code = {name.upper(): name for name in regions}
    if region and region.upper() not in by_code:
        close = difflib.get_close_matches(region.upper(), by_code, n=8, cutoff=0.3) or list(by_code)[:20]
        hint = "Near matches: " + ", ".join(f"{country.upper()}-{by_code[name]}" for name in close)
        raise ValueError(
            f"Unknown region {code!r} in holidays=. {hint if close else f'{country.upper()} has no regions'}."
        )
    return country.upper(), by_code.get(region.upper())


class Year(NamedTuple):
    names: dict[int, str]  # by day since 1970. A day off in lieu has the name of its holiday
    worked: frozenset[int]  # the weekend days that are working days
    weekend: tuple[int, ...]


def _day(date: Any) -> int:
    return int(np.datetime64(date).view(np.int64))


@lru_cache(1 << 14)
def listed_year(code: str, year: int) -> Year:
    country, region = check_place(code)
    # Calendars warn of the years that they lack, and most are only tried.
    with _FILTERS, warnings.catch_warnings(action="ignore"):
        # A fixed language, or the names, and with them the forecast, would follow the user's locale.
        found = _package().country_holidays(country, subdiv=region, years=year, language="en_US")
    names = {_day(date): name.partition(";")[0].partition(" (")[0] for date, name in found.items()}
    return Year(names, frozenset(map(_day, found.weekend_workdays)), tuple(sorted(found.weekend)))


@lru_cache(1024)
def regions_of(code: str) -> tuple[str, ...]:
    """None, if the code names a region itself."""
    country, region = check_place(code)
    return (
        ()
        if region
        else tuple(f"{country}-{own}" for own in _package().country_holidays(country).subdivisions)
    )


@lru_cache(4096)
def usual_year(code: str, year: int) -> Year:
    """With the days that most of a country's regions have, such as Easter Monday in Britain."""
    listed, regional = listed_year(code, year), [listed_year(own, year).names for own in regions_of(code)]
    counts = Counter(day for names in regional for day in names)
    common = {
        d: n for names in regional for d, n in names.items() if counts[d] >= _MOST_REGIONS * len(regional)
    }
    return listed._replace(names=common | listed.names)


@lru_cache(1024)
def years_around(first: int, last: int) -> range:
    """The years of these days, and one more on each side."""
    start, end = np.clip([year_of(first), year_of(last)], *_YEARS).tolist()
    return range(start - 1, end + 2)


def days_by_name(years: Iterable[Year]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for year in years:
        for day, name in sorted(year.names.items()):
            found.setdefault(name, []).append(day)
    return found


@lru_cache(256)
def moving_feasts(codes: tuple[str, ...], years: range) -> dict[str, np.ndarray]:
    """The first day of each feast that moves through the year, once for those that follow each other."""
    feasts: dict[str, np.ndarray] = {}
    western = easter(np.array(years))
    for code in codes:
        by_name = days_by_name(listed_year(code, year) for year in years)
        for name in sorted(by_name, key=lambda name: -len(by_name[name])):
            days = np.array(by_name[name])
            starts = days[np.r_[True, np.diff(days) > _FEAST_GAP]]
            if len(starts) < 2 or not _LEAST_MOVE <= np.abs(np.diff(starts) - YEAR).max() <= _MOST_MOVE:
                continue
            lags = days_from(starts, western)
            if np.ptp(lags) == 0 and lags[0] > _FEAST_GAP:  # single days, which the calendar has anyway
                continue
            if all(np.abs(days_from(starts, other)).max() > _FEAST_GAP / 2 for other in feasts.values()):
                feasts[name] = starts
    return feasts


def days_from(days: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """How long after the nearest of the sorted `starts` each of `days` is."""
    return days - starts[np.searchsorted((starts[1:] + starts[:-1]) / 2, days)]


class HolidayCalendar(NamedTuple):
    """The holidays that a series follows."""

    codes: tuple[str, ...] = ()
    is_guess: bool = False
    without: frozenset[str] = frozenset()  # holidays of a guess that the history does not bear out
    regional: frozenset[tuple[str, str]] = frozenset()  # regions' codes and holidays that it does show
    feasts: tuple[str, ...] | None = None  # the moving ones whose weeks get a curve; None is all

    @lru_cache(256)  # noqa: B019
    def names(self, years: range) -> dict[int, str]:
        """By day since 1970."""
        found: dict[int, str] = {}
        for year in years:
            for code, name in sorted(self.regional):
                found |= {day: own for day, own in listed_year(code, year).names.items() if own == name}
            for code in self.codes[::-1]:
                found |= {
                    d: own for d, own in usual_year(code, year).names.items() if own not in self.without
                }
        return found

    def worked(self, years: range) -> list[int]:
        return sorted(
            {day for code in self.codes for year in years for day in listed_year(code, year).worked}
        )

    def weekend(self, day: int) -> tuple[int, ...]:
        """The weekdays of rest at that time. A holiday is taken to be like the last of them."""
        year = years_around(day, day)[1]
        return listed_year(self.codes[0], year).weekend if self.codes else (SATURDAY, SUNDAY)
