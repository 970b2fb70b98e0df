"""The scores of a table of forecasts, for any grouping of its rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..common.limits import DECILES, level_label
from . import metrics
from .metrics import Terms
from .outcomes import SEASONAL_NAIVE, Outcomes

MEASURES = ["MASE", "CRPS", "coverage", "bias"]
SCORE_COLUMNS = [
    "MASE",
    "CRPS",
    "coverage",
    "naive_MASE",
    "naive_CRPS",
    "naive_coverage",
    "bias",
    "naive_bias",
]

Errors = dict[str, Terms]  # what each row of one forecaster's table adds to each of the `MEASURES`


class Scorer:
    """Scores any forecast of the same rows against their outcomes."""

    def __init__(self, outcomes: Outcomes, levels: Sequence[float], band: tuple[float, float]) -> None:
        """Take the outcomes of the rows.

        Args:
            outcomes: With one axis for the rows, and the baselines' quantiles at `levels`.
            levels: The levels that each forecast has, among them 0.5.
            band: The two levels between which coverage is counted.
        """
        self.outcomes = outcomes
        self.band = band
        self._labels = [level_label(level) for level in levels]
        # CRPS is over the deciles where possible, so that it does not depend on the levels asked for.
        has_deciles = all(level_label(level) in self._labels for level in DECILES)
        self._crps_levels = DECILES if has_deciles else levels
        self.seasonal_naive = outcomes.baselines[SEASONAL_NAIVE][:, self._labels.index("0.5")]
        self.has_history = ~np.isnan(self.seasonal_naive)

    def errors(self, forecast: pd.DataFrame, is_scored: np.ndarray) -> Errors:
        """The errors of a table with `predictions`, a column for each level, and perhaps `mean`.

        A missing forecast in a row that `is_scored` makes the scores NaN, so failing cannot improve them.
        """
        return self._errors(forecast.assign(**{"0.5": forecast["predictions"]}), is_scored)

    def baseline_errors(self) -> dict[str, Errors]:
        """The errors of each baseline, in the rows that have a history to repeat."""
        return {
            name: self._errors(pd.DataFrame(quantiles, columns=self._labels), self.has_history)
            for name, quantiles in self.outcomes.baselines.items()
        }

    def _errors(self, quantiles: pd.DataFrame, is_scored: np.ndarray) -> Errors:
        actual = np.where(is_scored, self.outcomes.actual, np.nan)
        low, high = self.band
        in_band = actual if low < high else np.full_like(actual, np.nan)  # a median alone has no coverage
        crps_columns = [level_label(level) for level in self._crps_levels]
        return {
            "MASE": metrics.mase_terms(actual, quantiles["0.5"], self.outcomes.scale),
            "CRPS": metrics.crps_terms(actual, quantiles[crps_columns], self._crps_levels),
            "coverage": metrics.coverage_terms(
                in_band, quantiles[level_label(low)], quantiles[level_label(high)]
            ),
            "bias": metrics.bias_terms(actual, quantiles.get("mean", quantiles["0.5"])),
        }


def group_numbers(keys: pd.DataFrame) -> np.ndarray:
    """Number the distinct rows of `keys` from 0, in order of first appearance. A key may be null."""
    return keys.groupby(list(keys), sort=False, dropna=False, observed=True).ngroup().to_numpy()


def scores_by(keys: pd.DataFrame, errors: Errors, naive: Errors) -> pd.DataFrame:
    """The scores of a model and of Seasonal Naive for each distinct row of `keys`."""
    groups = group_numbers(keys)
    terms = errors | {f"naive_{measure}": naive[measure] for measure in MEASURES}
    first_rows = np.unique(groups, return_index=True)[1]
    scores = {column: terms[column].score_by(groups) for column in SCORE_COLUMNS}
    return keys.iloc[first_rows].reset_index(drop=True).assign(**scores)


def overall_scores(errors: dict[str, Errors]) -> pd.DataFrame:
    """A row of scores for each model or baseline in `errors`."""
    rows = [[terms[measure].score() for measure in MEASURES] for terms in errors.values()]
    return pd.DataFrame(rows, index=list(errors), columns=MEASURES)
