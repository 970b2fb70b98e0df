"""The errors that a request gets when it is at fault, and their form in JSON."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from ..common.questions import AmbiguousInput, one_line


class Refusal(ValueError):
    """The request is at fault, and the message says how in one line."""

    columns: Sequence[Any] | None = None  # of a file that was opened, to choose their roles from

    def as_json(self) -> dict[str, Any]:
        return {"error": str(self)} | ({"columns": self.columns} if self.columns else {})

    def reworded(self, change: Callable[[str], str]) -> "Refusal":
        """The same refusal, with `change` applied to its text."""
        return Refusal(change(str(self)))


class RequestQuestion(Refusal, AmbiguousInput):
    """A question whose answers are spelled as a request's `parameters`."""

    def __str__(self) -> str:
        return one_line(self.worded(lambda option, value: f'"{option}": {_as_json_text(value)}'))

    def as_json(self) -> dict[str, Any]:
        # A list, since the keys of an object could only be text.
        readings = [
            {"value": json.loads(_as_json_text(value)), "meaning": meaning}
            for value, meaning in self.readings.items()
        ]
        return super().as_json() | {"question": self.question, "option": self.option, "readings": readings}

    def reworded(self, change: Callable[[str], str]) -> "Refusal":
        readings = {value: change(meaning) for value, meaning in self.readings.items()}
        return RequestQuestion(change(self.question), self.option, readings)


def refusal_for(error: Exception) -> Refusal:
    if isinstance(error, AmbiguousInput):
        return RequestQuestion(error.question, error.option, error.readings)
    return Refusal(one_line(str(error)))


def _as_json_text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=lambda number: number.item())  # NumPy's numbers
