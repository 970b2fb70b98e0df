"""What the dates alone say: the time of the year and of the month, Christmas and Easter."""

from typing import NamedTuple

import numpy as np

from .features import CALENDAR, Group, harmonics, one_hot
from .timeline import Days, Timeline

YEAR_DAYS = 360  # of history, from which the year shows
_MONTH_DAYS = 120
LONG_CYCLES = ("year", "month")  # the names of their groups start so
_YEARLY_ORDERS = {"year": range(1, 3), "year, finely": range(3, 7), "year, finest": range(7, 15)}
_WEIGHTS = {"year, finely": 0.1, "year, finest": 0.02}  # a cycle is taken to be smooth until it shows more
# Maundy Thursday to Easter Monday, Ascension and the day after, Whitsun, and Corpus Christi.
_EASTER_FEASTS = (-3, -2, -1, 0, 1, 39, 40, 49, 50, 60)


class CalendarTerms(NamedTuple):
    groups: list[Group]
    like_sunday: list[Group]  # days that may be as a Sunday is; each row scales them by its own week
    matches: dict[str, np.ndarray]  # by rule, a number [T] that the matching days of all years share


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


def _tents(distance: np.ndarray, first: int, last: int) -> np.ndarray:
    """A smooth curve over the days around a feast, with a knot every four."""
    return np.maximum(1 - np.abs(distance[:, None] - np.arange(first, last + 1, 4)) / 4, 0)


def _feast_days(parts: _Parts) -> dict[str, np.ndarray]:
    return {
        "christmas": one_hot(parts.from_christmas, range(-3, 10)),
        "christmas season": _tents(parts.from_christmas, -12, 16),
        "easter": one_hot(parts.from_easter, _EASTER_FEASTS),
        "easter season": _tents(parts.from_easter, -8, 8),
    }


def _days_off(parts: _Parts) -> np.ndarray:
    christmas, easter = parts.from_christmas, parts.from_easter
    kinds = [np.abs(christmas - 3) <= 4, np.isin(christmas, (0, 1, 7))]
    return np.stack([*kinds, np.isin(easter, (-2, 1)), np.isin(easter, (39, 50))], 1)


def _matching_days(days: Days, parts: _Parts) -> dict[str, np.ndarray]:
    weekday_of_month = (parts.month * 7 + days.weekday) * 6
    return {
        "date": parts.month * 31 + parts.day,
        "nth weekday": weekday_of_month + parts.day // 7,
        "last weekday": weekday_of_month + (parts.month_length - 1 - parts.day) // 7,
        "52 weeks": days.number % 364,
    }


def _month_features(days: Days, parts: _Parts) -> dict[str, np.ndarray]:
    """Paydays and closings of accounts."""
    position = parts.day / parts.month_length
    features = {"month": harmonics(position, (1, 2))}
    if days.up_to_daily:
        dates = days.number.view("datetime64[D]")
        worked = np.busday_count(dates - parts.day, dates)
        left = np.busday_count(dates, dates - parts.day + parts.month_length)
        edges = np.hstack([one_hot(worked, range(3)), one_hot(left, (1, 2))]) & (days.weekday < 5)[:, None]
        last = (parts.day == parts.month_length - 1)[:, None]
        features["month, finely"] = harmonics(position, range(3, 7))
        features["month's edges"] = np.hstack([edges, one_hot(parts.day, (0, 14)), last])
    return features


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


def read_calendar(timeline: Timeline) -> CalendarTerms:
    """The features that the history is long enough to estimate."""
    days = timeline.days
    if days is None or timeline.span < _MONTH_DAYS or not (days.step < 7.1 or days.monthly):
        return CalendarTerms([], [], {})
    if days.within_day and timeline.span < YEAR_DAYS:  # a few months of hours fit their weather
        return CalendarTerms([], [], {})
    parts, like_sunday, matches = _parts(days.number), [], {}
    if days.monthly:
        features = _trading_days(days, parts) if timeline.length >= 48 else {}
    else:
        features = _month_features(days, parts)
    if timeline.span >= YEAR_DAYS and not days.monthly:
        turns = days.number % 365.2425 / 365.2425
        features |= {name: harmonics(turns, orders) for name, orders in _YEARLY_ORDERS.items()}
        if days.up_to_daily:
            features |= _feast_days(parts)
            like_sunday = [Group("days off", (CALENDAR,), _days_off(parts))]
            matches = _matching_days(days, parts)
        elif days.weekly:
            features["christmas"] = one_hot(parts.from_christmas // 7, range(-2, 3))
            features["easter"] = one_hot(parts.from_easter // 7, range(-2, 3))
            matches = {"52 weeks": days.number // 7 % 52}
    matches = {
        rule: np.unique(key * days.slots + days.slot, return_inverse=True)[1] for rule, key in matches.items()
    }
    return CalendarTerms(
        [Group(name, (CALENDAR,), x, _WEIGHTS.get(name, 1.0)) for name, x in features.items()],
        like_sunday,
        matches,
    )
