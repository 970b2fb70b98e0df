"""A user's own forecasting function in a backtest: what it is shown, and how its answer is read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..common.limits import DECILES
from ..common.notes import note, without_notes
from ..forecasting.forecast import Forecasts
from ..forecasting.request import Request
from ..forecasting.task import ForecastTask
from ..results.levels import level_columns
from ..tables.column_values import listing, to_frame
from ..tables.panel import is_table
from ..tables.series import TablePanel
from .matching import forecast_ticks, series_of, steps_of, targets_of

# (history, future, prediction_length) -> a table like that of `predict_df`
UserFunction = Callable[[pd.DataFrame, pd.DataFrame, int], Any]


@dataclass(frozen=True, eq=False)
class FunctionForecaster:
    """Stands in for a `Forecaster`. `fit` calls the function at a cutoff, and `predict` reads its answer."""

    name: str
    function: UserFunction
    request: Request
    answer: Any = None

    def fit(self, task: ForecastTask) -> FunctionForecaster:
        if task.table.spec.hierarchy is not None:
            raise ValueError(
                f"The function {self.name!r} cannot be backtested with hierarchy=, since only a checkpoint "
                "forecasts the levels. Leave that out, or give the function a table that holds the sums."
            )
        horizon = self.request.prediction_length
        history = history_table(task.table)
        future = future_table(task, horizon)
        cutoff = history[task.table.columns.time_name].max()
        try:
            with without_notes():  # those of a pipeline inside the function are not about the user's table
                answer = self.function(history, future, horizon)
        except Exception as error:
            error.add_note(f"The backtest had called the function {self.name!r} for the cutoff {cutoff}.")
            raise
        return replace(self, answer=answer)

    def predict(self, task: ForecastTask) -> Iterator[Forecasts]:
        try:
            yield self._read_answer(task)
        except ValueError as error:
            raise ValueError(f"The function {self.name!r} gave no usable forecast. {error}") from None

    def _read_answer(self, task: ForecastTask) -> Forecasts:
        rows = _as_forecast_table(self.answer, task.table)
        levels = {name: level for name, level in level_columns(rows.columns).items() if level != 0.5}
        levels = dict(sorted((levels | {"predictions": 0.5}).items(), key=lambda item: item[1]))
        columns = [*levels, "mean"] if "mean" in rows else list(levels)
        values = _values_by_step(rows, columns, task, self.request.prediction_length)
        quantiles, known_levels = self._usable_quantiles(values[..., : len(levels)], list(levels.values()))
        series = task.series
        return Forecasts(
            panel=series,
            context=int(series.lengths.max()),
            quantile_levels=self.request.quantile_levels,
            native=quantiles,
            native_levels=known_levels,
            non_negative=np.zeros(values.shape[:2], dtype=bool),
            effects={},
            log_share=np.zeros(values.shape[:2]),
            means=values[..., -1] if "mean" in rows else None,
        )

    def _usable_quantiles(self, quantiles: np.ndarray, levels: list[float]) -> tuple[np.ndarray, list[float]]:
        """Rising quantiles at several levels, from which any other level can be interpolated."""
        if len(levels) == 1:
            note(self.name, "gives no quantiles, so its predictions stand for all; MASE is the fairer score")
            return quantiles.repeat(len(DECILES), axis=-1), list(DECILES)
        if not set(self.request.quantile_levels) <= set(levels):
            note(self.name, f"gives the levels {listing(levels)}, from which the others are interpolated")
        if (np.diff(quantiles) < 0).any():
            note(self.name, "gives quantiles that cross, which are sorted")
        return np.sort(quantiles), levels


def history_table(panel: TablePanel) -> pd.DataFrame:
    """A panel as a table in the user's column names, with a row for every step of every series.

    It lacks the panel's static columns, whose values may have been entered only after the cutoff.
    """
    series = np.arange(len(panel)).repeat(panel.lengths)
    steps = np.arange(len(series)) - (panel.lengths.cumsum() - panel.lengths)[series]
    cells = panel.starts[series] + steps
    # Indexing copies, so the function can neither reach the steps after the cutoff nor change the table.
    columns: dict[Any, Any] = dict(zip(panel.columns.targets, panel.targets[:, cells], strict=True))
    columns |= {name: values[cells] for name, values in panel.covariates.items()}
    return pd.concat([_keys(panel, series, steps), pd.DataFrame(columns)], axis=1)


def future_table(task: ForecastTask, horizon: int) -> pd.DataFrame:
    """The ids, the time and the known covariates of each step that is to be forecast."""
    which = task.which
    steps = task.origins[which, None] + np.arange(horizon)
    known = {name: values[which].ravel() for name, values in task.table.plan.items()}
    return pd.concat([_keys(task.table, which.repeat(horizon), steps.ravel()), pd.DataFrame(known)], axis=1)


def _keys(panel: TablePanel, series: np.ndarray, steps: np.ndarray) -> pd.DataFrame:
    keys = panel.ids.take(series).reset_index(drop=True)
    keys[panel.columns.time_name] = panel.grid.stamps(series, steps)
    return keys


def _as_forecast_table(answer: Any, panel: TablePanel) -> pd.DataFrame:
    """The function's answer as a DataFrame, if it has the columns that name and hold each forecast."""
    columns = panel.columns
    needed = [*columns.ids, columns.time_name, "target_name", "predictions"]
    if len(columns.targets) == 1:
        needed.remove("target_name")
    expected = f'It must return a table with the columns {listing(needed)}, and any quantiles such as "0.1"'
    if not is_table(answer):
        raise ValueError(f"{expected}; found {type(answer).__name__}.")
    rows = to_frame(answer)
    if any(name not in rows for name in needed) or rows.columns.has_duplicates or rows.empty:
        raise ValueError(f"{expected}; found {len(rows):,} rows with the columns {listing(rows.columns)}.")
    return rows


