"""Stamps that a table holds in several columns: year and month, year and day of the year, date and hour."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np

from ...common.notes import note
from ...common.questions import AmbiguousInput
from ..column_values import kinds_of, plain
from ..pandas_import import pd
from .date_text import CLOCK_SPAN
from .month_names import month_numbers

# Each part, its other names, and its range. Another name counts only if the values fit: mm can be rain.
_PARTS = {
    "year": ("yyyy yy #yy yr jahr año ano anno année annee jaar rok år 年", 1000, 2999),
    "month": ("mm mo mon mnth month_number monat mes mês mois mese maand 月", 1, 12),
    "day": ("dd dy day_of_month tag día dia jour giorno dag 日", 1, 31),
    "hour": ("hh hr he hour_ending hour_of_day stunde hora heure ora uur", 0, 24),
    "minute": ("mm mi mn min", 0, 59),
    "second": ("ss sec", 0, 59),
    "quarter": ("q qtr quartal trimestre", 1, 4),
    "week": ("wk kw week_number week_of_year weekofyear woche semana semaine", 1, 53),
    "day_of_year": ("doy dayofyear yday jday julian_day day", 1, 366),
}
_SEQUENCES = (
    ("year", "month", "day", "hour", "minute", "second"),
    ("year", "day_of_year", "hour", "minute", "second"),
    ("year", "quarter"),
    ("year", "week"),
)
_PERIOD_WORDS = {"period", "periode", "interval", "slot", "halfhour", "half", "hour", "month", "week", "day"}
# The numbers of periods that a year and a day are usually cut into.
_IN_YEAR = (4, 12, 52, 53, 365, 366)
_IN_DAY = (24, 48, 96)
# A spreadsheet holds 24:00 as one whole day, which arrives as a duration or as the first day of its calendar.
_END_OF_DAY = re.compile(r"(?:1 days?,?|1900-01-01|1899-12-31)(?: 0?0:00:00)?")


def is_named(name: Hashable, part: str) -> bool:
    """Whether a column's name is one of the usual names of this part of a stamp."""
    return plain(name) in (part, *_PARTS[part][0].split())


def find_part(df: pd.DataFrame, part: str, names: Sequence[Hashable]) -> list[Hashable]:
    """The column among `names` that holds this part of a stamp, as a list of one or none."""
    others, low, high = _PARTS[part]
    spellings = {part, *others.split()}
    named = [name for name in names if plain(name) in spellings]
    exact = [name for name in named if plain(name) == part]
    return (exact or [name for name in named if _within(_numbers(df[name]), low, high)])[:1]


