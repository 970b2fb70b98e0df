"""One HTML file that needs no network, in which to search, sort and zoom into many series."""

import json
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from ..files.atomic import atomic_path
from ..results.rows import HOLIDAY_NAME
from .charts import Chart, Charts
from .overview import overview, step_errors, with_means

MAX_PANELS = 10_000
_HISTORY_VALUES = 1_500_000  # in the whole file, at about 7 bytes each
_LEAST_HISTORY, _MOST_HISTORY = 60, 20_000
_NO_EFFECT = 1e-5  # of the forecast: less is the fit's rounding
_LINES = ("predictions", "mean", "estimate", "seasonal_naive", "baseline", "score", "anomaly", "partial")
_SCRIPTS = ("text", "chart", "steps", "saving", "list", "controls")  # each uses those before it


def write_page(
    panels: Charts,
    path: str | os.PathLike[str],
    history_length: int | None = None,
    scores: pd.DataFrame | None = None,
    by_step: pd.DataFrame | None = None,
    summary: Sequence[str] = (),
) -> None:
    """`scores` has a backtest's row for each panel, and `summary` holds sentences for the page's head."""
    try:
        from plotly.offline import get_plotlyjs
    except ImportError as error:
        raise ImportError("An HTML report needs plotly: pip install plotly.") from error

    panels = with_means(panels)
    content = overview(panels, scores)
    content["summary"] = [*summary, *content["summary"]]
    if panels.count > len(panels.shown):
        content["summary"].append(
            cut := f"The report has the first {len(panels.shown):,} of {panels.count:,} series."
        )
        warnings.warn(cut, stacklevel=2)
    length = history_length or int(
        np.clip(_HISTORY_VALUES // len(panels.shown), _LEAST_HISTORY, _MOST_HISTORY)
    )
    columns: list[Any] = [name for name in _LINES if panels.has(name)]
    columns += [band.low for band in panels.bands] + [band.high for band in reversed(panels.bands)]
    axes = _Axes()
    zone = getattr(panels.shown[0].windows[0].index, "tz", None)
    content |= {
        "charts": [
            _chart(panel, columns, panels.effects, length, axes) | {"recent": panels.usual_history(panel)}
            for panel in panels.shown
        ],
        "axes": axes.values,
        "dated": isinstance(panels.shown[0].windows[0].index, pd.DatetimeIndex),
        "time": panels.time_name + (f" ({zone})" if zone else ""),
        "bands": [[str(part) for part in band] for band in panels.bands],
        "effects": {str(name): label for name, label in panels.effects.items()},
        "totals": panels.totals,
        "addsUp": panels.adds_up,
        "ids": [*panels.id_names, "target"],
        "nested": panels.nested,
        "byStep": None if by_step is None or len(by_step) < 2 else step_errors(by_step),
    }
    assets = files(__package__) / "assets"
    parts = {name: (assets / f"page.{name}").read_text("utf-8") for name in ("html", "css")}
    parts["js"] = "\n".join((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    # With no "<" in the data, no text of the user's can end its script element.
    parts["data"] = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    parts["plotly"] = get_plotlyjs()
    with atomic_path(path) as temporary:
        temporary.write_text(re.sub(r"/\* (\w+) \*/", lambda slot: parts[slot[1]], parts["html"]), "utf-8")


class _Axes:
    """Most series have the same stamps, which the file holds once."""

    def __init__(self) -> None:
        self.values: list[list[Any]] = []
        self._numbers: dict[bytes, int] = {}

    def number(self, index: pd.Index) -> int:
        dated = isinstance(index, pd.DatetimeIndex)
        stamps = (index.tz_localize(None) if dated else index).to_numpy()
        if (key := stamps.tobytes()) not in self._numbers:
            self._numbers[key] = len(self.values)
            self.values.append((np.datetime_as_string(stamps, "auto") if dated else stamps).tolist())
        return self._numbers[key]


def _chart(
    panel: Chart, columns: Sequence[Any], effects: Iterable[Any], history_length: int, axes: _Axes
) -> dict[str, Any]:
    def line(values: pd.Series) -> dict[str, Any]:
        return {"x": axes.number(values.index), "y": _rounded(values.to_numpy(np.float64))}

    windows = []
    for window in panel.windows:
        own: dict[str, Any] = {str(name): _rounded(window[name].to_numpy(np.float64)) for name in columns}
        least = _NO_EFFECT * max(map(abs, filter(None, own["predictions"])), default=0)
        for name in effects:
            values = window[name].to_numpy(np.float64)
            own[str(name)] = _rounded(np.where(np.abs(values) < least, 0, values))
        if HOLIDAY_NAME in window:
            own["holiday"] = [name if isinstance(name, str) else "" for name in window[HOLIDAY_NAME]]
        windows.append(own | {"x": axes.number(window.index)})
    history = panel.history.iloc[-history_length:]
    chart = {"names": panel.names, "history": line(history), "actual": line(panel.actual), "windows": windows}
    return chart | ({"view": panel.view()} if "anomaly" in columns else {})


def _rounded(values: np.ndarray) -> list[float | None]:
    """Whole numbers as they are, and others with enough digits to show how they vary."""
    finite = np.isfinite(values)
    seen = values[finite]
    if (seen == np.rint(seen)).all() and np.abs(seen).max(initial=0) < 1e15:
        return [int(value) if ok else None for value, ok in zip(values.tolist(), finite, strict=True)]
    spread = np.ptp(seen) or np.abs(seen).max()
    digits = 5 + max(int(np.log10(np.abs(seen).max() / spread)), 0)
    return [float(f"{v:.{digits}g}") if ok else None for v, ok in zip(values.tolist(), finite, strict=True)]
