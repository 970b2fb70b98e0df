"""`score`: a saved forecast against what then happened."""

from __future__ import annotations

import os
import warnings
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..common.limits import DECILES, OPERATIONS, check_output_size, level_label
from ..common.notes import collecting_notes, note
from ..common.options import lists_options, sort_options
from ..forecasting.hierarchy.driver import with_nodes
from ..forecasting.request import TableRequest
from ..results.totals import TOTALS_ATTRIBUTE
from ..sources import read_source
from ..tables.column_values import as_labels, listing, to_frame
from ..tables.formats.hf_datasets import as_table
from ..tables.series import TablePanel
from ..tables.series_ids import group_codes
from ..tables.spec import ACROSS_SERIES, FileSpec, TableSpec
from .matching import forecast_ticks, respelled, series_of, steps_of
from .saved import SavedForecast, read_saved
from .scored import Backtest
from .scoring import row_errors
from .unsold import with_unsold
from .windows import Windows, choose_season, outcomes, some

if TYPE_CHECKING:
    from ..common.annotations import FilePath, Frequency, Source, Steps, Table

_SAME_READING = "Set freq= and aggregate= as they were set for the forecast."


@lists_options(TableSpec, FileSpec, without=["covariates", "known_covariates", "own_ends", *ACROSS_SERIES])
def score(
    forecast: Table | FilePath,
    df: Source,
    *,
    season: int | None = None,
    prediction_length: int | None = None,
    aggregation: str | None = None,
    aggregation_indices: Steps | None = None,
    aggregation_freq: Frequency | None = None,
    **options: Any,
) -> Backtest:
    """Score a forecast against what then happened. Steps that have not happened yet are left out.

    Args:
        forecast: A table from `predict_df`, or the path of a file that holds one.
        df: The table that was forecast, as it is now, or its path. Its ids, time and targets are by default
            those of the forecast. Seasonal Naive and MASE need its steps before the forecast too.
        season: The lag of Seasonal Naive and of MASE's scale. By default it follows from the frequency.
        prediction_length, aggregation, aggregation_indices, aggregation_freq: As given to `predict_df`, for
            totals that have been through a CSV file or a workbook, which do not record them.
        {options}

    Returns:
        What `backtest` returns.
    """
    arguments = locals()
    reading, opening = sort_options(arguments, TableSpec, FileSpec, without=ACROSS_SERIES)
    (stated,) = sort_options(arguments | {"options": {}}, TableRequest)
    forecast, df = as_table(forecast), as_table(df)
    with collecting_notes() as notes:
        saved = read_saved(forecast, {name: value for name, value in stated.items() if value is not None})
        columns = None if isinstance(df, str | os.PathLike) else to_frame(df).columns
        purpose = {"aggregation": saved.aggregation}
        panel = read_source(df, reading_for(saved, columns) | reading | purpose, opening)
        return score_panel(saved, panel, season).noted(notes)


def reading_for(saved: SavedForecast, columns: pd.Index | None = None) -> dict[str, Any]:
    """How to read the table of actual values. Its `columns` are known unless it is a file."""
    targets = saved.table["target_name"].drop_duplicates()
    names = {} if columns is None else dict(zip(as_labels(columns.to_series()), columns, strict=True))
    labels = respelled(targets, pd.Series(list(names), dtype=object))
    is_numbered = saved.time == "step" and saved.time not in names  # a file without a time column
    return {
        "id_column": saved.ids if saved.hierarchy is None else saved.ids[:-1],
        "hierarchy": saved.hierarchy,
        "timestamp_column": "timestamp" if is_numbered else saved.time,
        "target": [names.get(label, label) for label in labels],
        "covariates": (),
    }


