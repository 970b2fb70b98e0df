"""Rolling-window backtests of a pipeline on the user's own series, beside Seasonal Naive."""

import os
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..common.limits import DECILES, check_count, check_levels, check_output_size, level_label
from ..common.notes import collecting_notes, note
from ..common.options import lists_options, sort_options
from ..forecasting.forecast import ForecastPanels
from ..forecasting.request import TableRequest
from ..planning.result_table import ResultRows, row_keys, value_names
from ..planning.totals import combine
from ..sources import open_pipeline, read_source
from ..tables.column_values import listing
from ..tables.future import Future
from ..tables.series import TablePanel
from ..tables.spec import Aggregate, FileSpec, TableSpec
from . import metrics
from .naive_totals import naive_totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MIN_HISTORY = 3
_DEFAULT_WINDOWS = 5
_SHOWN_ROWS = 12
_SCORES = ["MASE", "CRPS", "coverage", "naive_MASE", "naive_CRPS", "naive_coverage"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest`. Print it for a report."""

    summary: pd.DataFrame  # MASE, CRPS and coverage overall: a row for the model, one for Seasonal Naive
    scores: pd.DataFrame  # the same for each series and target
    forecasts: pd.DataFrame  # the layout of `predict_df`, plus cutoff, actual and seasonal_naive
    season: int
    band: tuple[float, float]  # the levels between which coverage is counted
    _panel: TablePanel = field(kw_only=True)
    _layout: str = field(kw_only=True)

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> "Figure | None":
        """Draw each window beside Seasonal Naive and the actual values. The options are `plot_forecast`'s."""
        from ..report.plotting import plot_table

        summary = [f"{self._layout}.", *self._findings()]
        return plot_table(self.forecasts, self._panel, path, scores=self.scores, summary=summary, **options)

    def __repr__(self) -> str:
        number = "{:.3f}".format
        lines = [f"{self._layout}, season {self.season}", "", self.summary.to_string(float_format=number), ""]
        if len(self.scores) > 1:
            lines.append(self.scores.head(_SHOWN_ROWS).to_string(index=False, float_format=number))
            lines += (
                [f"... and {len(self.scores) - _SHOWN_ROWS:,} more", ""]
                if len(self.scores) > _SHOWN_ROWS
                else [""]
            )
        return "\n".join([*lines, *self._findings()])

    def _findings(self) -> list[str]:
        low, high = self.band
        held = self.summary["coverage"].iloc[0]
        band = (
            f"The {low:g} to {high:g} band held {held:.0%} of the actual values; {high - low:.0%} is ideal."
        )
        return [self._comparison(), band]

    def _comparison(self) -> str:
        model, naive = self.summary["CRPS"]
        baseline = "the last value" if self.season == 1 else f"the last {self.season} steps"
        baseline = f"Seasonal Naive's, which repeats {baseline}"
        if not np.isfinite([model, naive]).all():
            return f"Falcon-X's error cannot be set against {baseline}: the actual values are all zero."
        if abs(model - naive) <= 0.005 * naive:
            size = "about the same as"
        else:
            size = f"{abs(model / naive - 1):.0%} " if naive > 0 else ""
            size += "lower (better) than" if model < naive else "higher (worse) than"
        wins = (self.scores["CRPS"] < self.scores["naive_CRPS"]).sum()
        scored = self.scores["CRPS"].count()
        tally = f"; it is lower in {wins:,} of {scored:,} series" if scored > 1 else ""
        return f"Falcon-X's error (CRPS) is {size} {baseline}{tally}."


@lists_options(TableSpec, FileSpec, TableRequest)
def backtest(
    data: Any,
    pipe: Any = None,
    *,
    prediction_length: int = 24,
    windows: int | None = None,
    step: int | None = None,
    season: int | None = None,
    quantile_levels: Sequence[float] | None = None,
    id_column: Any = "item_id",
    timestamp_column: Any = "timestamp",
    target: Any = "target",
    covariates: Sequence[Hashable] | None = None,
    known_covariates: Sequence[Hashable] = (),
    freq: Any = None,
    aggregate: Aggregate = None,
    date_format: str | None = None,
    timezone: str | None = None,
    na_values: Any = None,
    empty_steps: str | None = None,
    partial_steps: str = "missing",
    mean: bool = False,
    explain: bool = False,
    aggregation: str | None = None,
    aggregation_indices: Sequence[int] | None = None,
    aggregation_freq: Any = None,
    **options: Any,
) -> Backtest:
    """Forecast the last windows of each series from the steps before them, and score the forecasts.

    Args:
        data: A table as `predict_df` takes it, the path of a file as `falcon-x backtest` reads it, an array
            `[time]` or `[variates, time]`, or a list of arrays.
        pipe: A pipeline, or the folder or Hub id of a checkpoint. The bundled one by default.
        windows: The windows of each series; the last ends with the series. By default up to five: as many
            as fit in the later half of a series of median length.
        step: The steps from one window to the next; `prediction_length` by default.
        season: The lag of Seasonal Naive and of MASE's scale. By default it follows from the frequency.
        {options}

    A window has `prediction_length` steps. The model sees known covariates within it, and the others only up
    to its start. Coverage is counted between the outermost two levels. `aggregation` scores totals.
    """
    reading, opening, asking = sort_options(locals(), TableSpec, FileSpec, TableRequest)
    forecast, request = open_pipeline(
        pipe, TableRequest, **asking | {"quantile_levels": check_levels(quantile_levels)}
    )
    with collecting_notes() as notes:
        result = backtest_panel(forecast, read_source(data, reading, opening), request, windows, step, season)
    for table in (result.summary, result.scores, result.forecasts):
        table.attrs["notes"] = notes
    return result


def backtest_panel(
    forecast: ForecastPanels,
    panel: TablePanel,
    request: TableRequest,
    windows: int | None,
    step: int | None,
    season: int | None,
) -> Backtest:
    horizon, asked, width = request.prediction_length, request.quantile_levels, len(panel.targets)
    step = horizon if step is None else check_count("step", step)
    panel = _known_in_time(panel, horizon)
    which, cuts = _choose_windows(panel, horizon, windows, step)
    if season is None:  # MASE's scale needs pairs of values a season apart in a typical history
        season = panel.grid.calendar.season if panel.grid.calendar.season < np.median(cuts) else 1
    season = check_count("season", season)

    # CRPS is always taken over the deciles, so that it does not depend on the levels asked for.
    by_label = {level_label(level): float(level) for level in (*asked, *DECILES)}
    wider = replace(request, quantile_levels=list(by_label.values()))
    names, shown = (value_names(own, panel.known) for own in (wider, request))
    check_output_size(len(which) * width, horizon, len(names) - 1)
    rows = ResultRows(panel, which, cuts, wider, ["cutoff", "actual", "seasonal_naive", *shown, *_SCORES])
    actual, scale, naive = _baseline(panel, which, cuts, wider, season, rows)
    if np.isnan(actual).all():
        raise ValueError(
            "The windows hold no observed value to score. Remove the empty rows at the table's end."
            if rows.totals is None
            else "Each window's total has a missing value, so none can be scored. If a step without a row "
            'means zero, set empty_steps="zero".'
        )
    values = np.full((*rows.shape, len(names)), np.nan)
    # Series that inform each other must share their cutoff, or one would show another its future.
    is_shared = request.cross_learning or getattr(request, "pooling", False)
    cutoffs = panel.grid.ticks(which, cuts - 1) if is_shared else np.zeros_like(cuts)
    for cutoff in np.unique(cutoffs):
        own = np.flatnonzero(cutoffs == cutoff)
        rows.fill(values, own, forecast([panel.take(which[own]).cut(cuts[own], horizon)], wider))

    place = {label: at for at, label in enumerate(by_label)}
    table = pd.DataFrame(rows.flat(values), columns=names)[shown]
    table.insert(0, "cutoff", panel.grid.stamps(which, cuts - 1).repeat(width * rows.shape[2]))
    table = table.assign(seasonal_naive=naive[..., place["0.5"]].ravel(), actual=actual.ravel())

    quantiles = values[..., 1 : 1 + len(place)]
    band = (float(asked.min()), float(asked.max())) if len(asked) > 1 else (0.1, 0.9)
    deciles, (low, high) = ([place[level_label(level)] for level in some] for some in (DECILES, band))
    # A target with no value before a window cannot be forecast by anyone, so it is not scored there.
    actual = np.where(np.isnan(naive[..., 0]), np.nan, actual)
    steps = np.ones((len(which), 1, 1))  # MASE takes a sum by the step
    if rows.periods and request.aggregation == "sum":
        steps = rows.periods.steps[:, None].clip(1)
    steps = np.broadcast_to(steps, rows.shape)

    def score(part: Any) -> list[float]:
        return [
            value
            for own in (quantiles[part], naive[part])
            for value in (
                metrics.mase(actual[part] / steps[part], own[..., place["0.5"]] / steps[part], scale[part]),
                metrics.crps(actual[part], own[..., deciles], DECILES),
                metrics.coverage(actual[part], own[..., low], own[..., high]),
            )
        ]

    tested, starts, counts = np.unique(which, return_index=True, return_counts=True)
    scores = row_keys(panel, tested, 0 * tested[:, None], []).drop(columns=[panel.columns.time_name])
    scores[_SCORES] = [
        score((slice(start, start + count), variate))
        for start, count in zip(starts, counts, strict=True)
        for variate in range(width)
    ]
    summary = pd.DataFrame(np.reshape(score(...), (2, 3)), ["Falcon-X", "Seasonal Naive"], _SCORES[:3])
    layout = f"{_some(counts.max(), 'window')} of {_some(horizon, 'step')} in {len(tested):,} series"
    if rows.totals:
        layout += f", scored as the {rows.totals.describe().lower()}"
    return Backtest(summary, scores, rows.table(table), season, band, _panel=panel, _layout=layout)


def _known_in_time(panel: TablePanel, horizon: int) -> TablePanel:
    """A plan that is shorter than a window does not show that its columns are known that far ahead."""
    if not panel.planned or panel.future is None:
        return panel
    if Future(panel, panel.future).has_rows(panel.lengths, horizon)[:, -1].any():
        return panel
    note("plan", f"shorter than a window, so {listing(panel.planned)} count only up to each cutoff")
    return panel.without_plan()


def _choose_windows(
    panel: TablePanel, horizon: int, windows: int | None, step: int
) -> tuple[np.ndarray, np.ndarray]:
    """The series and the history length of each window, by series and then by time."""
    longest = int(panel.lengths.max())
    if longest - horizon < _MIN_HISTORY:
        raise ValueError(
            f"A backtest over {horizon} steps needs a series of at least {horizon + _MIN_HISTORY} steps, "
            f"but the longest has {longest}. Set prediction_length= lower."
        )
    if windows is None:
        windows = int(np.clip((np.median(panel.lengths) // 2 - horizon) // step + 1, 1, _DEFAULT_WINDOWS))
    most = (longest - horizon - _MIN_HISTORY) // step + 1
    if check_count("windows", windows) > most:
        raise ValueError(
            f"{windows} windows do not fit in the longest series, of {longest} steps. "
            f"Set windows= to {most} or fewer."
        )
    cuts = panel.lengths[:, None] - horizon - min(step, longest) * np.arange(windows)[::-1]
    usable = cuts >= _MIN_HISTORY
    if len(short := np.flatnonzero(~usable.all(axis=1))):
        warnings.warn(
            f"{len(short):,} series are too short for {_some(windows, 'window')} and get fewer or none: "
            f"{listing((panel.names[number] for number in short), 5)}.",
            stacklevel=4,
        )
    return np.nonzero(usable)[0], cuts[usable]


def _baseline(
    panel: TablePanel,
    which: np.ndarray,
    cuts: np.ndarray,
    request: TableRequest,
    season: int,
    rows: ResultRows,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each window's actual values, MASE scale and Seasonal Naive quantiles."""
    values = np.where(np.isinf(panel.targets), np.nan, panel.targets)
    horizon, levels = request.prediction_length, request.quantile_levels.tolist()
    actual, naive = np.full(rows.shape, np.nan), np.full((*rows.shape, len(levels)), np.nan)
    scale = np.empty(rows.shape[:2])
    for window, (start, cut) in enumerate(zip(panel.starts[which], cuts, strict=True)):
        history, ahead = values[:, start : start + cut], values[:, start + cut : start + cut + horizon]
        lag = season if season < cut else 1
        scale[window] = metrics.seasonal_scale(history, lag)
        if rows.totals and rows.periods:
            totals = rows.totals.aggregation, rows.periods.of_step[window]
            ahead, quantiles = combine(ahead, *totals), naive_totals(history, lag, *totals, levels)
        else:
            quantiles = metrics.seasonal_naive(history, horizon, lag, levels)
        actual[window, :, : ahead.shape[1]], naive[window, :, : ahead.shape[1]] = ahead, quantiles
    return actual, scale, naive


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
