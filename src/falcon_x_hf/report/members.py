"""Which series of a table a chart shows: one, or all that a hierarchy's node adds up."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..forecasting.hierarchy.nodes import LEVEL, SERIES
from ..tables.column_values import as_labels
from ..tables.series import TablePanel

_NONE = np.empty(0, dtype=np.intp)


class Members:
    def __init__(
        self, source: TablePanel, table: pd.DataFrame, ids: Sequence[Hashable], nested: bool
    ) -> None:
        def labels(frame: pd.DataFrame, names: Sequence[Hashable]) -> pd.DataFrame:
            return pd.DataFrame(
                {name: as_labels(frame[name]) for name in names}, range(len(frame)), dtype=object
            )

        own = list(source.columns.ids)
        self._ids, self._labels = ids, labels(source.ids, own)
        if nested and set(ids) - set(own):  # the bottom rows tell each series' attributes
            bottom = table.loc[table[LEVEL] == SERIES, list(ids)].drop_duplicates(own)
            self._labels = self._labels.merge(labels(bottom, ids), how="left", on=own)
        self._groups: dict[tuple[Hashable, ...], dict[Any, np.ndarray]] = {}

    def of(self, key: Sequence[str | None]) -> np.ndarray:
        """The numbers of the series that have the `key`'s labels. None matches any."""
        given = {name: label for name, label in zip(self._ids, key, strict=True) if label is not None}
        if not given:
            return np.arange(len(self._labels))
        if (names := tuple(given)) not in self._groups:
            self._groups[names] = self._labels.groupby(list(names), sort=False).indices
        labels = tuple(given.values())
        return self._groups[names].get(labels if len(labels) > 1 else labels[0], _NONE)
