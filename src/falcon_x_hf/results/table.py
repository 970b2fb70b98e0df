"""From a table to its forecast, as `predict_df` returns it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..forecasting.forecast import Forecasts
from ..forecasting.forecaster import MakeForecaster
from ..forecasting.hierarchy.driver import forecast_levels
from ..forecasting.hierarchy.nodes import find_nodes, level_keys
from ..forecasting.request import TableRequest
from ..forecasting.task import ForecastTask, check_size
from ..tables.pandas_import import pd
from ..tables.series import TablePanel
from .rows import ResultRows


def forecast_table(
    make_forecaster: MakeForecaster,
    table: TablePanel,
    request: TableRequest,
    check_rows: Callable[[int], object] = int,
) -> pd.DataFrame:
    """The result of `predict_df`. Before any work, `check_rows` is told how many rows to expect."""
    task = ForecastTask.after_end(table, request)
    levels = table.spec.hierarchy
    nodes = 0 if levels is None else len(find_nodes(level_keys(task.table), levels)[0])
    lengths = task.table.lengths
    check_size(table, request, np.pad(lengths, (0, nodes), constant_values=lengths.max()))
    points = 1 if request.aggregation else request.prediction_length
    check_rows((int(task.wanted.sum()) + nodes * len(table.targets)) * points)

    forecaster = make_forecaster(request).fit(task)
    tables = [result_table(*section, request) for section in forecast_levels(forecaster, task)]
    result = pd.concat(tables, ignore_index=True) if len(tables) > 1 else tables[0]
    result.attrs = tables[-1].attrs
    return result


def result_table(task: ForecastTask, forecasts: Iterable[Forecasts], request: TableRequest) -> pd.DataFrame:
    """The rows for the forecasts of `task.series`. A hierarchy's always hold the mean."""
    which = task.which
    if not len(which):
        return pd.DataFrame()
    if task.table.spec.hierarchy is not None:
        request = replace(request, mean=True)
    names = request.value_names(task.table.known)
    rows = ResultRows(task.table, which, task.origins[which], request, names)
    values = np.empty((*rows.shape, len(names)))
    rows.fill(values, np.arange(len(which)), forecasts)
    return rows.table(pd.DataFrame(rows.flat(values), columns=names, copy=False), task.wanted[which])
