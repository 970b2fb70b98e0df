"""Dates as people spell them. Each spelling is rewritten to ISO 8601, which pandas then parses."""

from __future__ import annotations

import datetime
import re

import numpy as np

from ...common.notes import note
from ...common.questions import AmbiguousInput
from ..pandas_import import pd
from .month_names import ENGLISH, month_numbers

ORDERS = ("dmy", "mdy", "ymd")
_CDC_WEEKS = "cdc"  # as ISO 8601 numbers them, but from Sunday, so that other years have a 53rd

_LONGEST = 80  # no date is longer, and the patterns below need not be quick on what is
_NAME = rf"(?P<name>{'|'.join(ENGLISH)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
_TIME = r"(?:(?:T|_|,? |,? at )(?P<time>\d\d?[:.]\d\d.*|\d\d? ?[ap]m))?"
_SPELLINGS = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?{pattern}", re.IGNORECASE)
    for pattern in (
        rf"(?P<y>\d{{4}})[-/.年년] ?(?P<m>\d\d?)[-/.月월] ?(?P<d>\d\d?)[.日일]?{_TIME}",
        rf"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)[-/.] ?(?P<c>\d{{4}}|\d\d)\.?{_TIME}",
        r"(?P<y>\d{4})(?:[-/.年]|년 ?|[- ]?M)(?P<m>\d\d?)[月월]?",
        r"(?P<m>\d\d?)[-/.](?P<y>\d{4})",
        r"(?P<y>\d{4})[-/ ]?[QTK](?P<q>[1-4])",
        r"[QT](?P<q>[1-4])[-/ ]?(?P<y>\d{4})",
        rf"(?P<q>[1-4])Q[-/ ]?{_YEAR}",
        r"(?P<y>\d{4})[- ]?W(?P<w>\d\d?)",
        rf"{_NAME}[-/ ,']*{_YEAR}",
        rf"(?P<y>\d{{4}})\.?[-/ ]{_NAME}(?:[-/ ]{_DAY}{_TIME})?",
        rf"{_DAY}[-/ ]?{_NAME}[-/ ,]*{_YEAR}{_TIME}",
        rf"{_NAME}[-/ ]{_DAY}[-/ ,]+{_YEAR}{_TIME}",
    )
]
# A word before or after a year, with or without a day: "3. März 2023", "enero de 2023", "2023. január".
_WORDED = re.compile(
    r"(?P<before>\d{4}\.?[-/ ]|\d\d?(?:\.|er|º)?[-/ ]?(?:de )?)?(?P<word>[^\W\d_]{3,12})\.?"
    r"(?P<after>(?: del?)?[-/ ]\d.*)?"
)
_FOREIGN_PARTICLES = re.compile(r"er|º|del? ?|\s*[\u0433\u0440r]\.$")  # as in "1er" and "enero de 2023"
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d.*)?|\d{8}T\d{4}.*")
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.](\d\d))?(?:[:.](\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"(?:(Z|UTC|GMT)? ?([-+]\d\d(?::?\d\d)?)?)",
    re.IGNORECASE,
)
_SPAN = re.compile(r"(.{8,}?) (?:-|\u2013|to) \d.{7,}")
CLOCK_SPAN = re.compile(r"(\d\d?:\d\d) ?(?:-|\u2013|to) ?\d\d?:\d\d")
_PLAIN_TIME = re.compile(r"([01]?\d|2[0-4]):([0-5]\d)(?::([0-5]\d))?")
_OFFSET = r"(?<=\d\d)(?:Z|[-+]\d\d(?::?\d\d)?)$"


def looks_like_date(text: str, any_language: bool = True) -> bool:
    """Whether a text is spelled as a date, valid or not. Only with `any_language` do foreign months count."""
    text = _start(text)
    if len(text) > _LONGEST or not re.search(r"\d\d", text):
        return False
    if _ISO.fullmatch(text) or _fields(text):
        return True
    return bool(any_language and _WORDED.fullmatch(text) and _fields(_in_english([text])[0]))


def looks_like_clock(text: str) -> bool:
    """Whether a text is a time of day, or a span of two."""
    text = text.strip()
    return (
        ":" in text and len(text) <= _LONGEST and bool(_CLOCK.fullmatch(text) or CLOCK_SPAN.fullmatch(text))
    )


def period_lengths(texts: list[str]) -> list[int]:
    """The months that each text spans: 12 for a year, 3 for a quarter, 1 for a month, and otherwise 0."""

    def length(text: str) -> int:
        fields = _fields(text)
        if not fields or any(fields.get(finer) for finer in "adw"):
            return 12 if re.fullmatch(r"(1[6-9]|2[01])\d\d", text) else 0
        return 3 if fields.get("q") else 1

    return [length(text) for text in _in_english([" ".join(text.split()) for text in texts])]


def _in_english(texts: list[str]) -> list[str]:
    """Dates with their month names translated. Other texts stay as they are."""

    def with_month(match: re.Match[str], month: int) -> str:
        before = _FOREIGN_PARTICLES.sub("", match["before"] or "")
        after = _FOREIGN_PARTICLES.sub("", match["after"] or "")
        return f"{before}{ENGLISH[month - 1]}{after}"

    matches = [_WORDED.fullmatch(text) if len(text) <= _LONGEST else None for text in texts]
    # Babel is only asked about what would be a date with a month in the word's place.
    worded = {match["word"]: match for match in matches if match}
    foreign = [match for match in worded.values() if not _fields(match[0]) and _fields(with_month(match, 1))]
    months = month_numbers(worded) if foreign else {}
    return [
        with_month(match, months[match["word"]]) if match and match["word"] in months else text
        for match, text in zip(matches, texts, strict=True)
    ]


def parse_dates(
    texts: list[str], date_format: str | None, keep_local_days: bool = True
) -> tuple[pd.DatetimeIndex, str | None]:
    """Parse distinct texts; NaT marks those that are no date. Also returns the format that was used.

    Mixed UTC offsets name no zone, so the latest offset is kept. With `keep_local_days`, daily stamps
    then keep their local time instead of their instant, or a clock change would make them irregular.
    """
    if date_format == _CDC_WEEKS:
        weeks = _cdc_weeks([_fields(_start(text)) for text in texts])
        return (parse_dates(texts, None, keep_local_days)[0] if weeks is None else weeks), date_format
    if date_format is not None and date_format not in ORDERS:
        return _parse_by_pattern(texts, date_format, keep_local_days), date_format
    times = _plain_times(texts)
    if times is not None:
        codes, days = pd.factorize(np.array([text.rpartition(" ")[0] for text in texts], dtype=object))
        if not any(":" in day for day in days):  # each day is parsed once, however many times it has
            dates, order = parse_dates(days.tolist(), date_format)
            if dates.tz is None and not dates.hasnans:
                return dates.take(codes) + times, order
    texts = [_start(text)[: _LONGEST + 1] for text in texts]
    if all(map(_ISO.fullmatch, texts)):
        dates = _parse_iso(texts, keep_local_days)
        if not dates.hasnans:
            return dates, date_format
    return _parse_spelled(texts, date_format, keep_local_days)


def _parse_by_pattern(texts: list[str], pattern: str, keep_local_days: bool) -> pd.DatetimeIndex:
    if "%" not in pattern:
        raise ValueError(
            "date_format= must be dmy, mdy, ymd, excel, sas, unix, unix_days, steps, fiscal, cdc or a "
            f"pattern such as %d.%m.%Y, found {pattern!r}."
        )
    texts = [" ".join(text.split())[: _LONGEST + 1] for text in texts]
    if "%z" not in pattern:
        return pd.to_datetime(texts, format=pattern, errors="coerce")
    # pandas refuses a list with mixed offsets.
    stamps = [pd.to_datetime(text, format=pattern, errors="coerce") for text in texts]
    return _parse_iso([stamp.isoformat() for stamp in stamps], keep_local_days)


def _parse_spelled(
    texts: list[str], date_format: str | None, keep_local_days: bool
) -> tuple[pd.DatetimeIndex, str | None]:
    """`parse_dates` for any of `_SPELLINGS`. Unless `date_format` names an order, each one is tried."""
    fields = [_fields(text) for text in _in_english(texts)]
    open_order = [parts for parts in fields if parts.get("a")]
    if date_format is not None or not open_order:
        orders = [date_format or "ymd"]
    else:
        two_digits = all(len(date["a"]) == len(date["c"]) == 2 and date["mark"] != "." for date in open_order)
        orders = list(ORDERS if two_digits else ORDERS[:2])
    readings = {
        order: _parse_iso(
            [_to_iso(parts, order) if parts else text for parts, text in zip(fields, texts, strict=True)],
            keep_local_days,
        )
        for order in orders
    }
    order = _choose_order(readings, texts)
    weeks = _cdc_weeks(fields) if readings[order].hasnans else None
    if weeks is not None and not weeks.hasnans:
        note("dates", "weeks start on Sunday, as the CDC numbers them: ISO 8601 has no such week 53")
        return weeks, _CDC_WEEKS
    return readings[order], order if open_order else date_format


def _cdc_weeks(fields: list[dict[str, str]]) -> pd.DatetimeIndex | None:
    """The Sundays that start the weeks, or None unless all are weeks. Week 1 holds 4 January."""
    if not all(week.get("w") for week in fields):
        return None
    years = np.array([week["y"] for week in fields], dtype="datetime64[Y]")
    january_4 = np.stack([years, years + 1]).astype("datetime64[D]") + 3
    first, next_first = np.busday_offset(january_4, 0, roll="backward", weekmask="Sun")
    sundays = first + 7 * np.array([int(week["w"]) - 1 for week in fields])
    is_valid = (sundays >= first) & (sundays < next_first)
    return _parse_iso(np.where(is_valid, sundays.astype(str), "").tolist(), keep_local_days=True)


def _start(text: str) -> str:
    """The text without double spaces or, if it is a span of time, the start of that span."""
    text = " ".join(text.split())
    span = _SPAN.fullmatch(text) if 19 <= len(text) <= _LONGEST else None
    return span[1] if span else text


def _plain_times(texts: list[str]) -> np.ndarray | None:
    """The time of day that ends each text, if all end in one like 9:30 or 09:30:15."""
    if not texts or not _PLAIN_TIME.fullmatch(texts[0].rpartition(" ")[2]):
        return None
    codes, times = pd.factorize(np.array([text.rpartition(" ")[2] for text in texts], dtype=object))
    parts = [match.groups("0") for match in map(_PLAIN_TIME.fullmatch, times) if match]
    if len(parts) < len(times):
        return None
    return (np.array(parts, dtype=np.int64) @ [3600, 60, 1])[codes].astype("timedelta64[s]")


def _fields(text: str) -> dict[str, str]:
    """The named groups of the first of `_SPELLINGS` that fits the text; empty if none does.

    The groups a, b and c are a day, a month and a year in an order that is not yet known.
    """
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            return match.groupdict()
    return {}


def _to_iso(fields: dict[str, str], order: str) -> str:
    """The ISO 8601 text of a date's `_fields`, or the empty text if they are no date in this `order`."""
    if fields.get("a"):
        if order == "ymd" and len(fields["c"]) == 4:
            return ""
        fields = fields | dict(zip(order, (fields["a"], fields["b"], fields["c"]), strict=True))
    year = int(fields["y"])
    if len(fields["y"]) <= 2:  # a history lies in the past, and covariates at most a few years ahead
        year += 2000 if 2000 + year <= datetime.date.today().year + 10 else 1900
    if fields.get("w"):
        try:
            return datetime.date.fromisocalendar(year, int(fields["w"]), 1).isoformat()
        except ValueError:
            return ""
    if fields.get("name"):
        month = ENGLISH.index(fields["name"].casefold()) + 1
    else:
        month = 3 * int(fields["q"]) - 2 if fields.get("q") else int(fields["m"])
    date = f"{year:04}-{month:02}-{int(fields.get('d') or 1):02}"
    return _with_time(date, fields["time"]) if fields.get("time") else date


def _with_time(date: str, time: str) -> str:
    match = _CLOCK.fullmatch(time)
    if not match:
        return ""
    hour_text, minute, second, half, utc, offset = match.groups()
    hour = int(hour_text)
    if half:
        if hour > 12:
            return ""
        hour = hour % 12 + (12 if half.lower() == "p" else 0)
    if hour == 24:  # meter readings end the day at 24:00
        try:
            date = str(np.datetime64(date) + 1)
            hour = 0
        except ValueError:
            return ""
    zone = offset or ("Z" if utc else "")
    return f"{date}T{hour:02}:{minute or '00'}:{(second or '00').replace(',', '.')}{zone}"


def _parse_iso(texts: list[str], keep_local_days: bool) -> pd.DatetimeIndex:
    # pandas would also take "now" and "today".
    column = pd.Series([text if _ISO.fullmatch(text) else "" for text in texts], dtype=object)
    zoned = (column.str.len() > 10) & column.str.contains(_OFFSET)
    if not zoned.any():
        return pd.DatetimeIndex(
            pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        ).tz_localize(None)
    bare = ~zoned & (column != "")
    if bare.any():
        raise ValueError(
            f"Some stamps have a UTC offset ({column[zoned].iloc[0]}) and some have none "
            f"({column[bare].iloc[0]}). Give all of them one, or none."
        )
    instants = pd.DatetimeIndex(pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True))
    if instants.hasnans:
        return instants
    wall = pd.DatetimeIndex(
        pd.to_datetime(column.str.replace(_OFFSET, "", regex=True).str.strip(), format="ISO8601")
    )
    latest = instants.argmax()
    zone = datetime.timezone(wall[latest] - instants[latest].tz_localize(None))
    daily = keep_local_days and (wall - wall.normalize()).nunique() == 1
    return wall.tz_localize(zone) if daily else instants.tz_convert(zone)


