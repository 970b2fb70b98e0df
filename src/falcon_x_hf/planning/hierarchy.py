"""A hierarchy's forecast in three stages, so that its items can be forecast in parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..forecasting.forecast import ForecastPanels, Forecasts
from ..forecasting.request import TableRequest
from ..tables.horizon.ends import choose_starts, padded
from ..tables.pandas_import import pd
from ..tables.series import TablePanel
from .launches import Peer
from .nodes import NodeSums, joined
from .outlook import Outlook
from .reconciling import Moments, moved, node_request, reconcile


class ItemSummary(NamedTuple):
    """What the nodes above need of some items."""

    first: Outlook  # of one item, to show the table's form
    sums: NodeSums
    keys: pd.DataFrame
    moments: Moments | None


class Items(NamedTuple):
    """The unreconciled forecasts of a hierarchy's items, or of a part of them."""

    outlook: Outlook
    forecasts: list[Forecasts]
    summary: ItemSummary

    def result(self, reconciled: Moments | None, request: TableRequest) -> pd.DataFrame:
        old = self.summary.moments
        forecasts = moved(self.forecasts, old, reconciled) if old and reconciled else ()
        return self.outlook.result(forecasts, replace(request, mean=True))


def forecast_items(
    outlook: Outlook, forecast: ForecastPanels, request: TableRequest, peers: Sequence[Peer] | None = None
) -> Items:
    if isinstance(request.aggregation_indices, dict):
        raise ValueError("The levels of a hierarchy need the same steps for all ids in aggregation_indices=.")
    items, forecasts = outlook.as_items(), list(outlook.forecasts(forecast, request, peers))
    first, sums = items.only(np.arange(1)), NodeSums.of(*items, request.prediction_length)
    first = first._replace(table=replace(first.table, **vars(first.table.alone(0)), future=None))
    return Items(
        items, forecasts, ItemSummary(first, sums, items.keys, Moments.of(forecasts) if forecasts else None)
    )


def forecast_nodes(
    parts: Sequence[ItemSummary], forecast: ForecastPanels, request: TableRequest
) -> tuple[pd.DataFrame, list[Moments | None]]:
    """The result's rows for the nodes, and the reconciled moments of each part's items."""
    first = parts[0].first
    nodes = first.above(NodeSums.join([part.sums for part in parts]), request.prediction_length)
    above = list(forecast([nodes.series], node_request(request)))
    old, keys = Moments.of(above), pd.concat([part.keys for part in parts])
    items = Moments.join([part.moments for part in parts if part.moments])
    new, items = reconcile(old, nodes.keys, items, keys, first.table.spec.hierarchy)
    cuts = np.cumsum([len(part.keys) for part in parts[:-1]], dtype=int)
    nodes = nodes._replace(table=replace(nodes.table, known=first.table.known))  # for the same columns
    rows = nodes.result(moved(above, old, new), replace(request, mean=True))
    return rows, [Moments(*own) for own in zip(*(np.split(field, cuts) for field in items), strict=True)]


def with_nodes(table: TablePanel, horizon: int) -> tuple[TablePanel, np.ndarray]:
    """For scoring: the nodes and then the items, up to one end; and the steps until each series has ended."""
    ends, wanted = choose_starts(table, None, horizon, str)
    lasting = np.where(wanted.any(axis=1), ends, table.lengths)
    items = Outlook(padded(table, lasting), ends, wanted).as_items()
    nodes = items.above(NodeSums.of(*items, horizon), horizon).table
    return joined(nodes, padded(items.table, ends)), np.r_[nodes.lengths, lasting]
