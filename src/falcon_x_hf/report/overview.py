"""What a report says in its head, in its list of series, and about its own terms."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..forecasting.distribution import HISTORY_STEPS, Distribution
from ..forecasting.forecast import Forecast
from .charts import Chart, Charts, level_columns

_WIDE_ENOUGH = 0.2  # quantiles from this level to its opposite tell a mean


def with_means(panels: Charts) -> Charts:
    """Medians neither add up nor compare with an average, so a forecast without means gets an estimate."""
    levels = level_columns(list(panels.shown[0].windows[0].columns))
    if panels.has("mean") or panels.has("actual") or not levels:
        return panels
    if min(levels.values()) > _WIDE_ENOUGH or max(levels.values()) < 1 - _WIDE_ENOUGH:
        return panels
    if 0.5 not in levels.values():
        levels = dict(sorted((levels | {"predictions": 0.5}).items(), key=lambda item: item[1]))
    return replace(panels, shown=[_with_estimate(chart, levels) for chart in panels.shown])


def _with_estimate(chart: Chart, levels: dict[Any, float]) -> Chart:
    window, history = chart.windows[-1], chart.history.to_numpy(np.float64)[None, -HISTORY_STEPS:]
    quantiles = window.to_numpy()[:, [window.columns.get_loc(name) for name in levels]].astype(np.float64)
    floored = np.array([quantiles.min() >= 0 and not (history < 0).any()])
    whole = Distribution(list(levels.values()), quantiles[None], floored, history)
    means = Forecast(quantiles, quantiles[:, 0], np.array(whole.levels), distribution=whole).mean
    if not quantiles.any() and (history[0, -len(window) :] > 0).any():  # all sales lie above the top level
        means = means * np.nan
    return replace(chart, windows=[window.assign(estimate=means)])


def overview(panels: Charts, scores: pd.DataFrame | None) -> dict[str, Any]:
    if panels.has("anomaly"):
        content = _anomalies(panels)
    elif scores is not None:
        content = _backtest(scores.iloc[[panel.number for panel in panels.shown]])
    else:
        content = _forecast(panels)
    terms = {column["name"]: column["hint"] for column in content["columns"]}
    return content | {"terms": terms | _terms(panels)}


def _terms(panels: Charts) -> dict[str, str]:
    if panels.has("anomaly"):
        return {
            "Expected range": "Where an ordinary value lies, going by the steps before it.",
            "Score": "How surprising a value is, in standard deviations. Few ordinary steps score above 2.5.",
        }
    terms = {"Median": "The middle of the forecast: the actual value is as likely to be higher as lower."}
    if panels.bands:
        terms["Band"] = "Where the actual value should lie. An 80% band misses one value in five."
    adding = "The average outcome. Means add up to totals, while medians and bands do not."
    optional = {
        "mean": ("Mean", adding),
        "estimate": ("Mean", f"{adding} It is estimated here from the forecast's quantiles."),
        "seasonal_naive": (
            "Seasonal Naive",
            "A simple rival, which repeats the last week, day or other season.",
        ),
        "baseline": (
            "Baseline",
            "The median without the effects, each of which says what one cause adds to it.",
        ),
        "partial": ("Partial", "A period of which only some steps are forecast."),
    }
    return terms | dict(term for column, term in optional.items() if panels.has(column))


def _column(name: str, form: str, values: Iterable[float], hint: str, **more: Any) -> dict[str, Any]:
    numbers = [float(f"{value:.6g}") if np.isfinite(value) else None for value in values]
    return {"name": name, "format": form, "values": numbers, "hint": hint, **more}


def _change(new: Any, old: Any) -> np.ndarray:
    new, old = np.asarray(new, dtype=np.float64), np.asarray(old, dtype=np.float64)
    with np.errstate(all="ignore"):
        return np.where(new == old, 0, (new - old) / np.abs(old))


def _forecast(panels: Charts) -> dict[str, Any]:
    point = next(name for name in ("mean", "estimate", "predictions") if panels.has(name))
    kind, typical = ("middle", pd.Series.median) if point == "predictions" else ("average", pd.Series.mean)
    ahead, recent = [], []
    for panel in panels.shown:
        window = panel.windows[-1]
        if "partial" in window and not window["partial"].all():
            window = window[~window["partial"]]
        ahead.append(typical(window[point].dropna()))
        comparable = "partial" not in window or not window["partial"].any()
        recent.append(typical(panel.history.iloc[-len(window) :].dropna()) if comparable else np.nan)
    steps = max(len(panel.windows[-1]) for panel in panels.shown)
    what = panels.totals or f"{steps:,} step{'s' * (steps > 1)} ahead"
    columns = [
        _column("Recent", "number", recent, f"The {kind} value of as many past steps as are forecast."),
        _column("Forecast", "number", ahead, f"The {kind} value that is forecast for a step."),
        _column("Change", "change", _change(ahead, recent), "From Recent to Forecast."),
    ]
    return {"title": "Forecast", "summary": [f"{what}, for {panels.count:,} series."], "columns": columns}


def _backtest(scores: pd.DataFrame) -> dict[str, Any]:
    change = _change(scores["CRPS"], scores["naive_CRPS"])
    hint = "The error of the whole forecast (CRPS) against Seasonal Naive's. Below zero is better."
    scaled = (
        "The median's average miss, where 1 is the history's usual change over a season. Lower is better."
    )
    columns = [
        _column("Error vs naive", "change", change, hint, marks=True, sorted=True),
        _column("MASE", "ratio", scores["MASE"], scaled),
        _column("Naive MASE", "ratio", scores["naive_MASE"], "The same for Seasonal Naive."),
        _column("Coverage", "share", scores["coverage"], "The share of actual values inside the outer band."),
    ]
    marked = {"label": "Only those that lose to Seasonal Naive", "values": (change > 0).tolist()}
    return {"title": "Backtest", "summary": [], "columns": columns, "marked": marked}


def step_errors(by_step: pd.DataFrame) -> dict[str, Any]:
    """The lines of the chart of a backtest's error by step ahead."""
    names = {"CRPS": "Falcon-X", "naive_CRPS": "Seasonal Naive"}
    return {
        "x": by_step["step"].tolist(),
        "lines": [_column(names[n], "ratio", by_step[n], "") for n in names],
    }


def _anomalies(panels: Charts) -> dict[str, Any]:
    windows = [panel.windows[0] for panel in panels.shown]
    flagged = [window.index[window["anomaly"].to_numpy(bool)] for window in windows]
    counts = [len(stamps) for stamps in flagged]
    latest = [
        str(own[-1].tz_localize(None) if getattr(own, "tz", None) else own[-1]).removesuffix(" 00:00:00")
        if len(own)
        else None
        for own in flagged
    ]
    highest = [window["score"].max() for window in windows]
    columns = [
        _column("Anomalies", "number", counts, "The steps outside the expected range."),
        _column("Top score", "number", highest, "The series' largest score.", marks=True, sorted=True),
        {"name": "Latest", "format": "stamp", "values": latest, "hint": "The series' latest anomaly."},
    ]
    judged, affected = sum(window["score"].count() for window in windows), np.count_nonzero(counts)
    summary = f"{sum(counts):,} of {judged:,} steps are anomalies, in {affected:,} of {len(counts):,} series."
    marked = {"label": "Only those with anomalies", "values": [count > 0 for count in counts]}
    return {"title": "Anomalies", "summary": [summary], "columns": columns, "marked": marked}
