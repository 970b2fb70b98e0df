"""The error that asks the user which of several readings of their data is meant."""

import json
from collections.abc import Callable, Mapping
from typing import Any


def one_line(message: str) -> str:
    """The message with its lines joined. Spaces within a line stay, since a name may hold several."""
    return " ".join(line.strip() for line in message.splitlines() if line.strip())


def _as_argument(option: str, value: Any) -> str:
    """An option as Python spells it, such as `empty_steps="zero"`. A tuple is shown as a list."""

    def spelled(item: Any) -> str:
        return json.dumps(item, ensure_ascii=False) if isinstance(item, str) else repr(item)

    if isinstance(value, tuple):
        return f"{option}=[{', '.join(map(spelled, value))}]"
    return f"{option}={spelled(value)}"


class AmbiguousInput(ValueError):
    """The data can be read in several ways that give different results, and does not show which is right.

    Call again with `option` set to one of the keys of `readings`:

        try:
            pipe.predict_df(df)
        except fx.AmbiguousInput as error:
            answer = next(iter(error.readings))  # or let a person choose
            pipe.predict_df(df, **{error.option: answer})

    Attributes:
        question: What is unclear, in a sentence or two that name no option.
        option: The name of the option that answers the question.
        readings: For each value of that option, a sentence that says what it would mean for this data.
            The likeliest comes first. A list of values is given as a tuple.
    """

    def __init__(self, question: str, option: str, readings: Mapping[Any, str]) -> None:
        super().__init__(question, option, dict(readings))  # pickle builds the error again from these
        self.question = question
        self.option = option
        self.readings = dict(readings)

    def worded(self, spell: Callable[[str, Any], str]) -> str:
        """The question and its answers on one line. `spell(option, value)` writes an answer for a route."""
        answers = (f"{spell(self.option, value)}: {meaning}" for value, meaning in self.readings.items())
        return " ".join([self.question, *answers])

    def __str__(self) -> str:
        return self.worded(_as_argument)