def find_named_parts(df: pd.DataFrame, names: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """The columns of a year and of the parts below it; none unless there are at least two."""
    year = find_part(df, "year", names)
    for sequence in _SEQUENCES if year else ():
        chosen = list(year)
        for part in sequence[1:]:
            column = find_part(df, part, [name for name in names if name not in chosen])
            if not column:
                break
            spelling = plain(column[0])
            if spelling != part and not _share_stamps(df, chosen):
                break
            if part == "day_of_year" and spelling == "day" and _numbers(df[column[0]]).max() <= 31:
                break
            chosen += column
        if len(chosen) > 1:
            return tuple(chosen)
    return ()


def _share_stamps(df: pd.DataFrame, parts: list[Hashable]) -> bool:
    """Whether rows need a further part to tell them apart, even with the text that could be their ids."""
    crowd = df.groupby(parts, observed=True).size().max()
    texts = [name for name, kind in kinds_of(df).items() if kind == "text"]
    texts = [name for name in texts if not any(is_named(name, part) for part in _PARTS)]
    return bool(df.duplicated([*parts, *(name for name in texts if df[name].nunique() <= crowd)]).any())


def find_unnamed_part(df: pd.DataFrame, time: Hashable, names: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """A column that would pass for an id, but counts through each year or day of the column `time`."""
    yearly = df[time].dtype.kind in "iu" and _within(df[time], 1000, 2999)
    if not names or (df[time].dtype.kind in "iuf" and not yearly) or df[time].iloc[:100_000].is_unique:
        return ()
    for name in names:
        spelled = df[name].dtype.kind not in "iuf"
        if df[name].dtype.kind in "fbM" or (spelled and not yearly):
            continue
        numbers = _numbers(df[name])
        if not _within(numbers, 0, 366) or numbers.min() > 1:
            continue
        size = int(numbers.max()) + (0 if yearly else int(numbers.min() == 0))
        if size not in (_IN_YEAR if yearly else _IN_DAY) or (yearly and numbers.min() == 0):
            continue
        cycles = numbers.groupby(pd.factorize(df[time])[0]).agg(["min", "max", "nunique"])
        lacking = size - cycles["nunique"].to_numpy()
        inner = lacking[1:-1] <= (size in (53, 366))
        has_holes = cycles["max"] - cycles["min"] + 1 != cycles["nunique"]
        if has_holes.mean() > 0.2 or (~inner).sum() > 0.2 * len(cycles):
            continue
        # Twelve shops also count to twelve, but not with a table that starts or stops midway through them.
        midway = inner.all() and max(lacking[0], lacking[-1]) >= 2
        lettered = spelled and not str(df[name].iloc[0]).strip().isdecimal()
        if lettered or _PERIOD_WORDS & set(plain(name).split("_")):
            return (name,)
        unit = "year" if yearly else "day"
        if midway or size >= 365 or (size == 53 and lacking.max() == 1):
            note("time", f"{name!r} counts through each {unit} of {time!r}, and was read as a part of it")
            return (name,)
        raise AmbiguousInput(
            f"The column {name!r} counts to {numbers.max():.0f} in each {unit} of {time!r}. "
            "Is it a part of the time, or does it name series?",
            "timestamp_column",
            {
                (time, name): f"It is a part of the time, which then has {cycles['nunique'].sum():,} steps.",
                time: f"It names {numbers.nunique()} series, of up to {len(cycles):,} {unit}s each.",
            },
        )
    return ()


def join_parts(df: pd.DataFrame, parts: Sequence[Hashable]) -> pd.Series:
    """The parts as one column of text."""
    texts = [df[part].astype(str).str.strip().str.removesuffix(".0") for part in parts]
    if texts[0].str.fullmatch(r"\d{4}").all():
        joined, rest = _date_in_year(texts, df[parts[1]])
    else:
        joined = texts[0].str.removesuffix(" 00:00:00")
        rest = texts[1:]
    if rest:
        joined = joined + " " + _time_of_day(rest, df[parts[-len(rest)]])
    return joined.rename(" + ".join(map(str, parts)))


def _date_in_year(texts: list[pd.Series], second: pd.Series) -> tuple[pd.Series, list[pd.Series]]:
    """The date that the first parts spell, and the parts that remain."""
    year = texts[0]
    numbers = _numbers(second)
    part = next(
        (part for part in ("month", "quarter", "week", "day_of_year") if is_named(second.name, part)), None
    )
    if part is None and len(texts) == 2 and numbers.notna().all():
        part = _part_by_values(texts[1], numbers.max())
    if part == "day_of_year":
        day = texts[1].str.zfill(3)
        dates = pd.to_datetime(year + day, format="%Y%j", errors="coerce")
        valid = dates.dt.year == year.astype(int)
        return dates.dt.strftime("%Y-%m-%d").where(valid, year + " day " + day), texts[2:]
    if part in ("quarter", "week"):
        letter = part[0].upper()
        return year + f"-{letter}" + texts[1].str.lstrip(letter + letter.lower()), []
    month = texts[1].where(numbers.isna(), numbers.astype(str).str.removesuffix(".0"))
    return year + "-" + month + ("-" + texts[2] if len(texts) > 2 else ""), texts[3:]


def _part_by_values(texts: pd.Series, highest: float) -> str | None:
    """Which part of a year a column without a telling name counts; None for months."""
    if texts.str.match("[Qq]").all() or (texts.str.isdecimal().all() and highest == 4):
        return "quarter"
    if highest > 53:
        return "day_of_year"
    return "week" if highest > 13 else None


def clock_texts(texts: pd.Series) -> pd.Series:
    """Times of day as a clock shows them, also from durations, a spreadsheet's 24:00, and 08:00 - 09:00."""
    codes, distinct = pd.factorize(texts)
    spans = [CLOCK_SPAN.fullmatch(text) for text in distinct]
    # In 08:00-05:00, the end may as well be a UTC offset. That stays the same, or changes with the season.
    if all(spans) and len({text[-5:] for text in distinct}) > 2:
        distinct = [span[1] for span in spans if span]
    clocks = [
        "24:00:00" if _END_OF_DAY.fullmatch(text) else text.removeprefix("0 days ") for text in distinct
    ]
    return pd.Series(pd.array(clocks, dtype=texts.dtype).take(codes), texts.index)


def _time_of_day(texts: list[pd.Series], first: pd.Series) -> pd.Series:
    if len(texts) > 1:
        return texts[0].str.cat([text.str.zfill(2) for text in texts[1:]], sep=":")
    bare = texts[0].str.fullmatch(r"\d\d?")
    if not bare.all() or is_named(first.name, "hour"):
        return clock_texts(texts[0]).where(~bare, texts[0] + ":00")
    numbers = texts[0].astype(int)
    start = min(numbers.min(), 1)
    size = numbers.max() + 1 - start
    if size not in _IN_DAY[1:]:
        return texts[0] + ":00"
    minutes = (numbers - start) * (1440 // size)  # half or quarter hours, by their number
    return (minutes // 60).astype(str) + ":" + (minutes % 60).astype(str).str.zfill(2)


def _numbers(column: pd.Series) -> pd.Series:
    """A part as numbers, also from 07, M07, Q3 and July. NaN for anything else."""
    if column.dtype.kind in "iuf":
        return column.astype(np.float64)
    codes, distinct = pd.factorize(column)
    if len(distinct) > 1000:
        return pd.Series(np.nan, column.index)
    texts = pd.Series([str(value).strip() for value in distinct], dtype=object)
    numbers = pd.to_numeric(texts.str.extract(r"^(?:M(?=\d\d)|[Qq]|W(?=\d\d))?([0-9]{1,4})$")[0])
    if 0 < len(texts) <= 24 and numbers.isna().all():
        numbers = texts.map(month_numbers(texts.tolist()))
    return pd.Series(np.r_[numbers.to_numpy(np.float64), np.nan][codes], column.index)


def _within(numbers: pd.Series, low: int, high: int) -> bool:
    return bool(len(numbers) and (numbers.between(low, high) & (numbers % 1 == 0)).all())
