"""Public holidays, from the `holidays` package: the codes that name places, and the features."""

import difflib
import importlib
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from .calendar import YEAR_DAYS
from .features import HOLIDAYS, Group, one_hot
from .timeline import Timeline

HOLIDAY = "holiday"  # the group that marks every holiday alike
_MOST_NAMES = 40  # holidays with an effect of their own
_REACH = 8  # days around a step that the features look at


def _package() -> Any:
    try:
        return importlib.import_module("holidays")
    except ImportError as error:
        raise ImportError("holidays= needs the holidays package: pip install holidays") from error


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


@lru_cache(4096)
def _holidays_of_year(code: str, year: int) -> dict[int, str]:
    """Names by day since 1970. A day off in lieu has the name of its holiday."""
    country, region = check_place(code)
    # A fixed language, or the names, and with them the forecast, would follow the user's locale.
    found = _package().country_holidays(country, subdiv=region, years=year, language="en_US")
    return {
        int(np.datetime64(date).view(np.int64)): name.partition(";")[0].partition(" (")[0]
        for date, name in found.items()
    }


def _numbered_holidays(codes: Iterable[str], days: np.ndarray) -> np.ndarray:
    """[T, 2 * _REACH + 1]: the holiday on each day around each step, as a number from 1, or else 0."""
    first, last = int(days[0]) - _REACH, int(days[-1]) + _REACH
    years = np.array([first, last], dtype="datetime64[D]").astype("datetime64[Y]").view(np.int64) + 1970
    found: dict[int, str] = {}
    for code in codes:
        for year in range(max(years[0], 1), min(years[1], 9998) + 1):
            found = _holidays_of_year(code, year) | found
    numbers: dict[str, int] = {}
    by_day = np.zeros(last - first + 1, dtype=np.int64)
    for day in sorted(day for day in found if first <= day <= last):
        by_day[day - first] = numbers.setdefault(found[day], len(numbers) + 1)
    return by_day[days[:, None] - first + np.arange(-_REACH, _REACH + 1)]


def holiday_groups(codes: tuple[str, ...], timeline: Timeline) -> tuple[list[Group], list[Group]]:
    """The plain features, and those that each row scales by the difference that a Sunday makes to it."""
    days = timeline.days
    if days is None or not codes or not (days.up_to_daily or days.weekly):
        return [], []
    around = _numbered_holidays(codes, days.number)
    counts = np.bincount(around[: timeline.length, _REACH if days.up_to_daily else slice(None)].ravel())
    counts[0] = 0
    names = np.sort(np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_NAMES)])
    has_names = timeline.span >= YEAR_DAYS and len(names) > 0
    if days.weekly:  # a stamp may start its week or end it
        before, after = around[:, _REACH - 6 : _REACH + 1], around[:, _REACH + 1 : -1]
        past = before.max(1) > 0
        features = {"holiday weeks": np.stack([past, after.any(1), np.r_[False, past[:-1]]], 1)}
        for name, week in (("named holidays", before), ("coming holidays", after)) if has_names else ():
            features[name] = (week[..., None] == names).any(1)
        return [Group(name, (HOLIDAYS,), columns) for name, columns in features.items()], []

    today = around[:, _REACH] > 0
    eve, morrow, early, late = ((around[:, _REACH + ahead] > 0) & ~today for ahead in (1, -1, 2, -2))
    bridge = eve & (days.weekday == 0) | morrow & (days.weekday == 4)
    long_weekend = (days.weekday > 4) & (eve | morrow | early | late)
    features = {
        HOLIDAY: today[:, None],
        "near holidays": np.stack([eve, morrow, bridge, early, late, long_weekend], 1),
    }
    if has_names:
        features["named holidays"] = one_hot(around[:, _REACH], names)
    plain = [Group(name, (HOLIDAYS,), columns) for name, columns in features.items()]
    return plain, [plain[0], plain[1]._replace(columns=plain[1].columns[:, :3]), *plain[2:]]
