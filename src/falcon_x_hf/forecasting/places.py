"""The `holidays` option: whose public holidays each series follows."""

from collections.abc import Mapping
from typing import Any

from ..effects.public_holidays import check_place
from .inputs import Entity

Codes = tuple[str, ...]
Holidays = Codes | dict[Any, Codes]  # for all series, or by id


def _codes(given: Any) -> Codes:
    codes = () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(code, str) for code in codes):
        raise ValueError(
            'holidays= takes a code such as "US" or "DE-BY", a list of codes, or a dict from ids to either; '
            f"found {given!r:.60}."
        )
    for code in codes:
        check_place(code)
    return codes


def check_holidays(given: Any) -> Holidays:
    return (
        {label: _codes(own) for label, own in given.items()} if isinstance(given, Mapping) else _codes(given)
    )


def places_of(entity: Entity, holidays: Holidays) -> Codes:
    if isinstance(holidays, dict):
        codes = holidays.get(entity.label, holidays.get(str(entity.label)))
        if codes is None:
            raise ValueError(
                f"holidays= has no entry for {entity.name}. Add its code, or None for no holidays."
            )
    else:
        codes = holidays
    if codes and entity.dates is None:
        raise ValueError(
            f"holidays= needs dates, but {entity.name} has none. Give a table a time column of dates, and an "
            'array a start and a frequency: {"target": ..., "start": "2024-01-01", "freq": "D"}.'
        )
    return codes
