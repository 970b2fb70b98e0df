"""The result of a backtest or of scoring a saved forecast, and how it shows itself."""

import html
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..forecasting.hierarchy.nodes import LEVEL
from ..tables.series import TablePanel
from .comparison import compare
from .findings import NO_HISTORY, band_and_bias, verdict, versus_baselines
from .outcomes import BASELINES, SEASONAL_NAIVE
from .scoring import Errors, Scorer, group_numbers, overall_scores, scores_by

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_NAME = "Falcon-X"
MODEL_NAME = "model_name"  # the column that tells the models of a comparison apart
_SHOWN_ROWS = 12
_NUMBER = "{:.3f}".format


class ScoredForecast(NamedTuple):
    """One model's rows of `Backtest.forecasts`, and their errors."""

    table: pd.DataFrame
    errors: Errors


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest` or `score`. Print it for a report.

    If the models were given in a dict, `scores`, `by_step`, `by_level` and `forecasts` have the rows of one
    model after those of another, and a column `model_name`.
    """

    summary: pd.DataFrame  # MASE, CRPS, coverage and bias: for each model, Seasonal Naive and Last value
    scores: pd.DataFrame  # the same for each series and target
    by_step: pd.DataFrame  # the same for each step ahead, counted from 1 after the cutoff, or each total
    forecasts: pd.DataFrame  # the layout of `predict_df`, plus cutoff, actual and seasonal_naive
    season: int
    band: tuple[float, float]  # the levels between which coverage is counted
    # For each row of `summary` after the first: its CRPS over the first's ("ratio"), and a 90% interval.
    comparison: pd.DataFrame = field(kw_only=True)
    by_level: pd.DataFrame | None = field(kw_only=True)  # the scores of each level of a hierarchy
    samples: pd.DataFrame | None = field(default=None, kw_only=True)  # each window's paths, if asked for
    _panel: TablePanel = field(kw_only=True)
    _description: str = field(kw_only=True)  # such as "4 windows of 14 steps in 2 series"
    _findings: list[str] = field(kw_only=True)  # what the scores say, in sentences
    _title: str = field(default="Backtest", kw_only=True)  # of the report

    def with_notes(self, notes: list[str]) -> "Backtest":
        """Put the notes on how the table was read into the `attrs` of the result's tables."""
        for table in (self.summary, self.comparison, self.scores, self.by_step, self.forecasts):
            table.attrs["notes"] = notes
        return self

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> "Figure | None":
        """Draw each window beside Seasonal Naive and the actual values. The options are `plot_forecast`'s."""
        from ..report.plotting import plot_table

        return plot_table(
            self._side_by_side(self.forecasts, "predictions"),
            self._panel,
            path,
            scores=self._side_by_side(self.scores, "CRPS"),
            by_step=self._side_by_side(self.by_step, "CRPS"),
            overall=self.summary,
            summary=[f"{self._description}.", *self._findings],
            title=self._title,
            **options,
        )

    def _side_by_side(self, table: pd.DataFrame, column: str) -> pd.DataFrame:
        """The first model's rows of a table, with the other models' `column` beside them."""
        from ..report.charts import RIVAL

        if MODEL_NAME not in self.by_step:  # the other tables could have an id of that name
            return table
        first, *others = self._names
        rivals = {RIVAL + name: table.loc[table[MODEL_NAME] == name, column].to_numpy() for name in others}
        return table[table[MODEL_NAME] == first].drop(columns=MODEL_NAME).assign(**rivals)

    def __repr__(self) -> str:
        parts = []
        for part in self._parts():
            if isinstance(part, pd.DataFrame):
                part = part.to_string(index=self._is_by_name(part), float_format=_NUMBER)
            parts.append(part)
        return "\n\n".join([*parts, "\n".join(self._findings)])

    def _repr_html_(self) -> str:
        parts = []
        for part in (*self._parts(), *self._findings):
            if isinstance(part, pd.DataFrame):
                parts.append(part.to_html(index=self._is_by_name(part), float_format=_NUMBER, escape=True))
            else:
                parts.append(f"<p>{html.escape(part)}</p>")
        return "\n".join(parts)

    @property
    def _names(self) -> list[str]:
        """The models' names, without the baselines."""
        return self.summary.index[: -len(BASELINES)].tolist()

    def _is_by_name(self, table: pd.DataFrame) -> bool:
        return table is self.summary or table is self.comparison

    def _parts(self) -> list[Any]:
        """The lines and the tables that are shown above the findings."""
        parts = [f"{self._description}, season {self.season}", self.summary]
        if len(self._names) > 1:
            return [*parts, f"CRPS over that of {self._names[0]}, with a 90% interval", self.comparison]
        if self.by_level is not None:
            return [*parts, self.by_level]
        if len(self.scores) > 1:
            parts.append(self.scores.head(_SHOWN_ROWS))
        if len(self.scores) > _SHOWN_ROWS:
            parts.append(f"... and {len(self.scores) - _SHOWN_ROWS:,} more")
        return parts


def summarize(
    forecasts: Mapping[str, ScoredForecast],
    scorer: Scorer,
    *,
    steps_ahead: np.ndarray,
    periods: np.ndarray,
    panel: TablePanel,
    season: int,
    description: str,
    names_models: bool = False,
) -> Backtest:
    """Add up the errors of each model by series, by step, by level and overall, and compare the models.

    Args:
        forecasts: Of each model, for the same rows.
        steps_ahead: The number of each row's step or total, for `by_step`.
        periods: The stretch of time of each row, for the comparison.
        names_models: Whether the tables have a column with the model's name.
    """
    first_name, first = next(iter(forecasts.items()))
    errors = {name: forecast.errors for name, forecast in forecasts.items()} | scorer.baseline_errors()
    ids = list(first.table.columns[: first.table.columns.get_loc(panel.columns.time_name)])
    keys = first.table[[*ids, "target_name"]]
    keys.attrs = {}

    def joined(tables: dict[str, pd.DataFrame], after: str) -> pd.DataFrame:
        return stack_models(tables, after) if names_models else tables[first_name]

    def scores_of_models(keys: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {name: scores_by(keys, errors[name], errors[SEASONAL_NAIVE]) for name in forecasts}

    summary = overall_scores(errors)
    scores = scores_of_models(keys)
    by_step = scores_of_models(pd.DataFrame({"step": steps_ahead}))
    by_step = {name: table.sort_values("step", ignore_index=True) for name, table in by_step.items()}
    by_level = None
    if panel.spec.hierarchy is not None:
        by_level = joined(scores_of_models(keys[[LEVEL, "target_name"]]), "target_name")

    # The targets of one series are resampled together, and only rows that every baseline has are compared.
    series = group_numbers(keys[ids]) if ids else np.zeros(len(keys), dtype=np.intp)
    is_compared = scorer.has_history & ~np.isnan(scorer.outcomes.actual)
    losses = {name: terms["CRPS"].values[is_compared] for name, terms in errors.items()}
    comparison = compare(losses, series[is_compared], periods[is_compared])

    period_count = len(np.unique(periods[is_compared]))
    findings = [verdict(name, first_name, comparison.loc[name], period_count) for name in list(forecasts)[1:]]
    if is_compared.any():
        findings += versus_baselines(first_name, comparison, scores[first_name], season)
    else:
        comparison[:] = np.nan
        findings = [NO_HISTORY]
    if len(forecasts) == 1:
        findings += band_and_bias(summary.iloc[0], scorer.band, has_mean="mean" in first.table)
    return Backtest(
        summary,
        joined(scores, "target_name"),
        joined(by_step, "step"),
        joined({name: forecast.table for name, forecast in forecasts.items()}, "target_name"),
        season,
        scorer.band,
        comparison=comparison,
        by_level=by_level,
        _panel=panel,
        _description=description,
        _findings=findings,
    )


def stack_models(tables: Mapping[str, pd.DataFrame], after: str) -> pd.DataFrame:
    """The models' tables one below the other, with each row's model in a column `after` the one named."""
    stacked = pd.concat(tables.values(), ignore_index=True)
    names = np.repeat(list(tables), [len(table) for table in tables.values()])
    stacked.insert(list(stacked.columns).index(after) + 1, MODEL_NAME, names)
    stacked.attrs = next(iter(tables.values())).attrs
    return stacked
