"""Rolling-window backtests of a pipeline on the user's own series, beside Seasonal Naive."""

import os
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..limits import DECILES, check_count, check_horizon, check_levels, check_output_size, level_label
from ..tables.column_values import as_variates, listing
from ..tables.forecast_table import row_keys
from ..tables.recognition import is_table
from ..tables.series import TableSeries, read_series
from . import metrics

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

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> "Figure":
        """Draw each window over the actual values. The options are those of `plot_forecast`."""
        from ..plotting import plot_table

        return plot_table(self.forecasts, self._series, path, **options)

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
        model, naive = self.summary["CRPS"]
        if naive > 0 and np.isfinite(model):
            change = f"{abs(model / naive - 1):.0%} {'lower (better)' if model < naive else 'higher (worse)'}"
            lines.append(f"CRPS is {change} than Seasonal Naive's.")
        low, high = self.band
        held = self.summary["coverage"].iloc[0]
        lines.append(
            f"The {low:g} to {high:g} band held {held:.0%} of the actual values; {high - low:.0%} is ideal."
        )
        return "\n".join(lines)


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
    aggregate: str | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    na_values: Any = None,
    empty_steps: str | None = None,
    partial_steps: str = "missing",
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
        **options: For a file, `sheet`, `separator`, `decimal`, `encoding` and `max_bytes`. Others are passed
            to the pipeline. The remaining arguments are those of `predict_df`.
    """
    table_options: dict[str, Any] = {
        "id_column": id_column,
        "timestamp_column": timestamp_column,
        "target": target,
        "covariates": covariates,
        "known_covariates": known_covariates,
        "freq": freq,
        "aggregate": aggregate,
        "date_format": date_format,
        "timezone": timezone,
        "na_values": na_values,
        "empty_steps": empty_steps,
        "partial_steps": partial_steps,
    }
    if isinstance(data, str | os.PathLike):
        from ..files.choosing import FILE_OPTIONS, read_file_series

        table_options |= {name: options.pop(name) for name in FILE_OPTIONS if name in options}
        series = read_file_series(data, **table_options)
    elif is_table(data):
        series = read_series(data, **table_options)
    else:
        table_options["target"] = None
        series = read_series(_as_table(data), **table_options)
    if pipe is None or isinstance(pipe, str | os.PathLike):
        from ..loading import load_pipeline

        pipe = load_pipeline(None if pipe is None else os.fspath(pipe))
    return backtest_series(pipe, series, prediction_length, windows, step, season, quantile_levels, **options)


def backtest_series(
    pipe: Callable[..., Any],
    series: TableSeries,
    prediction_length: int,
    windows: int | None = None,
    step: int | None = None,
    season: int | None = None,
    quantile_levels: Sequence[float] | None = None,
    **options: Any,
) -> Backtest:
    horizon, asked = check_horizon(prediction_length), check_levels(quantile_levels)
    step = horizon if step is None else check_count("step", step)
    which, cuts = _choose_windows(series, horizon, windows, step)
    check_output_size(len(which) * len(series.columns.targets), horizon, len({*asked, *DECILES}))
    if season is None:  # MASE's scale needs pairs of values a season apart in a typical history
        season = series.grid.calendar.season if series.grid.calendar.season < np.median(cuts) else 1
    season = check_count("season", season)
    labels = [level_label(level) for level in asked]
    table = row_keys(
        series, which, cuts, horizon, ["cutoff", "actual", "predictions", "seasonal_naive", *labels, *_SCORES]
    )

    # CRPS is always taken over the deciles, so that it does not depend on the levels asked for.
    by_label = {level_label(level): float(level) for level in (*asked, *DECILES)}
    levels, place = list(by_label.values()), {label: at for at, label in enumerate(by_label)}
    quantiles = _forecast_windows(pipe, series, which, cuts, horizon, levels, options)
    actual, scale, naive = _baseline(series, which, cuts, horizon, season, levels)
    band = (float(asked.min()), float(asked.max())) if len(asked) > 1 else (0.1, 0.9)
    deciles, (low, high) = ([place[level_label(level)] for level in some] for some in (DECILES, band))
    if np.isnan(actual).all():
        raise ValueError(
            "The windows hold no observed value to score. Remove the empty rows at the table's end."
        )

    def score(part: Any) -> list[float]:
        return [
            value
            for forecast in (quantiles[part], naive[part])
            for value in (
                metrics.mase(actual[part], forecast[..., place["0.5"]], scale[part]),
                metrics.crps(actual[part], forecast[..., deciles], DECILES),
                metrics.coverage(actual[part], forecast[..., low], forecast[..., high]),
            )
        ]

    width = len(series.columns.targets)
    table["cutoff"] = series.grid.stamps(which, cuts - 1).repeat(width * horizon)
    table["predictions"] = quantiles[..., place["0.5"]].ravel()
    for label in labels:
        table[label] = quantiles[..., place[label]].ravel()
    table["seasonal_naive"] = naive[..., place["0.5"]].ravel()
    table["actual"] = actual.ravel()
    # A target with no value before a window cannot be forecast by anyone, so it is not scored there.
    actual = np.where(np.isnan(naive[..., 0]), np.nan, actual)

    tested, starts, counts = np.unique(which, return_index=True, return_counts=True)
    scores = row_keys(series, tested, np.zeros_like(tested), 1, []).drop(columns=[series.columns.time_name])
    scores[_SCORES] = [
        score((slice(start, start + count), variate))
        for start, count in zip(starts, counts, strict=True)
        for variate in range(width)
    ]
    summary = pd.DataFrame(np.reshape(score(...), (2, 3)), ["Falcon-X", "Seasonal Naive"], _SCORES[:3])
    layout = f"{_some(counts.max(), 'window')} of {_some(horizon, 'step')} in {len(tested):,} series"
    return Backtest(summary, scores, table, season, band, _series=series, _layout=layout)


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
    horizon: int,
    levels: list[float],
    options: dict[str, Any],
) -> np.ndarray:
    """Quantiles `[windows, targets, horizon, levels]`."""
    # Series that inform each other must share their cutoff, or one would show another its future.
    cutoffs = series.grid.ticks(which, cuts - 1) if options.get("cross_learning") else np.zeros_like(cuts)
    quantiles = np.empty((len(which), len(series.columns.targets), horizon, len(levels)))
    for cutoff in np.unique(cutoffs):
        rows = np.flatnonzero(cutoffs == cutoff)
        entities = [series.entity(which[row], cuts[row], horizon) for row in rows]
        forecasts = pipe(entities, prediction_length=horizon, quantile_levels=levels, **options)
        quantiles[rows] = [forecast.quantiles for forecast in forecasts]
    return quantiles


def _baseline(
    series: TableSeries, which: np.ndarray, cuts: np.ndarray, horizon: int, season: int, levels: list[float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each window's actual values, MASE scale and Seasonal Naive quantiles."""
    values = np.where(np.isinf(series.targets), np.nan, series.targets)
    actual, scale, naive = [], [], []
    for start, cut in zip(series.bounds[which], cuts, strict=True):
        history = values[:, start : start + cut]
        lag = season if season < cut else 1
        actual.append(values[:, start + cut : start + cut + horizon])
        scale.append(metrics.seasonal_scale(history, lag))
        naive.append(metrics.seasonal_naive(history, horizon, lag, levels))
    return np.stack(actual), np.stack(scale), np.stack(naive)


def _as_table(data: Any) -> pd.DataFrame:
    """Arrays as a long table with integer steps."""
    is_list = isinstance(data, list | tuple) and len(data) > 0 and np.ndim(data[0]) > 0
    several = is_list or getattr(data, "ndim", 0) == 3
    entities = [as_variates(entity, "data") for entity in (data if several else [data])]
    if len({len(entity) for entity in entities}) > 1:
        raise ValueError("The arrays of one backtest must have the same number of variates. Test them apart.")
    names = (
        ["target"] if len(entities[0]) == 1 else [f"variate_{number}" for number in range(len(entities[0]))]
    )
    tables = [pd.DataFrame(entity.T, columns=names).rename_axis("timestamp") for entity in entities]
    return pd.concat(tables, keys=range(len(tables)), names=["item_id"]) if several else tables[0]


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
