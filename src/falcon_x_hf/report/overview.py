"""The report's list of series: the figures by which to sort them, and which ones deserve a look."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .charts import Charts


def overview(panels: Charts, scores: pd.DataFrame | None) -> dict[str, Any]:
    if panels.has("anomaly"):
        content = _anomalies(panels)
    elif scores is not None:
        content = _backtest(scores.iloc[: len(panels.shown)])
    else:
        content = _forecast(panels)
    names = [*panels.id_names, "target"]
    texts = [[panel.names[at] for panel in panels.shown] for at in range(len(names))]
    if panels.id_names and len(set(texts[-1])) == 1:
        names, texts = names[:-1], texts[:-1]
    labels = [{"name": name, "format": "text", "values": own} for name, own in zip(names, texts, strict=True)]
    return content | {"columns": labels + content["columns"]}


def _column(name: str, form: str, values: Iterable[float], hint: str, **more: Any) -> dict[str, Any]:
    numbers = [float(f"{value:.6g}") if np.isfinite(value) else None for value in values]
    return {"name": name, "format": form, "values": numbers, "hint": hint, **more}


def _change(new: Any, old: Any) -> np.ndarray:
    new, old = np.asarray(new, dtype=np.float64), np.asarray(old, dtype=np.float64)
    with np.errstate(all="ignore"):
        return np.where(new == old, 0, (new - old) / np.abs(old))


def _forecast(panels: Charts) -> dict[str, Any]:
    point = "mean" if panels.has("mean") else "predictions"
    ahead, recent = [], []
    for panel in panels.shown:
        window = panel.windows[-1]
        if "partial" in window and not window["partial"].all():
            window = window[~window["partial"]]
        ahead.append(window[point].mean())
        comparable = "partial" not in window or not window["partial"].any()
        recent.append(panel.history.iloc[-len(window) :].mean() if comparable else np.nan)
    steps = max(len(panel.windows[-1]) for panel in panels.shown)
    what = panels.totals or f"{steps:,} step{'s' * (steps > 1)} ahead"
    columns = [
        _column("Recent", "number", recent, "The average of as many past values as are forecast"),
        _column(
            "Forecast", "number", ahead, f"The average of the {'means' if point == 'mean' else 'medians'}"
        ),
        _column("Change", "change", _change(ahead, recent), "From the recent values to the forecast"),
    ]
    return {"title": "Forecast", "summary": [f"{what}, for {panels.count:,} series."], "columns": columns}


def _backtest(scores: pd.DataFrame) -> dict[str, Any]:
    change = _change(scores["CRPS"], scores["naive_CRPS"])
    hint = "The forecast's error (CRPS) against that of repeating the last season; below zero is better"
    columns = [
        _column("Error vs naive", "change", change, hint, marks=True, sorted=True),
        _column("MASE", "ratio", scores["MASE"], "The median's scaled error; lower is better"),
        _column("Naive MASE", "ratio", scores["naive_MASE"], "The same for Seasonal Naive"),
        _column("Coverage", "share", scores["coverage"], "The share of actual values inside the outer band"),
    ]
    marked = {"label": "Only those that lose to Seasonal Naive", "values": (change > 0).tolist()}
    return {"title": "Backtest", "summary": [], "columns": columns, "marked": marked}


def _anomalies(panels: Charts) -> dict[str, Any]:
    windows = [panel.windows[0] for panel in panels.shown]
    flagged = [window.index[window["anomaly"].to_numpy(bool)] for window in windows]
    counts = [len(stamps) for stamps in flagged]
    latest = [
        str(own[-1]).partition("+")[0].removesuffix(" 00:00:00") if len(own) else None for own in flagged
    ]
    highest = [window["score"].max() for window in windows]
    columns = [
        _column("Anomalies", "number", counts, "Steps outside the expected range"),
        _column(
            "Top score", "number", highest, "The largest surprise, in deviations", marks=True, sorted=True
        ),
        {"name": "Latest", "format": "stamp", "values": latest, "hint": "The latest anomaly"},
    ]
    judged, affected = sum(window["score"].count() for window in windows), np.count_nonzero(counts)
    summary = f"{sum(counts):,} of {judged:,} steps are anomalies, in {affected:,} of {len(counts):,} series."
    marked = {"label": "Only those with anomalies", "values": [count > 0 for count in counts]}
    return {"title": "Anomalies", "summary": [summary], "columns": columns, "marked": marked}
