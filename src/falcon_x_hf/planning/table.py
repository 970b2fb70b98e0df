"""From a table to its forecast."""

from __future__ import annotations

import warnings
from collections.abc import Callable

from ..forecasting.forecast import ForecastPanels
from ..forecasting.request import TableRequest
from ..tables.pandas_import import pd
from ..tables.series import TablePanel
from .hierarchy import forecast_items, forecast_nodes
from .outlook import Outlook


def forecast_table(
    forecast: ForecastPanels,
    table: TablePanel,
    request: TableRequest,
    warn: Callable[[str], object] = warnings.warn,
) -> pd.DataFrame:
    """The result of `predict_df`."""
    outlook = Outlook.of(table, request, warn)
    if table.spec.hierarchy is None:
        return outlook.result(outlook.forecasts(forecast, request), request)
    items = forecast_items(outlook, forecast, request)
    nodes, (moments,) = forecast_nodes([items.summary], forecast, request)
    result = pd.concat([nodes, rows := items.result(moments, request)], ignore_index=True)
    result.attrs = rows.attrs
    return result
