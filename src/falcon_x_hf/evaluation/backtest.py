"""Rolling-window backtests of a pipeline on the user's own series, beside Seasonal Naive."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..common.limits import DECILES, check_count, check_levels, check_output_size, level_label
from ..common.notes import collecting_notes, note
from ..common.options import lists_options, sort_options
from ..forecasting.forecast import Forecasts
from ..forecasting.forecaster import Forecaster, MakeForecaster
from ..forecasting.hierarchy.driver import forecast_levels, with_nodes
from ..forecasting.request import TableRequest
from ..forecasting.task import ForecastTask
from ..results.rows import ResultRows
from ..sources import is_arrays, open_pipeline, read_source
from ..tables.column_values import listing
from ..tables.horizon.future import Future
from ..tables.series import TablePanel
from ..tables.spec import Aggregate, FileSpec, TableSpec
from .scored import Backtest
from .scoring import SCORES, row_errors
from .windows import Windows, choose_season, choose_windows, cutoffs, outcomes, some

if TYPE_CHECKING:
    from ..common.annotations import ColumnNames, FilePath, Frequency, Levels, Source, Steps
    from ..pipeline import FalconXPipeline


@lists_options(TableSpec, FileSpec, TableRequest)
def backtest(
    data: Source,
    pipe: FalconXPipeline | FilePath | None = None,
    *,
    prediction_length: int = 24,
    windows: int | None = None,
    step: int | None = None,
    gap: int = 0,
    season: int | None = None,
    quantile_levels: Levels | None = None,
    id_column: ColumnNames = "item_id",
    timestamp_column: ColumnNames = "timestamp",
    target: ColumnNames = "target",
    covariates: Sequence[Hashable] | None = None,
    known_covariates: Sequence[Hashable] = (),
    freq: Frequency | None = None,
    aggregate: Aggregate = None,
    date_format: str | None = None,
    timezone: str | None = None,
    na_values: object = None,
    empty_steps: str | None = None,
    partial_steps: str = "missing",
    mean: bool = False,
    explain: bool = False,
    aggregation: str | None = None,
    aggregation_indices: Steps | None = None,
    aggregation_freq: Frequency | None = None,
    **options: Any,
) -> Backtest:
    """Forecast the last windows of each series from the steps before them, and score the forecasts.

    Args:
        data: A table as `predict_df` takes it, the path of a file as `falcon-x backtest` reads it, an array
            `[time]` or `[variates, time]`, or a list of arrays.
        pipe: A pipeline, or the folder or Hub id of a checkpoint. The bundled one by default.
        windows: The windows of each series; the last ends with the table, or for a series that ended
            earlier at the latest of the table's cutoffs that fits. By default up to five: as many as fit
            in the later half of a series of median length.
        step: The steps from one window to the next; `prediction_length` by default.
        gap: The steps between a cutoff and the first step of its window, as for an order's lead time.
        season: The lag of Seasonal Naive and of MASE's scale. By default it follows from the frequency.
        {options}

    A window has `prediction_length` steps. The model sees known covariates within it, and the others only up
    to its cutoff. Coverage is counted between the outermost two levels. `aggregation` scores totals.
    """
    reading, opening, asking = sort_options(locals(), TableSpec, FileSpec, TableRequest)
    make_forecaster, request = open_pipeline(
        pipe, TableRequest, **asking | {"quantile_levels": check_levels(quantile_levels)}
    )
    if is_arrays(data):  # as the pipeline forecasts them
        request = replace(request, pooling=False)
    with collecting_notes() as notes:
        panel = read_source(data, reading | {"aggregation": request.aggregation}, opening)
        return backtest_panel(make_forecaster, panel, request, windows, step, season, gap).noted(notes)


def backtest_panel(
    make_forecaster: MakeForecaster,
    panel: TablePanel,
    request: TableRequest,
    count: int | None,
    step: int | None,
    season: int | None,
    gap: int = 0,
) -> Backtest:
    if isinstance(gap, bool) or not isinstance(gap, numbers.Integral) or gap < 0:
        raise ValueError(f"gap must be a whole number of steps, 0 or more; found {gap!r}.")
    length, asked = request.prediction_length, request.quantile_levels
    panel = given = _known_in_time(panel, gap + length)
    lasting = panel.lengths
    if panel.spec.hierarchy is not None:
        (panel, lasting), request = with_nodes(panel, gap + length), replace(request, mean=True)
    step = length if step is None else check_count("step", step)
    windows = choose_windows(panel, gap + length, count, step)
    alive = windows.cuts < lasting[windows.which]
    windows = windows._replace(which=windows.which[alive], cuts=windows.cuts[alive])
    which, cuts, season = windows.which, windows.cuts, choose_season(panel, windows, season)

    # CRPS is always taken over the deciles, so that it does not depend on the levels asked for.
    levels = {level_label(level): float(level) for level in (*asked, *DECILES)}
    wider = replace(request, quantile_levels=list(levels.values()))
    names, shown = wider.value_names(panel.known), request.value_names(panel.known)
    check_output_size(len(which) * len(panel.targets), windows.horizon, len(names) - 1)
    rows = ResultRows(
        panel, which, cuts + gap, wider, ["cutoff", "actual", "seasonal_naive", *shown, *SCORES]
    )
    skipped = 0 if rows.totals else gap  # points; totals leave the gap out themselves
    if rows.totals and rows.periods:
        of_step = np.pad(rows.periods.of_step, ((0, 0), (gap, 0)), constant_values=-1)
        rows.periods = rows.periods._replace(of_step=of_step)
        windows = windows._replace(aggregation=rows.totals.aggregation, of_step=of_step)
    actual, scale, naive = outcomes(panel, windows, season, list(levels.values()))
    if np.isnan(actual[:, :, skipped:]).all():
        raise ValueError(
            "The windows hold no observed value to score. Remove the empty rows at the table's end."
            if rows.totals is None
            else "Each window's total has a missing value, so none can be scored. If a step without a row "
            'means zero, set empty_steps="zero".'
        )
    values = np.full((*actual.shape, len(names)), np.nan)
    forecaster = make_forecaster(replace(wider, prediction_length=windows.horizon))
    for chosen, forecasts in _forecast_windows(forecaster, given, panel, windows):
        rows.fill(values, chosen, [forecasts])

    # From here on, everything has a row for each row of the result.
    every = np.ones(rows.shape[::2], dtype=bool)
    kept = rows.spread(rows.periods.steps > 0 if rows.periods else every)
    values, actual, scale, naive = (rows.flat(own[:, :, skipped:]) for own in (values, actual, scale, naive))
    baseline = pd.DataFrame(naive, columns=list(levels))
    table = pd.DataFrame(values, columns=names).assign(seasonal_naive=baseline["0.5"], actual=actual)
    band = (float(asked.min()), float(asked.max())) if len(asked) > 1 else (0.1, 0.9)
    # A target with no value before a window has no baseline, so it is not scored there.
    errors = row_errors(
        table.assign(actual=table["actual"].mask(baseline["0.5"].isna())), baseline, scale, band
    )
    table = table[[*shown, "seasonal_naive", "actual"]]
    table.insert(0, "cutoff", panel.grid.stamps(which, cuts - 1).repeat(rows.shape[1] * rows.shape[2]))
    ahead = rows.spread(skipped + every.cumsum(axis=1))

    counts = np.unique(which, return_counts=True)[1]
    layout = f"{some(counts.max(), 'window')} of {some(length, 'step')} in {len(counts):,} series"
    layout += f", after a gap of {some(gap, 'step')}" * (gap > 0)
    if rows.totals:
        layout += f", scored as the {rows.totals.describe().lower()}"
    return Backtest.of(rows.table(table), errors[kept], ahead[kept], given, season, band, layout)


def _forecast_windows(
    forecaster: Forecaster, table: TablePanel, scored: TablePanel, windows: Windows
) -> Iterator[tuple[np.ndarray, Forecasts]]:
    """The forecasts that `predict_df` would have made at each cutoff, and the windows that they are for.

    The `windows` are those of the `scored` series: the table's, after those of a hierarchy's nodes.
    """
    request, nodes = forecaster.request, len(scored) - len(table)
    # Each forecast depends on all the others of its cutoff then, so none can be skipped.
    needs_all = request.cross_learning or nodes > 0
    for chosen, lengths in cutoffs(scored, windows, table, request.pooling or needs_all):
        window_of = {scored.names[windows.which[window]]: window for window in chosen.tolist()}
        needed = np.isin(np.arange(nodes, len(scored)), windows.which[chosen])
        task = ForecastTask.at(table, lengths, windows.horizon, needed)
        fitted = forecaster.fit(task)
        if not needs_all:
            task = task._replace(wanted=task.wanted & needed[lengths > 0, None])
        for forecasts in chain.from_iterable(parts for _, parts in forecast_levels(fitted, task)):
            names = forecasts.panel.names
            series = [index for index, name in enumerate(names) if name in window_of]
            if series:
                yield np.array([window_of[names[index]] for index in series]), forecasts.take(series)


def _known_in_time(panel: TablePanel, horizon: int) -> TablePanel:
    """A plan that is shorter than a window does not show that its columns are known that far ahead."""
    if not panel.planned or panel.future is None:
        return panel
    if Future(panel, panel.future).has_rows(panel.lengths, horizon)[:, -1].any():
        return panel
    note("plan", f"shorter than a window, so {listing(panel.planned)} count only up to each cutoff")
    return panel.without_plan()
