"""Writes the report: one HTML file that needs no network, in which to search, sort and zoom into series."""

import json
import os
import re
import warnings
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import pandas as pd

from ..files.atomic import atomic_path
from .charts import Charts
from .means import with_means
from .overview import model_scores, overview, step_errors
from .page_data import page_data

MAX_PANELS = 10_000
# They become one script, in which each part uses only those before it.
_SCRIPTS = (
    *("data", "numbers", "dates", "names", "steps"),
    *("traces", "readout", "zoom", "chart"),
    *("table", "saving", "list", "hierarchy", "view", "controls"),
)


def write_page(
    charts: Charts,
    path: str | os.PathLike[str],
    history_length: int | None = None,
    scores: pd.DataFrame | None = None,
    by_step: pd.DataFrame | None = None,
    overall: pd.DataFrame | None = None,
    summary: Sequence[str] = (),
    title: str | None = None,
) -> None:
    """Write the report of `charts`.

    Args:
        scores: A backtest's row for each chart.
        by_step: A backtest's row for each step ahead.
        overall: A backtest's row for each model and baseline, by name.
        summary: Sentences for the head of the page.
        title: What the report is of, if its columns do not tell.
    """
    charts = with_means(charts)
    first = "Falcon-X" if overall is None else overall.index[0]
    content = overview(charts, scores, first) | page_data(charts, history_length)
    content["title"] = title or content["title"]
    content["summary"] = [*summary, *content["summary"]]
    content["byStep"] = None if by_step is None or len(by_step) < 2 else step_errors(by_step, first)
    content["models"] = model_scores(overall) if overall is not None and charts.rivals else None
    if charts.count > len(charts.shown):
        cut = f"The report has the first {len(charts.shown):,} of {charts.count:,} series."
        content["summary"].append(cut)
        warnings.warn(cut, stacklevel=2)
    document = _document(content)
    with atomic_path(path) as temporary:
        temporary.write_text(document, "utf-8")


def _document(content: dict[str, Any]) -> str:
    """The text of page.html, with its slots such as `/* css */` filled."""
    try:
        from plotly.offline import get_plotlyjs
    except ImportError as error:
        raise ImportError("An HTML report needs plotly: pip install plotly.") from error

    assets = files(__package__) / "assets"
    slots = {
        "css": (assets / "page.css").read_text("utf-8"),
        "js": "\n".join((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
        # With no "<" in the data, no text of the user's can end its script element.
        "data": json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        "plotly": get_plotlyjs(),
    }
    return re.sub(r"/\* (\w+) \*/", lambda slot: slots[slot[1]], (assets / "page.html").read_text("utf-8"))
