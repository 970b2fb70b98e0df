"""`score`: a saved forecast against what then happened."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...common.limits import DECILES, check_output_size
from ...common.notes import collecting_notes, note
from ...common.options import lists_options, sort_options
from ...forecasting.hierarchy.driver import with_nodes
from ...forecasting.request import TableRequest
from ...results.totals import TOTALS_ATTRIBUTE
from ...sources import read_source
from ...tables.column_values import as_labels, listing, to_frame
from ...tables.formats.hf_datasets import as_table
from ...tables.series import TablePanel
from ...tables.spec import ACROSS_SERIES, FileSpec, TableSpec
from ..comparison import periods_of
from ..matching import respelled
from ..models import check_name
from ..outcomes import outcomes_of
from ..result import DEFAULT_NAME, Backtest, ScoredForecast, summarize
from ..scoring import Scorer
from ..windows import choose_season
from ..wording import plural
from .locating import LocatedRows, locate_rows
from .reading import SavedForecast, read_saved
from .unsold import with_unsold

if TYPE_CHECKING:
    from ...common.annotations import FilePath, Frequency, Source, Steps, Table


@lists_options(TableSpec, FileSpec, without=["covariates", "known_covariates", "own_ends", *ACROSS_SERIES])
def score(
    forecast: Table | FilePath,
    df: Source,
    *,
    name: str = DEFAULT_NAME,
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
        name: What the result calls the model that made the forecast.
        season: The lag of Seasonal Naive and of MASE's scale. By default it follows from the frequency.
        prediction_length, aggregation, aggregation_indices, aggregation_freq: As given to `predict_df`, for
            totals that have been through a CSV file or a workbook, which do not record them.
        {options}

    Returns:
        What `backtest` returns.
    """
    arguments = locals()
    table_options, file_options = sort_options(arguments, TableSpec, FileSpec, without=ACROSS_SERIES)
    (request_options,) = sort_options(arguments | {"options": {}}, TableRequest)
    stated = {option: value for option, value in request_options.items() if value is not None}
    df = as_table(df)
    with collecting_notes() as notes:
        saved = read_saved(as_table(forecast), stated)
        columns = None if isinstance(df, str | os.PathLike) else to_frame(df).columns
        table_options = table_options_for(saved, columns) | table_options | {"aggregation": saved.aggregation}
        panel = read_source(df, table_options, file_options)
        return score_panel(saved, panel, season, name).with_notes(notes)


def table_options_for(saved: SavedForecast, columns: pd.Index | None = None) -> dict[str, Any]:
    """The options that read the table of actual values as the forecast's own table was read.

    `columns` are those of the table, or None for a file that has not been opened yet.
    """
    targets = saved.table["target_name"].drop_duplicates()
    column_of = {} if columns is None else dict(zip(as_labels(columns.to_series()), columns, strict=True))
    labels = respelled(targets, pd.Series(list(column_of), dtype=object))
    is_numbered = saved.time == "step" and saved.time not in column_of  # a file without a time column
    return {
        "id_column": saved.ids if saved.hierarchy is None else saved.ids[:-1],
        "hierarchy": saved.hierarchy,
        "timestamp_column": "timestamp" if is_numbered else saved.time,
        "target": [column_of.get(label, label) for label in labels],
        "covariates": (),
    }


