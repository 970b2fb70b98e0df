"""Rolling-window backtests of a pipeline on the user's own series, beside Seasonal Naive."""

import os
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..limits import DECILES, check_count, check_output_size, level_label
from ..sources import open_pipeline, read_source
from ..tables.column_values import listing
from ..tables.forecast_table import Question, Rows, forecast_each, row_keys
from ..tables.frames import TableForecasting
from ..tables.future import Future
from ..tables.notes import collecting_notes, note
from ..tables.series import TableSeries
from ..tables.steps import Aggregate
from ..tables.totals import combine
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
    _series: TableSeries = field(kw_only=True)
    _layout: str = field(kw_only=True)

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> "Figure | None":
        """Draw each window beside Seasonal Naive and the actual values. The options are `plot_forecast`'s."""
        from ..plotting import plot_table

        summary = [f"{self._layout}.", *self._findings()]
        return plot_table(self.forecasts, self._series, path, scores=self.scores, summary=summary, **options)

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
        prediction_length: The steps in a window.
        windows: The windows of each series; the last ends with the series. By default up to five: as many
            as fit in the later half of a series of median length.
        step: The steps from one window to the next; `prediction_length` by default.
        season: The lag of Seasonal Naive and of MASE's scale. By default it follows from the frequency.
        quantile_levels: The levels to return. Coverage is counted between the outermost two.
        known_covariates: Columns known in advance: the model sees their values within each window. It sees
            other covariates only up to the window's start.
        aggregation: Score the totals of each window instead of its steps.
        **options: For a file, `sheet`, `separator`, `decimal`, `encoding` and `max_bytes`. Others are passed
            to the pipeline. The remaining arguments are those of `predict_df`.
    """
    question = Question.of(
        prediction_length,
        quantile_levels,
        mean,
        explain,
        aggregation=aggregation,
        aggregation_indices=aggregation_indices,
        aggregation_freq=aggregation_freq,
    )
    with collecting_notes() as notes:
        series, options = read_source(
            data,
            id_column=id_column,
            timestamp_column=timestamp_column,
            target=target,
            covariates=covariates,
            known_covariates=known_covariates,
            freq=freq,
            aggregate=aggregate,
            date_format=date_format,
            timezone=timezone,
            na_values=na_values,
            empty_steps=empty_steps,
            partial_steps=partial_steps,
            **options,
        )
        result = backtest_series(open_pipeline(pipe), series, question, windows, step, season, **options)
    for table in (result.summary, result.scores, result.forecasts):
        table.attrs["notes"] = notes
    return result


def backtest_series(
    pipe: Callable[..., Any],
    series: TableSeries,
    question: Question,
    windows: int | None = None,
    step: int | None = None,
    season: int | None = None,
    **options: Any,
) -> Backtest:
    horizon, asked, width = question.horizon, question.levels, len(series.columns.targets)
    step = horizon if step is None else check_count("step", step)
    series = _known_in_time(series, horizon)
    which, cuts = _choose_windows(series, horizon, windows, step)
    if season is None:  # MASE's scale needs pairs of values a season apart in a typical history
        season = series.grid.calendar.season if series.grid.calendar.season < np.median(cuts) else 1
    season = check_count("season", season)

    # CRPS is always taken over the deciles, so that it does not depend on the levels asked for.
    by_label = {level_label(level): float(level) for level in (*asked, *DECILES)}
    wider = replace(question, levels=np.array(list(by_label.values())))
    names, shown = (own.value_names(series.columns) for own in (wider, question))
    check_output_size(len(which) * width, horizon, len(names) - 1)
    rows = Rows(series, which, cuts, wider, ["cutoff", "actual", "seasonal_naive", *shown, *_SCORES])
    actual, scale, naive = _baseline(series, which, cuts, wider, season, rows)
    if np.isnan(actual).all():
        raise ValueError(
            "The windows hold no observed value to score. Remove the empty rows at the table's end."
            if question.totals is None
            else "Each window's total has a missing value, so none can be scored. If a step without a row "
            'means zero, set empty_steps="zero".'
        )
    values = np.full((*rows.shape, len(names)), np.nan)
    for window, forecast in _forecast_windows(pipe, series, which, cuts, wider, options):
        rows.fill(values, window, forecast)

    place = {label: at for at, label in enumerate(by_label)}
    table = pd.DataFrame(rows.flat(values), columns=names)[shown]
    table.insert(0, "cutoff", series.grid.stamps(which, cuts - 1).repeat(width * rows.shape[2]))
    table = table.assign(seasonal_naive=naive[..., place["0.5"]].ravel(), actual=actual.ravel())

    quantiles = values[..., 1 : 1 + len(place)]
    band = (float(asked.min()), float(asked.max())) if len(asked) > 1 else (0.1, 0.9)
    deciles, (low, high) = ([place[level_label(level)] for level in some] for some in (DECILES, band))
    # A target with no value before a window cannot be forecast by anyone, so it is not scored there.
    actual = np.where(np.isnan(naive[..., 0]), np.nan, actual)
    steps = np.ones((len(which), 1, 1))  # MASE takes a sum by the step
    if rows.groups and question.totals and question.totals.aggregation == "sum":
        steps = rows.groups.steps[:, None].clip(1)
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
    scores = row_keys(series, tested, 0 * tested[:, None], []).drop(columns=[series.columns.time_name])
    scores[_SCORES] = [
        score((slice(start, start + count), variate))
        for start, count in zip(starts, counts, strict=True)
        for variate in range(width)
    ]
    summary = pd.DataFrame(np.reshape(score(...), (2, 3)), ["Falcon-X", "Seasonal Naive"], _SCORES[:3])
    layout = f"{_some(counts.max(), 'window')} of {_some(horizon, 'step')} in {len(tested):,} series"
    if question.totals:
        layout += f", scored as the {question.totals.describe().lower()}"
    return Backtest(summary, scores, rows.table(table), season, band, _series=series, _layout=layout)


def _known_in_time(series: TableSeries, horizon: int) -> TableSeries:
    """A plan that is shorter than a window does not show that its columns are known that far ahead."""
    if not series.planned or series.future is None:
        return series
    if Future(series, series.future).has_rows(series.lengths, horizon)[:, -1].any():
        return series
    note("plan", f"shorter than a window, so {listing(series.planned)} count only up to each cutoff")
    return series.without_plan()


def _choose_windows(
    series: TableSeries, horizon: int, windows: int | None, step: int
) -> tuple[np.ndarray, np.ndarray]:
    """The series and the history length of each window, by series and then by time."""
    longest = int(series.lengths.max())
    if longest - horizon < _MIN_HISTORY:
        raise ValueError(
            f"A backtest over {horizon} steps needs a series of at least {horizon + _MIN_HISTORY} steps, "
            f"but the longest has {longest}. Set prediction_length= lower."
        )
    if windows is None:
        windows = int(np.clip((np.median(series.lengths) // 2 - horizon) // step + 1, 1, _DEFAULT_WINDOWS))
    most = (longest - horizon - _MIN_HISTORY) // step + 1
    if check_count("windows", windows) > most:
        raise ValueError(
            f"{windows} windows do not fit in the longest series, of {longest} steps. "
            f"Set windows= to {most} or fewer."
        )
    cuts = series.lengths[:, None] - horizon - min(step, longest) * np.arange(windows)[::-1]
    usable = cuts >= _MIN_HISTORY
    if len(short := np.flatnonzero(~usable.all(axis=1))):
        warnings.warn(
            f"{len(short):,} series are too short for {_some(windows, 'window')} and get fewer or none: "
            f"{listing((series.names[number] for number in short), 5)}.",
            stacklevel=4,
        )
    return np.nonzero(usable)[0], cuts[usable]


def _forecast_windows(
    pipe: Callable[..., Any],
    series: TableSeries,
    which: np.ndarray,
    cuts: np.ndarray,
    question: Question,
    options: dict[str, Any],
) -> Iterator[tuple[int, Any]]:
    """Each window's number and forecast."""
    # Series that inform each other must share their cutoff, or one would show another its future.
    settings = pipe._defaults(**options) if isinstance(pipe, TableForecasting) else options
    cutoffs = series.grid.ticks(which, cuts - 1) if settings.get("cross_learning") else np.zeros_like(cuts)
    for cutoff in np.unique(cutoffs):
        windows = np.flatnonzero(cutoffs == cutoff).tolist()
        entities = [series.entity(which[window], cuts[window], question.horizon) for window in windows]
        yield from zip(windows, forecast_each(pipe, entities, question, options), strict=True)


def _baseline(
    series: TableSeries, which: np.ndarray, cuts: np.ndarray, question: Question, season: int, rows: Rows
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each window's actual values, MASE scale and Seasonal Naive quantiles."""
    values = np.where(np.isinf(series.targets), np.nan, series.targets)
    horizon, levels = question.horizon, question.levels.tolist()
    actual, naive = np.full(rows.shape, np.nan), np.full((*rows.shape, len(levels)), np.nan)
    scale = np.empty(rows.shape[:2])
    for window, (start, cut) in enumerate(zip(series.bounds[which], cuts, strict=True)):
        history, ahead = values[:, start : start + cut], values[:, start + cut : start + cut + horizon]
        lag = season if season < cut else 1
        scale[window] = metrics.seasonal_scale(history, lag)
        if question.totals and rows.groups:
            totals = question.totals.aggregation, rows.groups.of_step[window]
            ahead, quantiles = combine(ahead, *totals), naive_totals(history, lag, *totals, levels)
        else:
            quantiles = metrics.seasonal_naive(history, horizon, lag, levels)
        actual[window, :, : ahead.shape[1]], naive[window, :, : ahead.shape[1]] = ahead, quantiles
    return actual, scale, naive


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
