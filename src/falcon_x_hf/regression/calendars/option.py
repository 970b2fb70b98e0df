"""The `holidays` option: whose public holidays each series follows."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...common.notes import note
from ...tables.panel import Panel, id_text
from .holiday_calendar import check_place

Codes = tuple[str, ...]


def _codes(given: Any) -> Codes:
    codes = (
        ()
        if given is None or given is False
        else tuple(given)
        if isinstance(given, list | tuple)
        else (given,)
    )
    if not all(isinstance(code, str) for code in codes):
        raise ValueError(
            'holidays= takes a code such as "US" or "DE-BY", a list of codes, a dict from ids to either, '
            f"or False; found {given!r:.60}."
        )
    for code in codes:
        check_place(code)
    return codes


def note_guess(code: str) -> None:
    note("holidays", f"{code}, found in the history; set holidays= to choose others, or holidays=False")


def commonest(guesses: Counter[str]) -> str | None:
    return min(guesses, key=lambda code: (-guesses[code], code), default=None)


class Holidays(NamedTuple):
    codes: Codes | dict[Any, Codes] | None = ()  # for all series, or by id; None leaves them to a guess
    asked: bool = True  # or else they are the checkpoint's, and hold only for the series that they fit

    @classmethod
    def read(cls, given: Any, asked: bool = True) -> "Holidays":
        if isinstance(given, Mapping):
            return cls({label: _codes(own) for label, own in given.items()}, asked)
        return cls(None if given is None or given is True else _codes(given), asked)

    @classmethod
    def chosen(cls, given: Any, config: Any) -> "Holidays":
        return cls.read(config.holidays, asked=False) if given is None else cls.read(given)

    def for_config(self) -> Any:
        """The codes that hold for all series, as JSON. None if they differ, since no id may be saved."""
        if not isinstance(self.codes, dict):
            return None if self.codes is None else list(self.codes)
        distinct = set(self.codes.values())
        return list(*distinct) if len(distinct) == 1 else None

    def of(self, panel: Panel, series: int) -> Codes | None:
        if self.codes is None:
            return None
        name, dates = panel.names[series], panel.dates[series]
        codes: Any = self.codes
        if isinstance(codes, dict):
            codes = codes.get(name, codes.get(id_text(name)))
        if codes is None and self.asked:
            raise ValueError(
                f"holidays= has no entry for {panel.describe(series)}. Add its code, or None for no holidays."
            )
        if codes and dates is None and self.asked:
            raise ValueError(
                f"holidays= needs dates, but {panel.describe(series)} has none. Give a table a time "
                'column of dates, and an array a start and a frequency: {"target": ..., '
                '"start": "2024-01-01", "freq": "D"}.'
            )
        if codes is None:  # an id that the model was not tuned on
            return None
        if not codes or dates is None:
            return ()
        if not self.asked:
            note("holidays", f"{', '.join(codes)}, which the model was tuned with")
        return codes