def _values_by_step(rows: pd.DataFrame, columns: list[Any], task: ForecastTask, horizon: int) -> np.ndarray:
    """The `columns` of the task's series, as `[series, targets, horizon, columns]`.

    Rows for other series or steps are ignored. Each step of a target that has a history needs one row.
    """
    panel = task.table
    try:
        numbers = rows[columns].to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"Its columns {listing(columns)} must hold numbers.") from None
    series, target, ahead = _locate(rows, task)
    is_used = (series >= 0) & (target >= 0) & (ahead >= 0) & (ahead < horizon)
    cells = (series[is_used], target[is_used], ahead[is_used])
    values = np.full((len(panel), len(panel.targets), horizon, len(columns)), np.nan)
    values[cells] = numbers[is_used]
    counts = np.zeros(values.shape[:3], dtype=np.int64)
    np.add.at(counts, cells, 1)

    has_history = [
        np.isfinite(panel.targets[:, panel.cells(index)]).any(axis=1) for index in range(len(panel))
    ]
    is_needed = (task.wanted & np.array(has_history))[..., None]
    faults = {
        "no row": counts == 0,
        "several rows": counts > 1,
        "a blank or infinite value": ~np.isfinite(values).all(-1),
    }
    for fault, is_faulty in faults.items():
        if (is_faulty & is_needed).any():
            index, variate, step = np.argwhere(is_faulty & is_needed)[0]
            stamp = panel.grid.stamps(np.array([index]), np.array([task.origins[index] + step]))[0]
            raise ValueError(
                f"It has {fault} for {panel.describe(index, variate)} at {stamp}. It must forecast each row "
                "of its second argument, the future, once for each target."
            )
    return values[task.which]


def _locate(rows: pd.DataFrame, task: ForecastTask) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's series, target and step after the origin. Each is negative if the task has no such one."""
    panel = task.table
    series = series_of(panel, rows[list(panel.columns.ids)])
    target = np.zeros(len(rows), dtype=np.intp)
    if "target_name" in rows:
        target = targets_of(panel, rows["target_name"])
    steps, is_exact = steps_of(panel, series, forecast_ticks(panel, rows, panel.columns.time_name))
    return series, target, np.where(is_exact, steps - task.origins[series], -1)
