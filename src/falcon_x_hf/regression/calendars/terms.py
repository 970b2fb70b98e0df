"""What the dates alone say: the time of the year and of the month, Christmas and Easter."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..terms import CALENDAR, Term, harmonics, one_hot, tents
from ..timeline import SATURDAY, YEAR, YEAR_DAYS, Days, Timeline, weekday_of

_MONTH_DAYS = 120  # of history, from which the month shows
_ECHO_DAYS = 400  # a year, and enough of the next to see whether days repeat
_TRADING_MONTHS = 48
# A cycle is taken to be smooth until it shows more: the orders of its harmonics, and their weight.
_YEARLY = {
    "year": (range(1, 3), 1.0),
    "year, finely": (range(3, 7), 0.1),
    "year, finest": (range(7, 15), 0.02),
}
_TREND_WEIGHT = 30.0
# In days from the feast. Those of Easter: Maundy Thursday to Monday, Ascension and the day after, Whitsun,
# and Corpus Christi.
_EASTER_FEASTS, _EASTER_SEASON = (-3, -2, -1, 0, 1, 39, 40, 49, 50, 60), range(-8, 9, 4)
_CHRISTMAS_DAYS, _CHRISTMAS_SEASON = range(-3, 10), range(-12, 17, 4)
_CHRISTMAS_OFF, _EASTER_OFF = (range(-1, 8), (0, 1, 7)), ((-2, 1), (39, 50))
_FEAST_WEEKS = range(-2, 3)


class _Parts(NamedTuple):
    month: np.ndarray  # January is 0
    day: np.ndarray  # the first of the month is 0
    month_length: np.ndarray
    from_christmas: np.ndarray  # days from the nearest
    from_easter: np.ndarray  # days from that of the same year


def _first_day(periods: np.ndarray) -> np.ndarray:
    return periods.astype("datetime64[D]").view(np.int64)


def easter(years: np.ndarray) -> np.ndarray:
    """Western Easter Sunday in days since 1970, by Gauss's rule with Lichtenberg's correction."""
    century, golden = years // 100, years % 19
    leaps = (3 * century + 3) // 4
    moon = (19 * golden + 15 + leaps - (8 * century + 13) // 25) % 30
    march = _first_day((years - 1970).astype("datetime64[Y]").astype("datetime64[M]") + 2)
    full_moon = march + 20 + moon - (moon + golden // 11) // 29
    return full_moon + 7 - (full_moon + 4) % 7


def _parts(number: np.ndarray) -> _Parts:
    # Worked out once for each day, since steps within a day repeat it.
    days, index = np.unique(number, return_inverse=True)
    months = days.view("datetime64[D]").astype("datetime64[M]")
    year, month = np.divmod(months.view(np.int64), 12)
    years = np.arange(year[0], year[-1] + 2)
    new_years = _first_day(years.view("datetime64[Y]"))
    first = _first_day(months)
    parts = (
        month,
        days - first,
        _first_day(months + 1) - first,
        days - new_years[year - year[0] + (month > 5)] + 7,
        days - easter(years + 1970)[year - year[0]],
    )
    return _Parts(*(part[index] for part in parts))


def _feast_days(parts: _Parts) -> dict[str, np.ndarray]:
    return {
        "christmas": one_hot(parts.from_christmas, _CHRISTMAS_DAYS),
        "christmas season": tents(parts.from_christmas, _CHRISTMAS_SEASON),
        "easter": one_hot(parts.from_easter, _EASTER_FEASTS),
        "easter season": tents(parts.from_easter, _EASTER_SEASON),
    }


def days_off(days: Days, rest_day: int) -> Term:
    """Those around Christmas and Easter, which may be as the week's day of rest is."""
    parts = _parts(days.number)
    kinds = [np.isin(parts.from_christmas, own) for own in _CHRISTMAS_OFF]
    kinds += [np.isin(parts.from_easter, own) for own in _EASTER_OFF]
    return Term("days off", (CALENDAR,), np.stack(kinds, 1), like=rest_day)


