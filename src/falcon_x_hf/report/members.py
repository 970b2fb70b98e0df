"""Which series of a table a chart shows: one, or all that a hierarchy's node adds up."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..forecasting.hierarchy.nodes import LEVEL, SERIES
from ..tables.column_values import as_labels
from ..tables.series import TablePanel

_NO_SERIES = np.empty(0, dtype=np.intp)


class Members:
    """Finds the series of `source` that belong to a key of the result `table`, whose id columns are `ids`."""

    def __init__(
        self, source: TablePanel, table: pd.DataFrame, ids: Sequence[Hashable], nested: bool
    ) -> None:
        self.source = source
        self._ids = ids
        self._groups: dict[tuple[Hashable, ...], dict[Any, np.ndarray]] = {}
        source_ids = list(source.columns.ids)
        self._labels = _labels(source.ids, source_ids)
        self._ended: dict[Hashable, np.ndarray] = {}
        if not nested:
            return
        # The source comes first, since a series that has ended has no row in the result.
        for name in ids:
            if name not in self._labels and name in source.statics:
                self._labels[name] = _labels(source.statics, [name])[name]
        items = table[table[LEVEL] == SERIES]
        if lacking := [name for name in ids if name not in self._labels]:
            attributes = _labels(items.drop_duplicates(source_ids), [*source_ids, *lacking])
            self._labels = self._labels.merge(attributes, how="left", on=source_ids)
        self._ended = self._find_ended(items)

    def of(self, key: Sequence[str | None]) -> np.ndarray:
        """The numbers of the series that have the labels of `key`, in which None matches any."""
        given = {name: label for name, label in zip(self._ids, key, strict=True) if label is not None}
        if not given:
            return np.arange(len(self._labels))
        names = tuple(given)
        if names not in self._groups:
            self._groups[names] = self._labels.groupby(list(names), sort=False).indices
        labels = tuple(given.values())
        return self._groups[names].get(labels if len(labels) > 1 else labels[0], _NO_SERIES)

    def have_ended(self, numbers: np.ndarray, target: Hashable) -> np.ndarray:
        """Whether each of the series `numbers` is absent from the end of the result, as a closed store is."""
        if target not in self._ended:  # the result's items were filtered out, so it cannot tell
            return np.ones(len(numbers), dtype=bool)
        return self._ended[target][numbers]

    def _find_ended(self, items: pd.DataFrame) -> dict[Hashable, np.ndarray]:
        source_ids = list(self.source.columns.ids)
        if not source_ids:
            return {}
        stamps = items.iloc[:, list(items.columns).index("target_name") - 1]
        latest = items[stamps == stamps.max()]
        series = pd.MultiIndex.from_frame(self._labels[source_ids])
        return {
            target: ~series.isin(pd.MultiIndex.from_frame(_labels(rows, source_ids)))
            for target, rows in latest.groupby("target_name", observed=True)
        }


def _labels(frame: pd.DataFrame, names: Sequence[Hashable]) -> pd.DataFrame:
    return pd.DataFrame({name: as_labels(frame[name]) for name in names}, range(len(frame)), dtype=object)
