"""The result of a backtest or of a saved forecast's check, and how it shows itself."""

import html
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..forecasting.hierarchy.nodes import LEVEL
from ..tables.series import TablePanel
from .scoring import overall_scores, scores_by

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_ROWS = 12
_SAME = 0.005  # a relative difference that is not worth a word
_NUMBER = "{:.3f}".format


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
    _panel: TablePanel = field(kw_only=True)
    _layout: str = field(kw_only=True)
    _title: str = field(default="Backtest", kw_only=True)  # of the report
    _compared: tuple[float, ...] = field(kw_only=True)  # the CRPS of the two, where both have a forecast

    @classmethod
    def of(
        cls,
        forecasts: pd.DataFrame,
        errors: pd.DataFrame,
        ahead: np.ndarray,
        panel: TablePanel,
        season: int,
        band: tuple[float, float],
        layout: str,
    ) -> "Backtest":
        """`errors` (from `row_errors`) and the steps `ahead` go with the rows of `forecasts`."""
        ids = forecasts.columns[: forecasts.columns.get_loc(panel.columns.time_name)]
        keys = forecasts[[*ids, "target_name"]]
        keys.attrs = {}
        by_level = None if panel.spec.hierarchy is None else scores_by(errors, keys[[LEVEL, "target_name"]])
        by_step = scores_by(errors, pd.DataFrame({"step": ahead})).sort_values("step", ignore_index=True)
        compared = overall_scores(errors[forecasts["seasonal_naive"].notna().to_numpy()])["CRPS"]
        tables = overall_scores(errors), scores_by(errors, keys), by_step, forecasts
        return cls(
            *tables, season, band, by_level=by_level, _panel=panel, _layout=layout, _compared=tuple(compared)
        )

    def noted(self, notes: list[str]) -> "Backtest":
        for table in (self.summary, self.scores, self.by_step, self.forecasts):
            table.attrs["notes"] = notes
        return self

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> "Figure | None":
        """Draw each window beside Seasonal Naive and the actual values. The options are `plot_forecast`'s."""
        from ..report.plotting import plot_table

        summary = [f"{self._layout}.", *self._findings()]
        findings: dict[str, Any] = {"scores": self.scores, "by_step": self.by_step, "summary": summary}
        return plot_table(self.forecasts, self._panel, path, title=self._title, **findings, **options)

    def __repr__(self) -> str:
        parts = [
            part
            if isinstance(part, str)
            else part.to_string(index=part is self.summary, float_format=_NUMBER)
            for part in self._parts()
        ]
        return "\n\n".join([*parts, "\n".join(self._findings())])

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p>{html.escape(part)}</p>"
            if isinstance(part, str)
            else part.to_html(index=part is self.summary, float_format=_NUMBER, escape=True)
            for part in (*self._parts(), *self._findings())
        )

    def _parts(self) -> list[Any]:
        parts = [f"{self._layout}, season {self.season}", self.summary]
        if self.by_level is not None:
            return [*parts, self.by_level]
        if len(self.scores) > 1:
            parts.append(self.scores.head(_SHOWN_ROWS))
        if len(self.scores) > _SHOWN_ROWS:
            parts.append(f"... and {len(self.scores) - _SHOWN_ROWS:,} more")
        return parts

    def _findings(self) -> list[str]:
        (low, high), (held, bias) = self.band, self.summary[["coverage", "bias"]].iloc[0]
        findings = [self._comparison()]
        if np.isfinite(held):
            band = f"The {low:g} to {high:g} band"
            findings.append(f"{band} held {held:.0%} of the actual values; {high - low:.0%} is ideal.")
        if abs(bias) > _SAME:
            points = "means" if "mean" in self.forecasts else "medians"
            findings.append(f"In sum, the {points} were {abs(bias):.1%} too {'high' if bias > 0 else 'low'}.")
        return findings

    def _comparison(self) -> str:
        model, naive = self._compared
        if self.forecasts["seasonal_naive"].isna().all():
            return (
                "Seasonal Naive and MASE need the steps before the forecast, which the table does not have."
            )
        baseline = "the last value" if self.season == 1 else f"the last {self.season} steps"
        baseline = f"Seasonal Naive's, which repeats {baseline}"
        if not np.isfinite([model, naive]).all():
            cause = "some forecasts are missing" if np.isfinite(naive) else "the actual values are all zero"
            return f"Falcon-X's error cannot be set against {baseline}: {cause}."
        if abs(model - naive) <= _SAME * naive:
            size = "about the same as"
        else:
            size = f"{abs(model / naive - 1):.0%} " if naive > 0 else ""
            size += "lower (better) than" if model < naive else "higher (worse) than"
        wins = (self.scores["CRPS"] < self.scores["naive_CRPS"]).sum()
        scored = self.scores["naive_CRPS"].count()
        tally = f"; it is lower in {wins:,} of {scored:,} series" if scored > 1 else ""
        return f"Falcon-X's error (CRPS) is {size} {baseline}{tally}."