def score_panel(saved: SavedForecast, panel: TablePanel, season: int | None) -> Backtest:
    given = with_unsold(panel, saved) if panel.omits_zeros else panel
    panel = given if saved.hierarchy is None else with_nodes(given, 1)[0]
    table, series, target = _rows_in(saved, panel)
    steps = _steps(panel, series, table, saved.time)
    # A backtest's table, or several forecasts one below the other, has a window for each cutoff.
    cuts = _steps(panel, series, table, "cutoff") + 1 if "cutoff" in table else _least(steps, series)
    window = group_codes([series, cuts - cuts.min()], len(table))
    first = np.unique(window, return_index=True)[1]
    ahead = steps - cuts
    _check_steps(saved, panel, table, group_codes([window, target], len(table)), ahead)
    windows, point = Windows(series[first], cuts[first], int(ahead.max()) + 1), ahead
    if saved.totals:
        windows, point = _with_totals(saved, windows, table, window, ahead, panel.names)
    levels = sorted({0.5, *saved.levels})
    check_output_size(len(first) * len(panel.targets), windows.horizon, len(levels))
    season = choose_season(panel, windows, season)
    actual, scale, naive = (own[window, target, point] for own in outcomes(panel, windows, season, levels))
    baseline = pd.DataFrame(naive, columns=list(map(level_label, levels)))

    happened = ~np.isnan(actual)
    if not happened.any():
        show = panel.grid.calendar.clock.show
        start, end = panel.grid.ticks(series, steps), panel.grid.ticks(series, panel.lengths[series] - 1)
        raise ValueError(
            f"The table has no {'whole total' if saved.totals else 'value'} to score: the forecast starts at "
            f"{show(start.min())}, and the table ends at {show(end.max())}."
        )
    if not happened.all():
        note("left out", f"{(~happened).sum():,} of {len(table):,} rows of the forecast have no actual value")
    if saved.totals and not saved.is_stated:
        _check_sums(panel, windows, (window, target, point), table["predictions"].to_numpy())
    if not set(DECILES) <= set(levels):
        note("CRPS", f"over the forecast's own levels, {listing(levels)}, as it lacks some deciles")
    if (unseen := baseline["0.5"].isna()).any():
        note(
            "history",
            f"none before {(unseen & happened).sum():,} rows, so they have no MASE or Seasonal Naive",
        )

    rows = panel.ids.take(series).reset_index(drop=True)
    rows[panel.columns.time_name] = panel.grid.stamps(series, steps)
    rows["target_name"] = pd.Index(panel.columns.targets).take(target)
    rows["cutoff"] = panel.grid.stamps(series, cuts - 1)
    values = table.drop(columns=[*saved.ids, saved.time, "target_name", "cutoff"], errors="ignore")
    rows = pd.concat([rows, values], axis=1).assign(seasonal_naive=baseline["0.5"], actual=actual)
    band = (levels[0], levels[-1])
    # Nobody could forecast a series without a value, so it must not spoil the scores of the rest.
    errors = row_errors(
        rows.assign(actual=rows["actual"].mask(unseen & rows["predictions"].isna())), baseline, scale, band
    )
    rows = rows[happened].reset_index(drop=True)
    layout = f"{some(len(np.unique(point[happened])), 'total' if saved.totals else 'step')} of a forecast"
    layout += f" in {len(np.unique(series[happened])):,} series"
    if saved.totals:
        rows.attrs[TOTALS_ATTRIBUTE] = asdict(saved.totals)
    result = Backtest.of(rows, errors[happened], point[happened] + 1, given, season, band, layout)
    return replace(result, _title="Forecast against actuals")


