"""The terms of public holidays, working weekends and the weeks around feasts that move."""

from collections import Counter

import numpy as np

from ..terms import HOLIDAYS, Term, one_hot, tents
from ..timeline import FEWEST_CYCLES, WEDNESDAY, YEAR, YEAR_DAYS, Days, Timeline, weekday_of
from .holiday_calendar import HolidayCalendar, days_from, moving_feasts, years_around

_MOST_NAMES = 40  # holidays with an effect of their own
_LIKENESS = 0.75  # before any data: of a holiday to the day of rest, and of a working weekend to midweek
_FEAST_DAYS, FEAST_WEEKS = range(-8, 13, 2), range(-28, 22, 7)  # the knots of a feast's two curves
_FAST = range(-29, 0)  # Ramadan, in days from the feast that ends it
_FEAST_SPANS = (_FAST, range(-10, 0), range(0, 10))  # whose share a month holds
_FEAST_WEIGHT = 0.3


def _numbered(place: HolidayCalendar, days: np.ndarray, offsets: range) -> tuple[np.ndarray, list[str]]:
    """[T, offsets]: the holiday on the days around each step, as its place in the list of names, or -1."""
    first, last = int(days[0]) + offsets[0], int(days[-1]) + offsets[-1]
    found = {
        day: name for day, name in place.names(years_around(first, last)).items() if first <= day <= last
    }
    names = sorted(set(found.values()))
    by_day = np.full(last - first + 1, -1)
    by_day[np.array(list(found), dtype=np.int64) - first] = [names.index(name) for name in found.values()]
    return by_day[days[:, None] - first + np.array(offsets)], names


def names_of_steps(place: HolidayCalendar, timeline: Timeline) -> list[str | None]:
    """[H]: the holiday on each coming step, if steps are days or shorter."""
    if timeline.days is None or not timeline.days.up_to_daily:
        return [None] * (timeline.total - timeline.length)
    around, names = _numbered(place, timeline.days.number[timeline.length :], range(1))
    return [names[number] if number >= 0 else None for number in around[:, 0].tolist()]


def _by_name(title: str, around: np.ndarray, names: list[str], timeline: Timeline) -> list[Term]:
    """A column for each holiday that the history has in `around` [T, N], once it has had a year of them."""
    counts = Counter(around[: timeline.length][around[: timeline.length] >= 0].tolist())
    if timeline.span < YEAR_DAYS or not counts:
        return []
    common = sorted(number for number, _ in counts.most_common(_MOST_NAMES))
    columns = np.any([one_hot(day, common) for day in around.T], 0)
    return [Term(title, (HOLIDAYS,), columns, labels=tuple(names[number] for number in common))]


def _of_weeks(place: HolidayCalendar, timeline: Timeline, days: Days) -> list[Term]:
    around, names = _numbered(place, days.number, range(-6, 8))
    before, after = np.split(around, 2, axis=1)  # a stamp may start its week or end it
    past, coming = before.max(1) >= 0, after.max(1) >= 0
    return [
        Term("holiday weeks", (HOLIDAYS,), np.stack([past, coming, np.r_[False, past[:-1]]], 1)),
        *_by_name("named holidays", before, names, timeline),
        *_by_name("coming holidays", after, names, timeline),
    ]


def _of_days(place: HolidayCalendar, timeline: Timeline, days: Days, expected: float) -> list[Term]:
    around, names = _numbered(place, days.number, range(-2, 3))
    weekend = place.weekend(days.number[timeline.length - 1])
    late, morrow, today, eve, early = (around >= 0).T
    late, morrow, eve, early = (near & ~today for near in (late, morrow, eve, early))
    after_rest, rests, before_rest = (
        np.isin(weekday_of(days.number + ahead), weekend) for ahead in (-1, 0, 1)
    )
    bridge = (eve & after_rest | morrow & before_rest) & ~rests
    near = np.stack([eve, morrow, bridge, early, late, rests & (eve | morrow | early | late)], 1)
    terms = [Term("holiday", (HOLIDAYS,), today[:, None]), Term("near holidays", (HOLIDAYS,), near)]
    terms += _by_name("named holidays", around[:, 2:3], names, timeline)
    as_rest = [terms[0]._replace(expected=expected), terms[1]._replace(columns=near[:, :3]), *terms[2:]]
    terms += [term._replace(name=f"{term.name}, as rest", like=weekend[-1]) for term in as_rest]
    if (worked := np.isin(days.number, place.worked(years_around(*days.number[[0, -1]])))[:, None]).any():
        terms.append(Term("working weekends", (HOLIDAYS,), worked))
        terms.append(Term("weekends, as midweek", (HOLIDAYS,), worked, expected=expected, like=WEDNESDAY))
    return terms


def _of_feast(name: str, starts: np.ndarray, days: Days) -> list[Term]:
    if days.months:
        months = days.number.view("datetime64[D]").astype("datetime64[M]").view(np.int64)
        spans = [(starts[:, None] + np.array(span)).view("datetime64[D]") for span in _FEAST_SPANS]
        held = [one_hot(months, span.astype("datetime64[M]").view(np.int64).ravel()) for span in spans]
        columns = np.stack([own.sum(1) / len(span) for own, span in zip(held, _FEAST_SPANS, strict=True)], 1)
        return [Term(f"months of {name}", (HOLIDAYS,), columns, cycle=name)]
    distance = days_from(days.number, starts)
    features = {f"weeks around {name}": tents(distance, FEAST_WEEKS)}
    if days.up_to_daily:
        features[f"days around {name}"] = tents(distance, _FEAST_DAYS)
    if np.diff(starts).max() < YEAR:  # always earlier, as in the Islamic year
        features[f"month before {name}"] = np.isin(distance, _FAST)[:, None]
    return [Term(title, (HOLIDAYS,), columns, _FEAST_WEIGHT) for title, columns in features.items()]


def holiday_terms(place: HolidayCalendar, timeline: Timeline) -> list[Term]:
    days = timeline.days
    if days is None or not place.codes or not (days.up_to_daily or days.weekly or days.months == 1):
        return []
    terms = []
    if days.weekly:
        terms = _of_weeks(place, timeline, days)
    elif days.up_to_daily:
        terms = _of_days(place, timeline, days, 0.0 if place.is_guess else _LIKENESS)
    if timeline.span >= YEAR_DAYS * (FEWEST_CYCLES if days.months else 1) and not days.within_day:
        for name, starts in moving_feasts(place.codes, years_around(*days.number[[0, -1]])).items():
            terms += _of_feast(name, starts, days) if place.feasts is None or name in place.feasts else []
    return terms