def matching_days(timeline: Timeline) -> dict[str, np.ndarray]:
    """By rule, a number [T] that the matching days of all years share."""
    days = timeline.days
    if days is None or timeline.span < _ECHO_DAYS or days.within_day or not (days.up_to_daily or days.weekly):
        return {}
    if days.weekly:
        return {"52 weeks": days.number // 7 % 52}
    parts = _parts(days.number)
    weekday_of_month = (parts.month * 7 + days.weekday) * 6
    return {
        "date": parts.month * 31 + parts.day,
        "nth weekday": weekday_of_month + parts.day // 7,
        "last weekday": weekday_of_month + (parts.month_length - 1 - parts.day) // 7,
        "52 weeks": days.number % (52 * 7),
    }


def _month_features(days: Days, parts: _Parts) -> dict[str, np.ndarray]:
    """Paydays and closings of accounts."""
    position = parts.day / parts.month_length
    features = {"month": harmonics(position, (1, 2))}
    if days.up_to_daily:
        dates = days.number.view("datetime64[D]")
        worked = np.busday_count(dates - parts.day, dates)
        left = np.busday_count(dates, dates - parts.day + parts.month_length)
        edges = (
            np.hstack([one_hot(worked, range(3)), one_hot(left, (1, 2))]) & (days.weekday < SATURDAY)[:, None]
        )
        last = (parts.day == parts.month_length - 1)[:, None]
        features["month, finely"] = harmonics(position, range(3, 7))
        features["month's edges"] = np.hstack([edges, one_hot(parts.day, (0, 14)), last])
    return features


@lru_cache(32)
def places_in_month(first: int, count: int) -> list[np.ndarray]:
    """For consecutive days, a number that those of all months share, by each rule that paydays follow."""
    number = np.arange(first, first + count)
    parts, dates, weekday = _parts(number), number.view("datetime64[D]"), weekday_of(number)
    starts, works = dates - parts.day, weekday < SATURDAY
    worked, left = np.busday_count(starts, dates), np.busday_count(dates, starts + parts.month_length)
    by_date = [parts.day, parts.month_length - parts.day, parts.day // 7 * 7 + weekday]
    return [*by_date, (worked + 1) * works, left * works]


def _trading_days(days: Days, parts: _Parts) -> dict[str, np.ndarray]:
    """For monthly steps: the weekdays that come five times, and the month's share of the week of Easter."""
    first_weekday = (days.weekday - parts.day)[:, None]
    fifth = (np.arange(7) - first_weekday) % 7 < parts.month_length[:, None] - 28
    sunday = parts.day - parts.from_easter
    easter_days = np.minimum(sunday + 2, parts.month_length) - np.maximum(sunday - 6, 0)
    return {
        "working days": (fifth[:, :5].sum(1) - 2.5 * fifth[:, 5:].sum(1))[:, None] / 3,
        "weekdays": fifth,
        "easter": easter_days.clip(0, 8)[:, None] / 8,
    }


def calendar_terms(timeline: Timeline, rest_day: int) -> list[Term]:
    """Those that the history is long enough to estimate. Steps within a day get theirs by the day."""
    days = timeline.days
    if days is None or timeline.span < _MONTH_DAYS or days.within_day:
        return []
    if days.step > 7:
        is_long = days.months == 1 and timeline.length >= _TRADING_MONTHS
        features = _trading_days(days, _parts(days.number)) if is_long else {}
        return [Term(name, (CALENDAR,), columns) for name, columns in features.items()]
    parts, features = _parts(days.number), {}
    terms = [Term(name, (CALENDAR,), x, cycle="month") for name, x in _month_features(days, parts).items()]
    if timeline.span < YEAR_DAYS:
        return terms
    turns = days.number % YEAR / YEAR
    terms += [
        Term(name, (CALENDAR,), harmonics(turns, orders), weight, cycle="year")
        for name, (orders, weight) in _YEARLY.items()
    ]
    # Without a trend to compete with, the year would explain any growth that bends.
    age = 2 * (days.number - days.number[0]) / timeline.span - 1
    terms.append(Term("trend", (), np.stack([age, age**2], 1), _TREND_WEIGHT))
    if days.up_to_daily:
        features = _feast_days(parts)
        terms.append(days_off(days, rest_day))
    elif days.weekly:
        features["christmas"] = one_hot(parts.from_christmas // 7, _FEAST_WEEKS)
        features["easter"] = one_hot(parts.from_easter // 7, _FEAST_WEEKS)
    return terms + [Term(name, (CALENDAR,), columns) for name, columns in features.items()]
