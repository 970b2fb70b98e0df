"""Scores for Trainer's `compute_metrics`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..evaluation.metrics import coverage, crps
from ..forecasting.levels import interpolate_levels
from ..limits import DECILES
from ..model.configuration import QUANTILE_LEVELS

_TRAINER_PADDING = -100


def compute_metrics(prediction: Any, quantile_levels: Sequence[float] = QUANTILE_LEVELS) -> dict[str, float]:
    """CRPS over the deciles, the median's mean absolute error and the 80% band's coverage.

    `prediction` is Trainer's `EvalPrediction`. Padding and variates with no history are left out.
    """
    quantiles, labels = np.asarray(prediction.predictions), np.asarray(prediction.label_ids)
    padded = (quantiles == _TRAINER_PADDING).all((-1, -2)) & (labels == _TRAINER_PADDING).all(-1)
    real = ~padded & ~np.isnan(quantiles).all((-1, -2))
    deciles = interpolate_levels(quantiles[real], quantile_levels, DECILES)
    actual = np.where(np.isfinite(labels[real]), labels[real], np.nan)
    return {
        "crps": crps(actual, deciles, DECILES),
        "mae": float(np.nanmean(np.abs(actual - deciles[..., 4]))),
        "coverage_80": coverage(actual, deciles[..., 0], deciles[..., -1]),
    }
