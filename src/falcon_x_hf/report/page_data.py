"""The charts as the JSON that the report's scripts read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..results.rows import HOLIDAY_NAME
from .charts import BOOKED, Chart, Charts

_HISTORY_VALUES = 1_500_000  # in the whole file, at about 7 bytes each
_LEAST_HISTORY = 60
_MOST_HISTORY = 20_000
_NO_EFFECT = 1e-5  # of the forecast: less is the fit's rounding
_VALUE_COLUMNS = ("predictions", "mean", "estimate", "seasonal_naive", "baseline", "score", "anomaly")
_PERIOD_COLUMNS = ("steps", "partial", BOOKED)
_ANSWER_COLUMNS = ("actual_so_far", "chance_above")
_WEEKEND_SHIFT = 3  # days by which a month's first or last business day can lie inside it


def page_data(charts: Charts, history_length: int | None) -> dict[str, Any]:
    """Without a `history_length`, each chart gets its share of the values that a file should hold."""
    if history_length is None:
        history_length = int(np.clip(_HISTORY_VALUES // len(charts.shown), _LEAST_HISTORY, _MOST_HISTORY))
    axes = _Axes()
    shown = [_chart(chart, charts, history_length, axes) for chart in charts.shown]
    index = charts.shown[0].windows[0].index
    is_dated = isinstance(index, pd.DatetimeIndex)
    zone = getattr(index, "tz", None)
    return {
        "charts": shown,
        "axes": [(np.datetime_as_string(x, "auto") if is_dated else x).tolist() for x in axes.stamps],
        "dated": is_dated,
        "dateUnit": _date_unit(charts, axes.stamps) if is_dated else None,
        "time": charts.time_name + (f" ({zone})" if zone else ""),
        "bands": [[str(part) for part in band] for band in charts.bands],
        "effects": {str(name): label for name, label in charts.effects.items()},
        "rivals": charts.rivals,
        "totals": charts.totals_label,
        "addsUp": charts.totals is None or charts.totals.aggregation == "sum",
        "ids": [*charts.id_names, "target"],
        "nested": charts.nested,
    }


def rounded(values: np.ndarray) -> list[float | None]:
    """The values with five digits of their range, and at least two decimals, so that sums come out right."""
    is_finite = np.isfinite(values)
    finite = values[is_finite]
    largest = np.abs(finite).max(initial=0)
    pairs = zip(values.tolist(), is_finite, strict=True)
    if (finite == np.rint(finite)).all() and largest < 1e15:
        return [int(value) if is_known else None for value, is_known in pairs]
    spread = np.ptp(finite) or largest
    digits = max(5 + max(int(np.log10(largest / spread)), 0), min(int(np.log10(largest)) + 3, 17))
    return [float(f"{value:.{digits}g}") if is_known else None for value, is_known in pairs]


class _Axes:
    """The distinct lists of stamps, in local time. Most series share theirs, which the file holds once."""

    def __init__(self) -> None:
        self.stamps: list[np.ndarray] = []
        self._numbers: dict[bytes, int] = {}

    def number(self, index: pd.Index) -> int:
        stamps = (index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index).to_numpy()
        key = stamps.tobytes()
        if key not in self._numbers:
            self._numbers[key] = len(self.stamps)
            self.stamps.append(stamps)
        return self._numbers[key]


def _date_unit(charts: Charts, axes: Sequence[np.ndarray]) -> str:
    """How much of a date tells the points apart: its "year", its "month" or its "day"."""
    dates = pd.DatetimeIndex(np.unique(np.concatenate([stamps for stamps in axes if len(stamps)])))
    if (dates.year * 12 + dates.month).has_duplicates:
        return "day"
    if charts.totals and str(charts.totals.freq).startswith(("M", "Q", "Y")):
        is_monthly = True
    else:
        is_monthly = len(dates) > 1 and (
            dates.day.nunique() == 1
            or (dates.day <= 1 + _WEEKEND_SHIFT).all()
            or (dates.days_in_month - dates.day <= _WEEKEND_SHIFT).all()
        )
    if not is_monthly:
        return "day"
    return "year" if len(dates) > 1 and set(dates.month) in ({1}, {12}) else "month"


def _chart(chart: Chart, charts: Charts, history_length: int, axes: _Axes) -> dict[str, Any]:
    def line(values: pd.Series) -> dict[str, Any]:
        return {"x": axes.number(values.index), "y": rounded(values.to_numpy(np.float64))}

    content: dict[str, Any] = {
        "names": chart.names,
        "history": line(chart.history.iloc[-history_length:]),
        "actual": line(chart.actual),
        "windows": [_window(window, charts) | {"x": axes.number(window.index)} for window in chart.windows],
        "recent": charts.usual_history(chart),
    }
    if charts.has("anomaly"):
        content["heights"] = chart.anomaly_heights()
    if charts.effects:
        content["lanes"] = chart.lanes()
    if chart.ended_parts:
        content["endedParts"] = chart.ended_parts
    return content


def _window(window: pd.DataFrame, charts: Charts) -> dict[str, Any]:
    names: list[Any] = [
        name
        for name in (*_VALUE_COLUMNS, *charts.rivals, *_PERIOD_COLUMNS, *_ANSWER_COLUMNS)
        if name in window
    ]
    names += [band.low for band in charts.bands]
    names += [band.high for band in reversed(charts.bands)]
    if charts.totals and "actual" in window:  # windows that overlap cover different parts of a period
        names.append("actual")
    columns: dict[str, Any] = {str(name): rounded(window[name].to_numpy(np.float64)) for name in names}
    least = _NO_EFFECT * max(map(abs, filter(None, columns["predictions"])), default=0)
    for name in charts.effects:
        values = window[name].to_numpy(np.float64)
        columns[str(name)] = rounded(np.where(np.abs(values) < least, 0, values))
    if HOLIDAY_NAME in window:
        columns["holiday"] = [name if isinstance(name, str) else "" for name in window[HOLIDAY_NAME]]
    return columns
