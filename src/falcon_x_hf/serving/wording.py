"""Messages in the page's terms: its controls in place of Python's arguments and the command's flags."""

import ast
import re
from typing import Any

from ..common.options import declared
from ..tables.spec import FileSpec, TableSpec
from .controls import CONTROLS

_OPTION_OF_FLAG = {each.metadata["flag"]: name for name, each in declared(TableSpec, FileSpec).items()}
_TERMS = {
    "future_df": "the plan",
    "prediction_length (the horizon)": "“Steps ahead”",
    "Duplicate stamps": "Repeated dates",
    "stamps": "dates",
    "stamp": "date",
}
# Messages give the user's text as `repr` writes it, which is not ours to reword.
_QUOTED = r"""(?<![\w=])(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
_VALUE = r"""(?:"[^"]*"|'[^']*'|\[[^]]*\]|True|False)"""
_PHRASE = re.compile(
    rf"(?P<quoted>{_QUOTED})"
    rf"|(?P<verb>\b[Ss]et )?(?:\b(?P<option>[a-z_]+)=(?P<value>{_VALUE})?|(?<![\w-])(?P<flag>--[a-z-]+))"
    r"|(?P<tool>\bfalcon-x [a-z-]+|\bpredict_d\w+|\bpip install\b)"
    rf"|\b(?P<term>{'|'.join(map(re.escape, _TERMS))})(?!\w)"
)
_CLAUSE_START = re.compile(rf"{_QUOTED}|(?P<joint>(?<=[.?]) (?=[A-Z])|; |, (?=or |as ))")
_NO_VALUE = object()


def in_page_terms(message: str) -> str:
    """An error, a warning or a note for the page. Advice that its user cannot follow there is left out."""
    kept: list[str] = []
    is_dropping = False
    for clause in _clauses(message):
        starts_sentence = not clause.startswith((",", ";"))
        reworded = [_reworded(phrase) for phrase in _PHRASE.finditer(clause)]
        is_dropping = (is_dropping and not starts_sentence) or (None in reworded and bool(kept))
        if not is_dropping:
            kept.append(_PHRASE.sub(lambda phrase: _reworded(phrase) or phrase[0], clause))
        elif clause.endswith(".") and not kept[-1].endswith((".", "?")):
            kept.append(".")
    text = "".join(kept)
    return re.sub(r"(^|(?<=[.?] ))the plan\b", "The plan", text)


def _clauses(message: str) -> list[str]:
    """The message in parts, each of which starts with the space or the punctuation before it."""
    cuts = [found.start() for found in _CLAUSE_START.finditer(message) if found["joint"]]
    return [message[start:end] for start, end in zip([0, *cuts], [*cuts, len(message)], strict=True)]


def _reworded(phrase: re.Match[str]) -> str | None:
    """The page's words for a phrase, or None if the page has no such thing."""
    if phrase["quoted"]:
        return phrase[0]
    if phrase["term"]:
        return _TERMS[phrase["term"]]
    option = phrase["option"] or _OPTION_OF_FLAG.get(phrase["flag"])
    controls = [control for control in CONTROLS if control.option == option]
    if not controls:
        return None
    verb = phrase["verb"] or ""
    value = _parsed(phrase["value"])
    for control in controls:
        if control.kind == "flag" and control.value == value:
            return verb.replace("Set", "Tick").replace("set", "tick") + f"“{control.label}”"
    control = controls[0]
    if value is _NO_VALUE:
        return f"{verb}“{control.label}”"
    shown = control.choices.get(value, value) if isinstance(value, str) else value
    return f"{verb}“{control.label}” to “{shown}”" if verb else f"“{control.label}: {shown}”"


def _parsed(text: str | None) -> Any:
    try:
        return ast.literal_eval(text or "")
    except (ValueError, SyntaxError):
        return _NO_VALUE
