"""What a report says in its head, in its list of series, and about its own terms."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .charts import BOOKED, Charts, rival_columns


def overview(charts: Charts, scores: pd.DataFrame | None, first: str) -> dict[str, Any]:
    """The title, the summary, the columns of the list and the glossary. `first` names the model drawn."""
    if charts.has("anomaly"):
        content = _anomalies(charts)
    elif scores is not None and charts.rivals:
        content = _comparison(scores.iloc[[chart.number for chart in charts.shown]], first)
    elif scores is not None:
        content = _backtest(scores.iloc[[chart.number for chart in charts.shown]])
    else:
        content = _forecast(charts)
    terms = {column["name"]: column["hint"] for column in content["columns"]}
    return content | {"terms": terms | _terms(charts)}


def _terms(charts: Charts) -> dict[str, str]:
    if charts.has("anomaly"):
        return {
            "Expected range": "Where an ordinary value lies, going by the steps before it.",
            "Score": "How surprising a value is, in standard deviations. Few ordinary steps score above 2.5.",
        }
    terms = {"Median": "The middle of the forecast: the actual value is as likely to be higher as lower."}
    if charts.bands:
        terms["Band"] = "Where the actual value should lie. An 80% band misses one value in five."
    if charts.nested:
        terms["Rounding"] = "Each number is rounded alone, so the parts may miss their sum in the last digit."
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
        BOOKED: ("Booked", "What a partial period had reached before the forecast, which is drawn on top."),
    }
    return terms | dict(term for column, term in optional.items() if charts.has(column))


def _column(name: str, form: str, values: Iterable[float], hint: str, **more: Any) -> dict[str, Any]:
    numbers = [_rounded(value) for value in values]
    return {"name": name, "format": form, "values": numbers, "hint": hint, **more}


def _rounded(value: float) -> float | None:
    """The value with six digits, or with two decimals if that is more."""
    if not np.isfinite(value):
        return None
    return round(float(value), 2) if abs(value) >= 1e4 else float(f"{value:.6g}")


def _change(new: Any, old: Any) -> np.ndarray:
    new = np.asarray(new, dtype=np.float64)
    old = np.asarray(old, dtype=np.float64)
    with np.errstate(all="ignore"):
        return np.where(new == old, 0, (new - old) / np.abs(old))


def _forecast(charts: Charts) -> dict[str, Any]:
    point = next(name for name in ("mean", "estimate", "predictions") if charts.has(name))
    kind = "middle" if point == "predictions" else "average"
    typical = pd.Series.median if point == "predictions" else pd.Series.mean
    ahead = []
    recent = []
    for chart in charts.shown:
        window = chart.windows[-1]
        if "partial" in window and not window["partial"].all():
            window = window[~window["partial"]]
        ahead.append(typical(window[point].dropna()))
        comparable = "partial" not in window or not window["partial"].any()
        recent.append(typical(chart.history.iloc[-len(window) :].dropna()) if comparable else np.nan)
    steps = max(len(chart.windows[-1]) for chart in charts.shown)
    what = charts.totals_label or ("1 step ahead" if steps == 1 else f"{steps:,} steps ahead")
    columns = [
        _column("Recent", "number", recent, f"The {kind} value of as many past steps as are forecast."),
        _column("Forecast", "number", ahead, f"The {kind} value that is forecast for a step."),
        _column("Change", "change", _change(ahead, recent), "From Recent to Forecast."),
    ]
    return {"title": "Forecast", "summary": [f"{what}, for {charts.count:,} series."], "columns": columns}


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


def _comparison(scores: pd.DataFrame, first: str) -> dict[str, Any]:
    names = {"CRPS": first} | rival_columns(scores)
    best = scores[list(names)].min(axis=1)
    hint = "How much higher its error (CRPS) is than that of the series' best model. Zero is the best."
    columns = [
        _column(f"{name} vs best", "change", _change(scores[column], best), hint, marksAboveZero=True)
        for column, name in names.items()
    ]
    columns[0]["sorted"] = True
    marked = {"label": f"Only those on which {first} loses", "values": (scores["CRPS"] > best).tolist()}
    summary = [f"The median and the bands that are drawn are those of {first}."]
    return {"title": "Backtest", "summary": summary, "columns": columns, "marked": marked}


def model_scores(overall: pd.DataFrame) -> list[dict[str, Any]]:
    """The columns of the table that shows a comparison's models side by side."""
    return [
        {"name": "Model", "format": "text", "values": overall.index.tolist()},
        _column("Error (CRPS)", "ratio", overall["CRPS"], ""),
        _column("MASE", "ratio", overall["MASE"], ""),
        _column("Coverage", "share", overall["coverage"], ""),
        _column("Bias", "change", overall["bias"], ""),
    ]


def step_errors(by_step: pd.DataFrame, first: str) -> dict[str, Any]:
    """The lines of the chart of a backtest's error by step ahead."""
    names = {"CRPS": first, "naive_CRPS": "Seasonal Naive"} | rival_columns(by_step)
    return {
        "x": by_step["step"].tolist(),
        "lines": [_column(name, "ratio", by_step[column], "") for column, name in names.items()],
    }


def _as_text(stamp: Any) -> str:
    local = stamp.tz_localize(None) if isinstance(stamp, pd.Timestamp) else stamp
    return str(local).removesuffix(" 00:00:00")


def _anomalies(charts: Charts) -> dict[str, Any]:
    windows = [chart.windows[0] for chart in charts.shown]
    flagged = [window.index[window["anomaly"].to_numpy(bool)] for window in windows]
    counts = [len(stamps) for stamps in flagged]
    latest = [_as_text(stamps[-1]) if len(stamps) else None for stamps in flagged]
    highest = [window["score"].max() for window in windows]
    columns = [
        _column("Anomalies", "number", counts, "The steps outside the expected range."),
        _column("Top score", "number", highest, "The series' largest score.", marks=True, sorted=True),
        {"name": "Latest", "format": "stamp", "values": latest, "hint": "The series' latest anomaly."},
    ]
    judged = sum(window["score"].count() for window in windows)
    affected = np.count_nonzero(counts)
    summary = f"{sum(counts):,} of {judged:,} steps are anomalies, in {affected:,} of {len(counts):,} series."
    marked = {"label": "Only those with anomalies", "values": [count > 0 for count in counts]}
    return {"title": "Anomalies", "summary": [summary], "columns": columns, "marked": marked}
