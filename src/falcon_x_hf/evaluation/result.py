"""The result of a backtest or of scoring a saved forecast, and how it shows itself."""

import html
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..forecasting.hierarchy.nodes import LEVEL
from ..tables.series import TablePanel
from .findings import band_and_bias, versus_seasonal_naive
from .metrics import Terms
from .outcomes import SEASONAL_NAIVE
from .scoring import Errors, Scorer, overall_scores, scores_by

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_NAME = "Falcon-X"
_SHOWN_ROWS = 12
_NUMBER = "{:.3f}".format


class ScoredForecast(NamedTuple):
    """One model's rows of `Backtest.forecasts`, and their errors."""

    table: pd.DataFrame
    errors: Errors


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest` or `score`. Print it for a report."""

    summary: pd.DataFrame  # MASE, CRPS, coverage and bias: a row for the model, one for Seasonal Naive
    scores: pd.DataFrame  # the same for each series and target
    by_step: pd.DataFrame  # the same for each step ahead, counted from 1 after the cutoff, or each total
    forecasts: pd.DataFrame  # the layout of `predict_df`, plus cutoff, actual and seasonal_naive
    season: int
    band: tuple[float, float]  # the levels between which coverage is counted
    by_level: pd.DataFrame | None = field(kw_only=True)  # the scores of each level of a hierarchy
    samples: pd.DataFrame | None = field(default=None, kw_only=True)  # each window's paths, if asked for
    _panel: TablePanel = field(kw_only=True)
    _description: str = field(kw_only=True)  # such as "4 windows of 14 steps in 2 series"
    _findings: list[str] = field(kw_only=True)  # what the scores say, in sentences
    _title: str = field(default="Backtest", kw_only=True)  # of the report

    def with_notes(self, notes: list[str]) -> "Backtest":
        """Put the notes on how the table was read into the `attrs` of the result's tables."""
        for table in (self.summary, self.scores, self.by_step, self.forecasts):
            table.attrs["notes"] = notes
        return self

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> "Figure | None":
        """Draw each window beside Seasonal Naive and the actual values. The options are `plot_forecast`'s."""
        from ..report.plotting import plot_table

        summary = [f"{self._description}.", *self._findings]
        findings: dict[str, Any] = {"scores": self.scores, "by_step": self.by_step, "summary": summary}
        return plot_table(self.forecasts, self._panel, path, title=self._title, **findings, **options)

    def __repr__(self) -> str:
        parts = []
        for part in self._parts():
            if isinstance(part, pd.DataFrame):
                part = part.to_string(index=part is self.summary, float_format=_NUMBER)
            parts.append(part)
        return "\n\n".join([*parts, "\n".join(self._findings)])

    def _repr_html_(self) -> str:
        parts = []
        for part in (*self._parts(), *self._findings):
            if isinstance(part, pd.DataFrame):
                parts.append(part.to_html(index=part is self.summary, float_format=_NUMBER, escape=True))
            else:
                parts.append(f"<p>{html.escape(part)}</p>")
        return "\n".join(parts)

    def _parts(self) -> list[Any]:
        """The lines and the tables that are shown above the findings."""
        parts = [f"{self._description}, season {self.season}", self.summary]
        if self.by_level is not None:
            return [*parts, self.by_level]
        if len(self.scores) > 1:
            parts.append(self.scores.head(_SHOWN_ROWS))
        if len(self.scores) > _SHOWN_ROWS:
            parts.append(f"... and {len(self.scores) - _SHOWN_ROWS:,} more")
        return parts


def summarize(
    forecast: ScoredForecast,
    scorer: Scorer,
    steps_ahead: np.ndarray,
    panel: TablePanel,
    season: int,
    description: str,
) -> Backtest:
    """Add up the errors of a forecast's rows by series, by step, by level and overall."""
    table, errors = forecast
    baselines = scorer.baseline_errors()
    naive = baselines[SEASONAL_NAIVE]
    ids = table.columns[: table.columns.get_loc(panel.columns.time_name)]
    keys = table[[*ids, "target_name"]]
    keys.attrs = {}
    summary = overall_scores({DEFAULT_NAME: errors} | baselines)
    scores = scores_by(keys, errors, naive)
    by_step = scores_by(pd.DataFrame({"step": steps_ahead}), errors, naive)
    by_level = None
    if panel.spec.hierarchy is not None:
        by_level = scores_by(keys[[LEVEL, "target_name"]], errors, naive)

    values, weights = errors["CRPS"]
    compared = Terms(values[scorer.has_history], weights[scorer.has_history]).score()
    findings = [
        versus_seasonal_naive(compared, naive["CRPS"].score(), scores, season, scorer.has_history.any()),
        *band_and_bias(summary.iloc[0], scorer.band, has_mean="mean" in table),
    ]
    return Backtest(
        summary,
        scores,
        by_step.sort_values("step", ignore_index=True),
        table,
        season,
        scorer.band,
        by_level=by_level,
        _panel=panel,
        _description=description,
        _findings=findings,
    )
