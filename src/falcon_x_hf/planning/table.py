"""From a table to its forecast."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np

from ..forecasting.forecast import ForecastPanels
from ..forecasting.request import TableRequest
from ..tables.pandas_import import pd
from ..tables.series import TablePanel
from .hierarchy import forecast_items, forecast_nodes
from .nodes import find_nodes, level_keys
from .outlook import Outlook, check_size


def forecast_table(
    forecast: ForecastPanels,
    table: TablePanel,
    request: TableRequest,
    warn: Callable[[str], object] = warnings.warn,
    check_rows: Callable[[int], object] = int,
) -> pd.DataFrame:
    """The result of `predict_df`. Before any work, `check_rows` is told how many rows to expect."""
    outlook = Outlook.of(table, request, warn)
    nodes_above = _count_nodes(outlook.table)
    lengths = outlook.table.lengths
    check_size(table, request, np.pad(lengths, (0, nodes_above), constant_values=lengths.max()))
    points = 1 if request.aggregation else request.prediction_length
    check_rows((int(outlook.wanted.sum()) + nodes_above * len(table.targets)) * points)
    if table.spec.hierarchy is None:
        return outlook.result(outlook.forecasts(forecast, request), request)
    items = forecast_items(outlook, forecast, request)
    nodes, (moments,) = forecast_nodes([items.summary], forecast, request)
    result = pd.concat([nodes, rows := items.result(moments, request)], ignore_index=True)
    result.attrs = rows.attrs
    return result


def _count_nodes(table: TablePanel) -> int:
    """The number of series that a hierarchy adds above those of the table."""
    levels = table.spec.hierarchy
    return 0 if levels is None else len(find_nodes(level_keys(table), levels)[0])