def score_panel(
    saved: SavedForecast, panel: TablePanel, season: int | None, name: str = DEFAULT_NAME
) -> Backtest:
    """Score a forecast against a table of actual values, both of which have been read."""
    table = with_unsold(panel, saved) if panel.omits_zeros else panel
    scored = table if saved.hierarchy is None else with_nodes(table, 1)[0]
    rows = locate_rows(saved, scored)
    levels = sorted({0.5, *saved.levels})
    check_output_size(len(rows.windows.series) * len(scored.targets), rows.windows.horizon, len(levels))
    season = choose_season(scored, rows.windows, season)
    outcomes = outcomes_of(scored, rows.windows, season, levels).select(rows.pick)

    happened = ~np.isnan(outcomes.actual)
    _check_happened(saved, scored, rows, happened)
    if saved.totals and not saved.is_stated:
        _check_sums(scored, rows)
    scorer = Scorer(outcomes.select(lambda values: values[happened]), levels, (levels[0], levels[-1]))
    _note_limits(scorer, levels)

    forecasts = _result_rows(saved, scored, rows)[happened].reset_index(drop=True)
    forecasts = forecasts.assign(seasonal_naive=scorer.seasonal_naive, actual=scorer.outcomes.actual)
    if saved.totals:
        forecasts.attrs[TOTALS_ATTRIBUTE] = saved.totals.to_record()
    # Nobody could forecast a series without a value, so it must not spoil the scores of the rest.
    errors = scorer.errors(forecasts, scorer.has_history | forecasts["predictions"].notna().to_numpy())
    points = plural(len(np.unique(rows.point[happened])), "total" if saved.totals else "step")
    description = f"{points} of a forecast in {len(np.unique(rows.series[happened])):,} series"
    result = summarize(
        {check_name(name): ScoredForecast(forecasts, errors)},
        scorer,
        steps_ahead=rows.point[happened] + 1,
        periods=periods_of(scored, rows.windows)[rows.window[happened]],
        panel=table,
        season=season,
        description=description,
    )
    return replace(result, _title="Forecast against actuals")


def _check_happened(saved: SavedForecast, panel: TablePanel, rows: LocatedRows, happened: np.ndarray) -> None:
    """Refuse a forecast of which no row has an actual value yet, and note how many rows have none."""
    if not happened.any():
        show = panel.grid.calendar.clock.show
        start = panel.grid.ticks(rows.series, rows.step).min()
        end = panel.grid.ticks(rows.series, panel.lengths[rows.series] - 1).max()
        raise ValueError(
            f"The table has no {'whole total' if saved.totals else 'value'} to score: the forecast starts at "
            f"{show(start)}, and the table ends at {show(end)}."
        )
    if not happened.all():
        note(
            "left out",
            f"{(~happened).sum():,} of {len(happened):,} rows of the forecast have no actual value",
        )


def _check_sums(panel: TablePanel, rows: LocatedRows) -> None:
    """Refuse totals that fit another aggregation better than a sum, since a file does not name their kind."""
    predictions = rows.table["predictions"].to_numpy()
    misses = {}
    for aggregation in ("sum", "mean", "max", "min"):
        outcomes = outcomes_of(
            panel, rows.windows._replace(aggregations=[aggregation] * len(panel.targets)), 1, [0.5]
        )
        misses[aggregation] = np.nansum(np.abs(rows.pick(outcomes.actual) - predictions))
    best = min(misses, key=misses.__getitem__)
    if best != "sum":
        raise ValueError(
            f"The forecast's totals look like a {best}, not a sum. "
            f'Set aggregation="{best}", or "sum" if they are sums.'
        )
    note("totals", "taken as sums, unless aggregation= says otherwise")


def _note_limits(scorer: Scorer, levels: list[float]) -> None:
    """Note the scores that are not as a backtest's, for lack of levels or of history."""
    if not set(DECILES) <= set(levels):
        note("CRPS", f"over the forecast's own levels, {listing(levels)}, as it lacks some deciles")
    without_history = (~scorer.has_history).sum()
    if without_history:
        note("history", f"none before {without_history:,} rows, so they have no MASE or Seasonal Naive")


def _result_rows(saved: SavedForecast, panel: TablePanel, rows: LocatedRows) -> pd.DataFrame:
    """The forecast's rows with their cutoffs, and with ids, stamps and targets as the panel spells them."""
    keys = panel.ids.take(rows.series).reset_index(drop=True)
    keys[panel.columns.time_name] = panel.grid.stamps(rows.series, rows.step)
    keys["target_name"] = pd.Index(panel.columns.targets).take(rows.target)
    keys["cutoff"] = panel.grid.stamps(rows.series, rows.windows.origins[rows.window] - 1)
    values = rows.table.drop(columns=[*saved.ids, saved.time, "target_name", "cutoff"], errors="ignore")
    return pd.concat([keys, values], axis=1)
