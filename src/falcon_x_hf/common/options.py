"""Options that are declared once, as fields of a dataclass. Flags, docstrings and hints come from there."""

import dataclasses
import numbers
import textwrap
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def option(default: Any, help: str, flag: str = "", **parsing: Any) -> Any:
    """A field with its help. `parsing` is for argparse's `add_argument`, where the option has a `flag`."""
    return dataclasses.field(default=default, metadata={"help": help, "flag": flag, "parsing": parsing})


def declared(*kinds: Any, without: Collection[str] = ()) -> dict[str, dataclasses.Field[Any]]:
    """The fields of the dataclasses `kinds` that were made by `option`, by name."""
    return {
        field.name: field
        for kind in kinds
        for field in dataclasses.fields(kind)
        if field.metadata and field.name not in without
    }


def check_flag(name: str, value: Any) -> bool:
    """Return `value` as a bool. Python would take any text for true, even "false"."""
    if not isinstance(value, bool) and (getattr(value, "dtype", None) != "bool" or value.ndim):
        raise ValueError(f"{name} must be True or False, found {value!r:.60}.")
    return bool(value)


def is_whole_number(value: Any) -> bool:
    """Whether `value` is an integer of Python or NumPy, and not a bool."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def check_types(options: Any) -> None:
    """Refuse a dataclass's flags and whole numbers of any other type. A flag of None is its default."""
    for field in dataclasses.fields(options):
        value = getattr(options, field.name)
        if field.type in (bool, bool | None):
            vars(options)[field.name] = field.default if value is None else check_flag(field.name, value)
        elif field.type in (int, int | None) and value is not None and not is_whole_number(value):
            raise ValueError(f"{field.name} must be a whole number, found {value!r:.60}.")


def sort_options(
    arguments: Mapping[str, Any], *kinds: Any, without: Collection[str] = ()
) -> list[dict[str, Any]]:
    """For each of the `kinds`, its options among a function's `arguments` and their `**options`."""
    known = declared(*kinds, without=without)
    further = arguments.get("options", {})
    if unknown := [name for name in further if name not in known]:
        raise TypeError(f"Unknown option {unknown[0]!r}: choose from {', '.join(known)}.")
    given = {**arguments, **further}
    return [
        {name: given[name] for name in declared(kind, without=without) if name in given} for kind in kinds
    ]


def lists_options(*kinds: Any, without: Collection[str] = ()) -> Callable[[Function], Function]:
    """Put the options' help in place of the docstring's line `{options}`."""

    def complete(function: Function) -> Function:
        before, _, after = (function.__doc__ or "").partition("{options}")
        indent = before[len(before.rstrip(" ")) :]
        entries = (
            textwrap.fill(
                f"{name}: {field.metadata['help']}",
                110,
                initial_indent=indent,
                subsequent_indent=indent + "    ",
            )
            for name, field in declared(*kinds, without=without).items()
        )
        function.__doc__ = before + "\n".join(entries).lstrip() + after
        return function

    return complete
