"""What the page shows of a file before any forecast: its columns, its dates and a picture of its values."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..tables.series import TablePanel

_EXAMPLES = 3  # cells of each column
_EXAMPLE_LENGTH = 40
_MOST_LINES = 4
_MOST_POINTS = 600  # of one line
# For each frequency: the word for a step, and a usual horizon.
_STEPS = {
    "min": ("minute", 60),
    "h": ("hour", 48),
    "D": ("day", 28),
    "B": ("working day", 20),
    "W": ("week", 13),
    "M": ("month", 12),
    "Q": ("quarter", 4),
    "Y": ("year", 3),
}
_OTHER_STEP = ("step", 24)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def step_noun(panel: TablePanel) -> str:
    """The word for one step of the table, such as "day"."""
    return _STEPS.get(panel.grid.calendar.name, _OTHER_STEP)[0]


def describe_columns(df: pd.DataFrame) -> list[dict[str, Any]]:
    """Each column's name, with its first few distinct cells."""
    described = []
    for name, column in df.head(1000).items():
        cells = column.dropna().astype(str).unique()[:_EXAMPLES]
        examples = [re.sub(r"^(-?\d+)\.0$", r"\1", cell)[:_EXAMPLE_LENGTH] for cell in cells]
        described.append({"name": name, "examples": examples})
    return described


def describe_panel(panel: TablePanel) -> dict[str, Any]:
    """How a file was read: the roles of its columns, a sentence, its first lines and a horizon to offer."""
    columns = panel.columns
    longest = int(panel.lengths.max())
    noun, horizon = _STEPS.get(panel.grid.calendar.name, _OTHER_STEP)
    first, last = _span(panel, np.arange(len(panel)))
    found = f"{len(panel):,} series, from {first} to {last}: {counted(longest, noun)}"
    if noun == "step":
        found += f" of {panel.grid.calendar.name}"
    if missing := int(np.isnan(panel.targets).sum()):
        found += f", with {missing:,} of {panel.targets.size:,} values missing"
    pairs = np.ndindex(min(len(panel), _MOST_LINES), len(columns.targets))
    return {
        "roles": {
            "timestamp_column": columns.time,
            "id_column": columns.ids,
            "target": columns.targets,
            "covariates": columns.covariates,
        },
        "found": f"{found}.",
        "planned": panel.known,
        "lines": [_line(panel, series, target) for series, target in list(pairs)[:_MOST_LINES]],
        "lineCount": len(panel) * len(columns.targets),
        "stepNoun": noun,
        "horizon": max(min(horizon, longest // 3), 1),
    }


def _span(panel: TablePanel, series: np.ndarray) -> tuple[str, str]:
    """The first and the last stamp of the `series`, as text."""
    first = panel.grid.ticks(series, np.zeros_like(series)).min()
    last = panel.grid.ticks(series, panel.lengths[series] - 1).max()
    show = panel.grid.calendar.clock.show
    return str(show(first)), str(show(last))


def _line(panel: TablePanel, series: int, target: int) -> dict[str, Any]:
    """The picture of one target of one series. A long one keeps the extremes of each stretch."""
    values = panel.targets[target, panel.cells(series)]
    if len(values) > _MOST_POINTS:
        starts = np.linspace(0, len(values), _MOST_POINTS // 2, endpoint=False).astype(int)
        values = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]).ravel()
    first, last = _span(panel, np.array([series]))
    ids = [panel.ids[name].iloc[series] for name in panel.ids]
    return {
        "name": " · ".join(map(str, [*ids, panel.columns.targets[target]])),
        "first": first,
        "last": last,
        "values": [value if np.isfinite(value) else None for value in values.tolist()],
    }
