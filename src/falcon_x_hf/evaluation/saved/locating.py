"""Finds the window, the target and the step or total that each row of a saved forecast is for."""

import warnings
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...forecasting.request import ACTUAL_SO_FAR
from ...results.totals import Totalling
from ...tables.column_values import as_numbers, listing
from ...tables.series import TablePanel
from ...tables.series_ids import group_codes
from ..matching import forecast_ticks, series_of, steps_of, targets_of
from ..windows import Windows
from .reading import SavedForecast

_SAME_READING = "Set freq= and aggregate= as they were set for the forecast."


class LocatedRows(NamedTuple):
    """The rows of a forecast whose series and target a panel has. Each array has an entry for each row."""

    table: pd.DataFrame
    windows: Windows
    window: np.ndarray  # the index in `windows`
    target: np.ndarray
    step: np.ndarray  # of the row's stamp, in its series
    point: np.ndarray  # the number of the row's step or total in its window, from 0

    @property
    def series(self) -> np.ndarray:
        return self.windows.series[self.window]

    def pick(self, values: np.ndarray) -> np.ndarray:
        """Each row's entry of `values [windows, targets, points, ...]`."""
        return values[self.window, self.target, self.point]


def locate_rows(saved: SavedForecast, panel: TablePanel) -> LocatedRows:
    """Place the forecast's rows in the panel, or raise an error if they could meet the wrong values."""
    table, series, target = _rows_in_panel(saved, panel)
    step = _steps(panel, series, table, saved.time)
    if "cutoff" in table:  # a backtest's table, or several forecasts one below the other
        origin = _steps(panel, series, table, "cutoff") + 1
    else:
        origin = pd.Series(step).groupby(series).transform("min").to_numpy()
    window = group_codes([series, origin - origin.min()], len(table))
    has_actuals = saved.totals is not None and ACTUAL_SO_FAR in table
    # The first total of a forecast with actuals starts before its origin.
    start = pd.Series(step).groupby(window).transform("min").to_numpy() if has_actuals else origin
    ahead = step - start
    _check_steps(saved, panel, table, group_codes([window, target], len(table)), ahead)

    first_rows = np.unique(window, return_index=True)[1]
    windows = Windows(series[first_rows], start[first_rows], int(ahead.max()) + 1)
    rows = LocatedRows(table, windows, window, target, step, ahead)
    if saved.totals:
        rows = _as_totals(rows, saved.totals, panel)
    if has_actuals:
        observed = (origin - start)[first_rows] if "cutoff" in table else _observed_steps(rows, panel)
        rows = rows._replace(windows=_after_observed(rows.windows, observed))
    return rows


def _rows_in_panel(saved: SavedForecast, panel: TablePanel) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The forecast's rows whose series and target the panel has, and the indices of those."""
    table = saved.table
    ids = panel.columns.ids
    if len(ids) != len(saved.ids):
        raise ValueError(
            f"The forecast's series are named by {listing(saved.ids) or 'no column'}, but the table's by "
            f"{listing(ids) or 'none'}. Set id_column= to the matching columns."
        )
    series = series_of(panel, table[saved.ids])
    target = targets_of(panel, table["target_name"])
    absent = table.loc[series < 0, saved.ids].drop_duplicates()
    shown = listing(absent.iloc[:, 0] if len(ids) == 1 else absent.itertuples(index=False, name=None), 5)
    kept = (series >= 0) & (target >= 0)
    if not kept.any():
        lacking = f"series, such as {shown}" if (series < 0).all() else "targets"
        raise ValueError(f"The table has none of the forecast's {lacking}.")
    if len(absent):
        warnings.warn(f"Left out {len(absent):,} series that the table does not have: {shown}.", stacklevel=5)
    return table[kept].reset_index(drop=True), series[kept], target[kept]


def _steps(panel: TablePanel, series: np.ndarray, table: pd.DataFrame, column: Hashable) -> np.ndarray:
    """The step of each stamp in the `column`, which must lie on the panel's grid."""
    steps, is_exact = steps_of(panel, series, forecast_ticks(panel, table, column))
    if not is_exact.all():
        raise ValueError(
            f"The forecast's stamp {table[column].iloc[is_exact.argmin()]} is no step of the table, whose "
            f"frequency is {panel.grid.calendar.name}. {_SAME_READING}"
        )
    return steps