def _rows_in(saved: SavedForecast, panel: TablePanel) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The forecast's rows whose series and target the panel has, and the numbers of those."""
    table, ids, names = saved.table, panel.columns.ids, pd.Series(panel.columns.targets, dtype=object)
    if len(ids) != len(saved.ids):
        raise ValueError(
            f"The forecast's series are named by {listing(saved.ids) or 'no column'}, but the table's by "
            f"{listing(ids) or 'none'}. Set id_column= to the matching columns."
        )
    series = series_of(panel, table[saved.ids])
    target = pd.Index(as_labels(names)).get_indexer(respelled(table["target_name"], names))
    absent = table.loc[series < 0, saved.ids].drop_duplicates()
    shown = listing(absent.iloc[:, 0] if len(ids) == 1 else absent.itertuples(index=False, name=None), 5)
    if not (kept := (series >= 0) & (target >= 0)).any():
        lacking = f"series, such as {shown}" if (series < 0).all() else "targets"
        raise ValueError(f"The table has none of the forecast's {lacking}.")
    if len(absent):
        warnings.warn(f"Left out {len(absent):,} series that the table does not have: {shown}.", stacklevel=4)
    return table[kept].reset_index(drop=True), series[kept], target[kept]


def _steps(panel: TablePanel, series: np.ndarray, table: pd.DataFrame, column: Any) -> np.ndarray:
    calendar = panel.grid.calendar
    steps, is_exact = steps_of(panel, series, forecast_ticks(panel, table, column))
    if not is_exact.all():
        raise ValueError(
            f"The forecast's stamp {table[column].iloc[is_exact.argmin()]} is no step of the table, whose "
            f"frequency is {calendar.name}. {_SAME_READING}"
        )
    return steps


def _least(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return pd.Series(values).groupby(groups).transform("min").to_numpy()


def _check_steps(
    saved: SavedForecast, panel: TablePanel, table: pd.DataFrame, line: np.ndarray, ahead: np.ndarray
) -> None:
    """Refuse rows that would be set against the wrong values. `line` numbers each window's targets."""
    order = np.lexsort([ahead, line])
    follows = np.diff(line[order]) == 0
    strides = np.diff(ahead[order])[follows]
    if (strides == 0).any() or ahead.min() < 0:
        raise ValueError(
            "The forecast has a stamp twice, or one before its cutoff. To score several forecasts at once, "
            'give each its last seen stamp in a column "cutoff".'
        )
    if "steps" in table and saved.totals:
        if saved.totals.indices or (strides != table["steps"].to_numpy()[order][:-1][follows]).any():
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


def _with_totals(
    saved: SavedForecast,
    windows: Windows,
    table: pd.DataFrame,
    window: np.ndarray,
    ahead: np.ndarray,
    names: list[Any],
) -> tuple[Windows, np.ndarray]:
    """The windows with the steps of each total, and the number of each row's total in its window."""
    assert saved.totals
    if "steps" in table:
        point = pd.Series(ahead).groupby(window).rank(method="dense").to_numpy(np.int64) - 1
        lengths = table["steps"].to_numpy(np.int64)
        row = np.arange(len(table)).repeat(lengths)
        inside = np.arange(len(row)) - (lengths.cumsum() - lengths)[row]
    else:
        chosen = np.array([saved.totals.chosen(names[series]) for series in windows.which])
        point, (row, inside) = 0 * ahead, chosen[window].nonzero()
    steps = ahead[row] + inside
    of_step = np.full((len(windows.which), steps.max() + 1), -1)
    of_step[window[row], steps] = point[row]
    return Windows(*windows[:2], of_step.shape[1], saved.totals.aggregation, of_step), point


def _check_sums(panel: TablePanel, windows: Windows, rows: tuple[Any, ...], predictions: np.ndarray) -> None:
    """A file does not say which kind its totals are. They count as sums unless another kind fits better."""
    misses = {
        kind: np.nansum(
            np.abs(outcomes(panel, windows._replace(aggregation=kind), 1, [0.5])[0][rows] - predictions)
        )
        for kind in OPERATIONS
    }
    if (best := min(misses, key=misses.__getitem__)) != "sum":
        raise ValueError(
            f"The forecast's totals look like a {best}, not a sum. "
            f'Set aggregation="{best}", or "sum" if they are sums.'
        )
    note("totals", "taken as sums, unless aggregation= says otherwise")
