"""Regressors for public holidays, working weekends and the weeks around feasts that move."""

from collections import Counter

import numpy as np

from ..terms import HOLIDAYS, Term, linear_splines, one_hot
from ..timeline import FEWEST_CYCLES, WEDNESDAY, YEAR, YEAR_DAYS, Days, Timeline, weekday_of
from .holiday_calendar import HolidayCalendar, days_from, moving_feasts, years_around

_MAX_NAMED = 40  # the most holidays with an effect of their own
_PRIOR_LIKENESS = 0.75  # before any data: of a holiday to the day of rest, and of a worked weekend to midweek
_FEAST_PRIOR_SCALE = 0.3  # for the curves around a moving feast
# The rest are offsets in days from the start of a moving feast.
FEAST_WEEK_KNOTS = range(-28, 22, 7)  # the knots of its slow curve
_FEAST_DAY_KNOTS = range(-8, 13, 2)  # the knots of its quick curve
_RAMADAN = range(-29, 0)  # the fast that the feast ends
_FEAST_SPANS = (_RAMADAN, range(-10, 0), range(0, 10))  # a monthly step has its share of each as a regressor


def holiday_terms(calendar: HolidayCalendar, timeline: Timeline) -> list[Term]:
    """The terms of the `calendar`, for steps up to a day, of a week or of a month. Other steps get none."""
    days = timeline.days
    if days is None or not calendar.codes or not (days.up_to_daily or days.weekly or days.months == 1):
        return []
    terms = []
    if days.weekly:
        terms = _weekly_terms(calendar, timeline, days)
    elif days.up_to_daily:
        terms = _daily_terms(calendar, timeline, days)
    years_needed = FEWEST_CYCLES if days.months else 1
    if timeline.span >= YEAR_DAYS * years_needed and not days.within_day:
        years = years_around(days.number[0], days.number[-1])
        for name, starts in moving_feasts(calendar.codes, years).items():
            if calendar.feasts is None or name in calendar.feasts:
                terms += _feast_terms(name, starts, days)
    return terms


def names_of_steps(calendar: HolidayCalendar, timeline: Timeline) -> list[str | None]:
    """The name of the holiday on each step of the horizon, or None. Steps longer than a day have none."""
    if timeline.days is None or not timeline.days.up_to_daily:
        return [None] * timeline.horizon
    holidays, names = _holidays_around(calendar, timeline.days.number[timeline.length :], range(1))
    return [names[index] if index >= 0 else None for index in holidays[:, 0].tolist()]


def _holidays_around(
    calendar: HolidayCalendar, days: np.ndarray, offsets: range
) -> tuple[np.ndarray, list[str]]:
    """The holiday [days, offsets] at each offset from each day, as an index or -1, and the names indexed."""
    first = int(days[0]) + offsets[0]
    last = int(days[-1]) + offsets[-1]
    listed = calendar.names(years_around(first, last))
    within = {day: name for day, name in listed.items() if first <= day <= last}
    names = sorted(set(within.values()))
    by_day = np.full(last - first + 1, -1)
    by_day[np.array(list(within), dtype=np.int64) - first] = [names.index(name) for name in within.values()]
    return by_day[days[:, None] - first + np.array(offsets)], names


def _named_terms(title: str, holidays: np.ndarray, names: list[str], timeline: Timeline) -> list[Term]:
    """A term with a column for each of the `holidays` [steps + horizon, offsets] in a history of a year."""
    past = holidays[: timeline.length]
    counts = Counter(past[past >= 0].tolist())
    if timeline.span < YEAR_DAYS or not counts:
        return []
    commonest = sorted(index for index, _ in counts.most_common(_MAX_NAMED))
    columns = np.any([one_hot(at_offset, commonest) for at_offset in holidays.T], 0)
    return [Term(title, (HOLIDAYS,), columns, labels=tuple(names[index] for index in commonest))]


