"""Forecasts of a table's series, in the layout of `predict_df`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..limits import check_horizon, check_levels, check_output_size, level_label
from .column_values import listing
from .future import future_covariates
from .pandas_import import pd
from .series import TableSeries


def forecast_series(
    pipe: Callable[..., Any],
    series: TableSeries,
    prediction_length: int,
    quantile_levels: Sequence[float] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Forecast each series from its last stamp on."""
    horizon, levels = check_horizon(prediction_length), check_levels(quantile_levels)
    check_output_size(len(series) * len(series.columns.targets), horizon, len(levels))
    labels = [level_label(level) for level in levels]
    table = row_keys(series, np.arange(len(series)), series.lengths, horizon, ["predictions", *labels])
    entities = series.entities()
    if known := future_covariates(series, horizon):
        for number, entity in enumerate(entities):
            entity["future_covariates"] = {str(name): values[number] for name, values in known.items()}
    forecasts = pipe(entities, prediction_length=horizon, quantile_levels=levels.tolist(), **options)
    table["predictions"] = np.stack([forecast.median for forecast in forecasts]).ravel()
    quantiles = np.stack([forecast.quantiles for forecast in forecasts]).reshape(len(table), len(levels))
    return pd.concat([table, pd.DataFrame(quantiles, columns=labels)], axis=1)


def row_keys(
    series: TableSeries, which: np.ndarray, first_steps: np.ndarray, horizon: int, to_follow: Sequence[str]
) -> pd.DataFrame:
    """The id, time and `target_name` columns for forecasts of the series `which`, by target and step."""
    columns = series.columns
    names = [*columns.ids, columns.time_name, "target_name", *to_follow]
    if clashes := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ValueError(f"The result would have two columns named {listing(clashes)}. Rename the table's.")
    width = len(columns.targets)
    stamps = series.grid.stamps(which[:, None], first_steps[:, None] + np.arange(horizon))
    stamp_rows = np.arange(len(stamps)).reshape(len(which), horizon).repeat(width, axis=0).ravel()
    table = series.ids.take(which.repeat(width * horizon)).reset_index(drop=True)
    table[columns.time_name] = stamps.take(stamp_rows)
    table["target_name"] = pd.Index(columns.targets).take(
        np.tile(np.arange(width).repeat(horizon), len(which))
    )
    return table
