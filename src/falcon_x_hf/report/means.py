"""Estimates the means of a forecast that has only quantiles."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..forecasting.distribution import HISTORY_STEPS, Distribution
from ..forecasting.forecast import Forecast
from ..results.levels import level_columns
from .charts import Chart, Charts

_WIDE_ENOUGH = 0.2  # quantiles from this level to its opposite tell a mean


def with_means(charts: Charts) -> Charts:
    """The charts with a column "estimate" if they lack means, since medians do not add up."""
    levels = level_columns(list(charts.shown[0].windows[0].columns))
    if charts.has("mean") or charts.has("actual") or not levels:
        return charts
    if min(levels.values()) > _WIDE_ENOUGH or max(levels.values()) < 1 - _WIDE_ENOUGH:
        return charts
    if 0.5 not in levels.values():
        levels = dict(sorted((levels | {"predictions": 0.5}).items(), key=lambda item: item[1]))
    return replace(charts, shown=[_with_estimate(chart, levels) for chart in charts.shown])


def _with_estimate(chart: Chart, levels: dict[Any, float]) -> Chart:
    window = chart.windows[-1]
    history = chart.history.to_numpy(np.float64)[None, -HISTORY_STEPS:]
    quantiles = window.to_numpy()[:, [window.columns.get_loc(name) for name in levels]].astype(np.float64)
    floored = np.array([quantiles.min() >= 0 and not (history < 0).any()])
    distribution = Distribution(list(levels.values()), quantiles[None], floored, history)
    means = Forecast(
        quantiles, quantiles[:, 0], np.array(distribution.levels), distribution=distribution
    ).mean
    if not quantiles.any() and (history[0, -len(window) :] > 0).any():  # all sales lie above the top level
        means = means * np.nan
    return replace(chart, windows=[window.assign(estimate=means)])
