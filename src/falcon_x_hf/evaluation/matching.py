"""Finds a table's rows in a panel: the series of their ids, and the step of their stamps."""

import re
from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..files.writing import ESCAPED
from ..tables.column_values import as_labels
from ..tables.horizon.future import ticks_like
from ..tables.series import TablePanel
from ..tables.series_ids import labels_like
from ..tables.time.grid import counted
from ..tables.time.stamps import read_stamps


def series_of(panel: TablePanel, ids: pd.DataFrame) -> np.ndarray:
    """The series of each row of `ids`, or -1. Its columns stand in the order of the panel's."""
    if not len(ids.columns):
        return np.zeros(len(ids), dtype=np.intp)
    known = [panel.ids[name] for name in panel.columns.ids]
    rows = [respelled(ids[name], column) for name, column in zip(ids, known, strict=True)]
    index = pd.MultiIndex.from_arrays([as_labels(column) for column in known])
    return index.get_indexer(pd.MultiIndex.from_arrays(rows))


def targets_of(panel: TablePanel, names: pd.Series) -> np.ndarray:
    """The index among the panel's targets of each of the `names`, or -1."""
    targets = pd.Series(panel.columns.targets, dtype=object)
    return pd.Index(as_labels(targets)).get_indexer(respelled(names, targets))


def respelled(column: pd.Series, known: pd.Series) -> np.ndarray:
    """The column's labels as `known` spells them, such as 007 for 7. An ambiguous label stays as it is."""
    codes, labels = pd.factorize(labels_like(column, known))
    known_labels = set(as_labels(known)) - {None}
    if not known_labels.issuperset(labels):
        spellings = {label: _through_a_file(label) for label in known_labels - set(labels)}
        counts = Counter(spellings.values())
        meant = {spelling: label for label, spelling in spellings.items() if counts[spelling] == 1}
        labels = [
            label if label in known_labels else meant.get(_through_a_file(label), label) for label in labels
        ]
    return np.array([*labels, None], dtype=object)[codes]


def _through_a_file(label: str) -> str:
    """The label without what a file may add or drop: a guarding apostrophe, zeros, the time of a date."""
    label = ESCAPED.sub(r"\1", label).strip().removesuffix(" 00:00:00")
    if number := re.fullmatch(r"\+?(\d+)(?:\.(\d*))?", label):
        return f"{number[1].lstrip('0')}.{(number[2] or '').rstrip('0')}"
    return label


def forecast_ticks(panel: TablePanel, forecast: pd.DataFrame, column: Hashable) -> np.ndarray:
    """The stamps in a column of a saved forecast, on the panel's clock."""
    clock = panel.grid.calendar.clock
    try:
        stamps, _ = read_stamps(
            forecast, [column], None if clock.unit else "steps", keep_local_days=clock.tz is None
        )
        return ticks_like(stamps, panel)
    except ValueError as error:
        raise ValueError(f"In the forecast: {error}") from None


def steps_of(panel: TablePanel, series: np.ndarray, ticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step of each tick, also before and after its series, and whether the tick lies exactly on it."""
    grid = panel.grid
    calendar = grid.calendar
    steps = (calendar.number(counted(calendar, ticks)) - grid.origins[series]) // calendar.every
    return steps, grid.ticks(series, steps) == ticks