def _check_steps(
    saved: SavedForecast, panel: TablePanel, table: pd.DataFrame, path: np.ndarray, ahead: np.ndarray
) -> None:
    """Refuse rows whose spacing does not fit the panel. `path` numbers each target of each window."""
    order = np.lexsort([ahead, path])
    continues_path = np.diff(path[order]) == 0
    strides = np.diff(ahead[order])[continues_path]
    if (strides == 0).any() or ahead.min() < 0:
        raise ValueError(
            "The forecast has a stamp twice, or one before its cutoff. To score several forecasts at once, "
            'give each its last seen stamp in a column "cutoff".'
        )
    if "steps" in table and saved.totals:
        lengths = table["steps"].to_numpy()[order][:-1][continues_path]
        if saved.totals.indices or (strides != lengths).any():
            raise ValueError(
                f"The forecast's totals do not cover consecutive steps of the table. {_SAME_READING} "
                "Totals by period of chosen steps cannot be scored."
            )
    elif not saved.totals and len(strides) and strides.min() > 1:
        raise ValueError(
            f"The forecast's stamps lie {strides.min()} steps of the table's frequency "
            f"{panel.grid.calendar.name} apart. {_SAME_READING}"
        )
    elif not (len(strides) or saved.is_stated):
        raise ValueError(
            "The forecast has one row a series, which may be a step or a total. For a step, set "
            'prediction_length= to 1; for a total, set it to the steps in it, and set aggregation="sum".'
        )


def _as_totals(rows: LocatedRows, totals: Totalling, panel: TablePanel) -> LocatedRows:
    """Take rows that were located as steps to be totals that start at those steps."""
    ahead = rows.point
    # `row` and `offset` list every step of every total: its row, and its distance from that row's stamp.
    if "steps" in rows.table:
        point = pd.Series(ahead).groupby(rows.window).rank(method="dense").to_numpy(np.int64) - 1
        lengths = rows.table["steps"].to_numpy(np.int64)
        row = np.arange(len(lengths)).repeat(lengths)
        offset = np.arange(len(row)) - (lengths.cumsum() - lengths)[row]
    else:
        point = np.zeros_like(ahead)
        chosen = np.array([totals.chosen(panel.names[series]) for series in rows.windows.series])
        row, offset = chosen[rows.window].nonzero()
    steps = ahead[row] + offset
    horizon = int(steps.max()) + 1
    total_of_step = np.full((len(rows.windows.series), horizon), -1)
    total_of_step[rows.window[row], steps] = point[row]
    windows = rows.windows._replace(
        horizon=horizon,
        aggregations=[totals.kind(target) for target in panel.columns.targets],
        total_of_step=total_of_step,
    )
    return rows._replace(windows=windows, point=point)


def _observed_steps(rows: LocatedRows, panel: TablePanel) -> np.ndarray:
    """How many steps of each window had passed when it was forecast: those whose total is `actual_so_far`.

    The baselines get to see those steps too. Of counts that fit equally, the largest flatters us least.
    """
    first = np.flatnonzero(rows.point == 0)
    stated = np.asarray(as_numbers(rows.table[ACTUAL_SO_FAR]))[first]
    lengths = rows.table["steps"].to_numpy(np.int64)[first]
    misses = np.zeros((len(rows.windows.series), lengths.max()))
    for window, target, so_far, length in zip(
        rows.window[first], rows.target[first], stated, lengths, strict=True
    ):
        values = panel.targets[target, panel.cells(rows.windows.series[window])]
        steps = pd.Series(values).reindex(rows.windows.origins[window] + np.arange(length - 1))
        kind = rows.windows.aggregations[target]
        running = steps.ffill() if kind == "last" else steps.expanding().agg(kind)
        totals = np.r_[0 if kind == "sum" else np.nan, running]
        miss = np.isfinite(totals) if np.isnan(so_far) else np.abs(totals - so_far) / (abs(so_far) or 1)
        misses[window, :length] += np.nan_to_num(miss, nan=1)
        misses[window, length:] = np.inf
    return misses.shape[1] - 1 - misses[:, ::-1].argmin(axis=1)


def _after_observed(windows: Windows, observed: np.ndarray) -> Windows:
    """The windows with their origins moved past the steps that had been observed."""
    assert windows.total_of_step is not None
    padded = np.pad(windows.total_of_step, ((0, 0), (0, observed.max())), constant_values=-1)
    total_of_step = np.take_along_axis(padded, observed[:, None] + np.arange(windows.horizon), axis=1)
    return windows._replace(
        origins=windows.origins + observed, total_of_step=total_of_step, observed=observed
    )