def _choose_order(readings: dict[str, pd.DatetimeIndex], texts: list[str]) -> str:
    """The only order of day, month and year that is valid, or else the only one that is regular."""
    failures = {order: int(dates.isna().sum()) for order, dates in readings.items()}
    valid = [order for order in readings if not failures[order]]
    if not valid:
        return min(failures, key=failures.__getitem__)
    if all(readings[order].equals(readings[valid[0]]) for order in valid):
        return valid[0]
    filled = {order: _share_of_grid_filled(readings[order]) for order in valid}
    for enough in (1.0, 0.5):
        regular = [order for order in valid if filled[order] >= enough]
        if len(regular) == 1:
            return regular[0]
        if regular:
            break
    differ = any(not readings[order].equals(readings[regular[0]]) for order in regular)
    likeliest = sorted(regular if differ else valid, key=lambda order: -filled[order])
    first = readings[likeliest[0]]
    example = int(np.argmax(np.any([readings[order] != first for order in likeliest], axis=0)))
    days = {order: (readings[order][example], readings[order].max()) for order in likeliest}
    raise AmbiguousInput(
        f"The date {texts[example]!r} can be read in several ways, and the other dates do not settle it. "
        "Which is it?",
        "date_format",
        {
            order: f"It is {day:%d %B %Y}, and the latest {latest:%d %B %Y}."
            for order, (day, latest) in days.items()
        },
    )


def _share_of_grid_filled(dates: pd.DatetimeIndex) -> float:
    """The share of the days, business days or months between the dates that have a date."""
    days = dates.tz_localize(None).normalize().unique().sort_values()
    if days.day.nunique() == 1 or days.is_month_end.all():
        steps = np.diff(days.year * 12 + days.month)
    else:
        numbers = days.to_numpy().astype("datetime64[D]")
        weekdays = np.is_busday(numbers).all() and (np.diff(numbers).astype(int) == 1).any()
        steps = np.busday_count(numbers[:-1], numbers[1:]) if weekdays else np.diff(numbers).astype(int)
    return float(len(steps) * np.gcd.reduce(steps) / steps.sum()) if len(steps) else 1.0
