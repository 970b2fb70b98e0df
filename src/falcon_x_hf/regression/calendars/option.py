"""The `holidays` option: whose public holidays each series follows."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...common.notes import note
from ...tables.panel import Panel, id_text
from .holiday_calendar import parse_code

Codes = tuple[str, ...]  # countries or regions, such as ("US", "DE-BY")


def _checked_codes(given: Any) -> Codes:
    if given is None or given is False:
        return ()
    codes = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(code, str) for code in codes):
        raise ValueError(
            'holidays= takes a code such as "US" or "DE-BY", a list of codes, a dict from ids to either, '
            f"or False; found {given!r:.60}."
        )
    for code in codes:
        parse_code(code)
    return codes


def note_guess(code: str) -> None:
    """Tell the user that the holidays of `code` were guessed."""
    note("holidays", f"{code}, found in the history; set holidays= to choose others, or holidays=False")


def commonest(guesses: Counter[str]) -> str | None:
    """The code that was guessed most often. Of equals, the first in the alphabet wins."""
    return min(guesses, key=lambda code: (-guesses[code], code), default=None)


class Holidays(NamedTuple):
    """The `holidays` option, checked."""

    codes: Codes | dict[Any, Codes] | None = ()  # for all series, or by id; None leaves them to a guess
    asked: bool = True  # False for a checkpoint's, which raise no error for a series that they do not fit

    @classmethod
    def read(cls, given: Any, asked: bool = True) -> "Holidays":
        """Check the option as a user gives it: a code, a list, a dict by id, True, False or None."""
        if isinstance(given, Mapping):
            return cls({series_id: _checked_codes(codes) for series_id, codes in given.items()}, asked)
        return cls(None if given is None or given is True else _checked_codes(given), asked)

    @classmethod
    def chosen(cls, given: Any, config: Any) -> "Holidays":
        """The holidays that were `given`, or else those that the checkpoint was tuned with."""
        return cls.read(config.holidays, asked=False) if given is None else cls.read(given)

    def for_config(self) -> list[str] | None:
        """The codes that hold for all series, to save. None if they differ, since no id may be saved."""
        if not isinstance(self.codes, dict):
            return None if self.codes is None else list(self.codes)
        distinct = set(self.codes.values())
        return list(distinct.pop()) if len(distinct) == 1 else None

    def of(self, panel: Panel, series: int) -> Codes | None:
        """The codes of one series, or None if its holidays are to be guessed."""
        if self.codes is None:
            return None
        if isinstance(self.codes, dict):
            name = panel.names[series]
            codes = self.codes.get(name, self.codes.get(id_text(name)))
        else:
            codes = self.codes
        is_dated = panel.dates[series] is not None
        if codes is None and self.asked:
            raise ValueError(
                f"holidays= has no entry for {panel.describe(series)}. Add its code, or None for no holidays."
            )
        if codes and not is_dated and self.asked:
            raise ValueError(
                f"holidays= needs dates, but {panel.describe(series)} has none. Give a table a time "
                'column of dates, and an array a start and a frequency: {"target": ..., '
                '"start": "2024-01-01", "freq": "D"}.'
            )
        if codes is None:  # an id that the model was not tuned on
            return None
        if not codes or not is_dated:
            return ()
        if not self.asked:
            note("holidays", f"{', '.join(codes)}, which the model was tuned with")
        return codes