def _weekly_terms(calendar: HolidayCalendar, timeline: Timeline, days: Days) -> list[Term]:
    holidays, names = _holidays_around(calendar, days.number, range(-6, 8))
    week_before, week_after = np.split(holidays, 2, axis=1)  # a stamp may end its week or start it
    just_past = week_before.max(1) >= 0
    coming = week_after.max(1) >= 0
    a_week_ago = np.r_[False, just_past[:-1]]
    return [
        Term("holiday weeks", (HOLIDAYS,), np.stack([just_past, coming, a_week_ago], 1)),
        *_named_terms("named holidays", week_before, names, timeline),
        *_named_terms("coming holidays", week_after, names, timeline),
    ]


def _days_near_holidays(is_holiday: np.ndarray, days: Days, weekend: tuple[int, ...]) -> np.ndarray:
    """Indicators of the eve, the day after, a bridge day, two days before, two after, and a long weekend.

    `is_holiday` [steps, 5] says which of the days from two before a step to two after it are holidays.
    """
    two_days_after, day_after, _, eve, two_days_before = (is_holiday & ~is_holiday[:, 2:3]).T
    is_weekend = np.isin(days.weekday, weekend)
    follows_weekend = np.isin(weekday_of(days.number - 1), weekend)
    precedes_weekend = np.isin(weekday_of(days.number + 1), weekend)
    bridge = ((eve & follows_weekend) | (day_after & precedes_weekend)) & ~is_weekend
    long_weekend = is_weekend & (eve | day_after | two_days_before | two_days_after)
    return np.stack([eve, day_after, bridge, two_days_before, two_days_after, long_weekend], 1)


def _daily_terms(calendar: HolidayCalendar, timeline: Timeline, days: Days) -> list[Term]:
    holidays, names = _holidays_around(calendar, days.number, range(-2, 3))
    today = holidays[:, 2:3]
    weekend = calendar.weekend(days.number[timeline.length - 1])
    holiday = Term("holiday", (HOLIDAYS,), today >= 0)
    near = Term("near holidays", (HOLIDAYS,), _days_near_holidays(holidays >= 0, days, weekend))
    named = _named_terms("named holidays", today, names, timeline)
    terms = [holiday, near, *named]

    # Each effect comes a second time, as a share of the difference that the day of rest makes.
    likeness = 0.0 if calendar.is_guess else _PRIOR_LIKENESS
    for term in (holiday._replace(prior_mean=likeness), near._replace(columns=near.columns[:, :3]), *named):
        terms.append(term._replace(name=f"{term.name}, as rest", like_weekday=weekend[-1]))

    is_worked = np.isin(days.number, calendar.worked(years_around(days.number[0], days.number[-1])))
    if is_worked.any():
        worked = Term("working weekends", (HOLIDAYS,), is_worked[:, None])
        as_midweek = worked._replace(name="weekends, as midweek", prior_mean=likeness, like_weekday=WEDNESDAY)
        terms += [worked, as_midweek]
    return terms


def _month_numbers(days: np.ndarray) -> np.ndarray:
    return days.view("datetime64[D]").astype("datetime64[M]").view(np.int64)


def _feast_terms(name: str, starts: np.ndarray, days: Days) -> list[Term]:
    """The terms of one moving feast, which begins on the days `starts`."""
    if days.months:
        months = _month_numbers(days.number)
        shares = []
        for span in _FEAST_SPANS:
            months_of_span = _month_numbers(starts[:, None] + np.array(span)).ravel()
            shares.append(one_hot(months, months_of_span).sum(1) / len(span))
        return [Term(f"months of {name}", (HOLIDAYS,), np.stack(shares, 1), long_cycle=name)]
    distance = days_from(days.number, starts)
    features = {f"weeks around {name}": linear_splines(distance, FEAST_WEEK_KNOTS)}
    if days.up_to_daily:
        features[f"days around {name}"] = linear_splines(distance, _FEAST_DAY_KNOTS)
    if np.diff(starts).max() < YEAR:  # earlier every year, as in the Islamic calendar
        features[f"month before {name}"] = np.isin(distance, _RAMADAN)[:, None]
    return [Term(title, (HOLIDAYS,), columns, _FEAST_PRIOR_SCALE) for title, columns in features.items()]
