"""Messages in the command's terms: flags in place of the Python arguments that they name."""

import ast
import re
import shlex
from typing import Any

from ..common.options import declared
from ..common.questions import AmbiguousInput, one_line
from ..forecasting.request import TableRequest
from ..tables.spec import FileSpec, TableSpec

_OPTIONS = declared(TableSpec, FileSpec, TableRequest)
_FLAGS = {name: field.metadata["flag"] for name, field in _OPTIONS.items() if field.metadata["flag"]}
_FLAGS |= {"aggregation_freq": "--total", "device": "--device", "level": "--level", "windows": "--windows"}
_TERMS = {
    "future_df": "the --future file",
    "prediction_length (the horizon)": "--horizon",
    "quantile_levels": "--quantiles",
}
# Messages give the user's text as `repr` writes it, and paths bare. Neither is ours to reword.
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
_NOT_IN_A_PATH = r"(?<![\w/\\.-])"
_VALUE = rf"(?:{_QUOTED}|\[(?:{_QUOTED}|[^]])*\]|True|False)"
_ARGUMENT = rf"(?P<option>{'|'.join(_FLAGS)})=(?:(?P<value>{_VALUE})|(?=[\s.,;:]|$))"
_TERM = rf"(?P<term>{'|'.join(map(re.escape, _TERMS))})(?![\w/\\-]|\.\w)"
_PHRASE = re.compile(rf"{_QUOTED}|{_NOT_IN_A_PATH}(?:{_ARGUMENT}|{_TERM})")


def in_command_terms(message: object) -> str:
    """An error, a warning or a note on one line, with flags for the options that it names."""
    if isinstance(message, AmbiguousInput):
        text = message.worded(as_flags)
    else:
        text = _PHRASE.sub(_reworded, str(message))
    return one_line(text)


def as_flags(option: str, value: Any) -> str:
    """The words that set `option` to `value`, quoted so that they can be pasted into a shell."""
    flag = _FLAGS[option]
    if value is False and not _turns_off(option):
        return f"--no-{flag.removeprefix('--')}"
    if isinstance(value, bool):
        return flag
    words = [_as_word(item) for item in (value if isinstance(value, tuple | list) else [value])]
    if any(word.startswith("-") and not re.fullmatch(r"-\d*\.?\d+", word) for word in words):
        # argparse would take such a word for a flag, unless it is a plain number.
        return " ".join(f"{flag}={_shell_quoted(word)}" for word in words)
    return " ".join([flag, *map(_shell_quoted, words)])


def _turns_off(option: str) -> bool:
    return bool(_OPTIONS[option].metadata["parsing"].get("action") == "store_false")


def _as_word(item: Any) -> str:
    """One value of a flag. A list within a list is a level of a hierarchy."""
    return "/".join(map(str, item)) if isinstance(item, tuple | list) else str(item)


def _shell_quoted(word: str) -> str:
    if not word.isprintable():  # such as a header of two lines
        return "$'" + "".join(map(_escaped, word)) + "'"
    if word in (".", ","):  # bare, it would look like the sentence's own punctuation
        return f"'{word}'"
    return shlex.quote(word)


def _escaped(character: str) -> str:
    if character.isprintable() and character not in "\\'":
        return character
    return "".join(f"\\x{byte:02x}" for byte in character.encode())


def _reworded(phrase: re.Match[str]) -> str:
    option = phrase["option"]
    text = phrase["value"]
    if option is None:
        return _TERMS.get(phrase["term"], phrase[0])
    if text is None:
        return _FLAGS[option]
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):  # a sketch, such as [a, b]
        return f"{_FLAGS[option]} {text.strip('[]').replace(',', '')}"
    return f"{_FLAGS[option]} with no value" if value == [] else as_flags(option, value)
