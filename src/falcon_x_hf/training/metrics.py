"""Scores for Trainer's `compute_metrics`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from transformers import EvalPrediction

from ..common.limits import DECILES
from ..evaluation.metrics import coverage, crps
from ..forecasting.distribution import interpolate_levels
from ..model.configuration import QUANTILE_LEVELS

_TRAINER_PADDING = -100


def _real_rows(quantiles: Any, labels: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return quantiles [rows, T, Q] and labels [rows, T], without the padding."""
    quantiles = np.asarray(quantiles)
    labels = np.asarray(labels)
    padded = (quantiles == _TRAINER_PADDING).all((-1, -2)) & (labels == _TRAINER_PADDING).all(-1)
    real = ~padded & ~np.isnan(quantiles).all((-1, -2))
    return quantiles[real], labels[real]


def compute_metrics(
    prediction: EvalPrediction, quantile_levels: Sequence[float] = QUANTILE_LEVELS
) -> dict[str, float]:
    """Compute the CRPS over the deciles, the median's mean absolute error and the 80% band's coverage.

    `prediction` is Trainer's `EvalPrediction`. Padding and variates with no history are left out.
    """
    batches = (
        zip(prediction.predictions, prediction.label_ids, strict=True)
        if isinstance(prediction.predictions, list)  # with eval_do_concat_batches=False
        else [(prediction.predictions, prediction.label_ids)]
    )
    parts = [_real_rows(*batch) for batch in batches]
    quantiles = np.concatenate([part[0] for part in parts])
    labels = np.concatenate([part[1] for part in parts])
    deciles = interpolate_levels(quantiles, quantile_levels, DECILES)
    actual = np.where(np.isfinite(labels), labels, np.nan)
    return {
        "crps": crps(actual, deciles, DECILES),
        "mae": float(np.nanmean(np.abs(actual - deciles[..., 4]))),
        "coverage_80": coverage(actual, deciles[..., 0], deciles[..., -1]),
    }
