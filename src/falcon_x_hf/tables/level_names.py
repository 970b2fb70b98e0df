"""A hierarchy's levels on the command line, where a slash joins columns or is part of a name."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from itertools import combinations

from .spec import Names, TableSpec


class LevelText(str):
    """A level such as region/store. Only the table's columns tell where it splits."""


def possible_columns(spec: TableSpec) -> list[str]:
    """Every name that the levels of `spec` may turn out to hold."""
    levels = [level[0].split("/") for level in spec.hierarchy or () if isinstance(level[0], LevelText)]
    return [
        "/".join(parts[start:stop])
        for parts in levels
        for start, stop in combinations(range(len(parts) + 1), 2)
    ]


def with_split_levels(spec: TableSpec, columns: Collection[Hashable]) -> TableSpec:
    """The `spec` with each `LevelText` as the `columns` that it names."""
    if spec.hierarchy is None:
        return spec
    levels = [
        _split(str(level[0]), columns) if isinstance(level[0], LevelText) else level
        for level in spec.hierarchy
    ]
    return replace(spec, hierarchy=levels)


def _split(text: str, columns: Collection[Hashable]) -> Names:
    """The longest names win. If nothing fits, each slash splits, and the reader names what is missing."""
    parts = text.split("/")
    for count in range(len(parts), 0, -1):
        first = "/".join(parts[:count])
        if first in columns:
            rest = _split("/".join(parts[count:]), columns) if parts[count:] else ()
            if all(name in columns for name in rest):
                return (first, *rest)
    return tuple(parts)
