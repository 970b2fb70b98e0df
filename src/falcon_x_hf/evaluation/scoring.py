"""Scores of a table of forecasts and actual values, for any grouping of its rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..common.limits import DECILES, level_label
from . import metrics

MEASURES = ["MASE", "CRPS", "coverage", "bias"]
SCORES = [*MEASURES[:3], *(f"naive_{name}" for name in MEASURES[:3]), "bias", "naive_bias"]


def row_errors(
    table: pd.DataFrame, naive: pd.DataFrame, scale: np.ndarray, band: tuple[float, float]
) -> pd.DataFrame:
    """What each row adds to each score: the columns `("sum", score)` and `("weight", score)`.

    `table` has `actual`, `predictions` and a column for each level, and `naive` has those levels and 0.5.
    `scale` is MASE's. A missing forecast makes its scores NaN, so that failing cannot improve them.
    """
    has_deciles = all(level_label(level) in naive for level in DECILES)
    levels: Sequence[float] = DECILES if has_deciles else [float(label) for label in naive]
    sums, weights, actual = {}, {}, table["actual"].to_numpy()
    for prefix, own in (("", table.assign(**{"0.5": table["predictions"]})), ("naive_", naive)):
        median, low, high = (own[level_label(level)].to_numpy() for level in (0.5, *band))
        scored = ~np.isnan(actual + median if prefix else actual)
        loss = metrics.quantile_loss(actual, own[list(map(level_label, levels))], levels).mean(axis=-1)
        inside = np.where(np.isnan(low + high), np.nan, (low <= actual) & (actual <= high))
        terms = {
            "MASE": (np.abs(actual - median) / np.where(scale > 0, scale, np.inf), scale > 0),
            "CRPS": (loss, np.abs(actual)),
            "coverage": (inside, band[0] < band[1]),
            "bias": (np.asarray(own.get("mean", median)) - actual, np.abs(actual)),
        }
        for name, (value, weight) in terms.items():
            sums[prefix + name] = np.where(scored, value, 0)
            weights[prefix + name] = np.where(scored, weight, 0)
    return pd.concat({"sum": pd.DataFrame(sums), "weight": pd.DataFrame(weights)}, axis=1)


def scores_by(errors: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
    """The scores of each distinct row of `keys`, in order of first appearance. A key may be null."""
    groups = keys.groupby(list(keys), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    first = np.unique(groups, return_index=True)[1]
    return keys.iloc[first].reset_index(drop=True).assign(**_ratios(errors, groups))


def overall_scores(errors: pd.DataFrame) -> pd.DataFrame:
    """A row for the model, and one for Seasonal Naive."""
    scores = _ratios(errors, np.zeros(len(errors), dtype=np.intp))
    rows = [[scores[prefix + name][0] for name in MEASURES] for prefix in ("", "naive_")]
    return pd.DataFrame(rows, ["Falcon-X", "Seasonal Naive"], MEASURES)


def _ratios(errors: pd.DataFrame, groups: np.ndarray) -> dict[str, Any]:
    ratios = {}
    for name in SCORES:
        total, weight = (np.bincount(groups, errors[part, name], 1) for part in ("sum", "weight"))
        ratios[name] = total / np.where(weight > 0, weight, np.nan)
    return ratios
