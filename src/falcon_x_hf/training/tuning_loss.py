"""The loss of a fine-tuning run, which is closer than the model's own to the CRPS that judges the run."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor
from transformers import Trainer

from ..core.batch_layout import read_batch
from ..core.scaling import fit_scale, mark_missing

# CRPS counts a series by its size (1) and pre-training counts all alike (0). Halfway, small ones still learn.
_SIZE_POWER = 0.5


def tuning_loss(quantiles: Tensor, labels: Tensor, deviation: Tensor, levels: Sequence[float]) -> Tensor:
    """The pinball loss of raw `quantiles` [M, T, Q], in units of each row's `deviation` [M, 1].

    The model's own loss is taken after asinh, which plays down the peaks where most of a user's error lies.
    """
    scored = ~labels.isnan() & (deviation > 0)  # a constant history has one forecast whatever the weights
    deviation = deviation.expand_as(labels)[scored]
    error = (labels[scored][:, None] - quantiles[scored]) / deviation[:, None]
    losses = (error * (error.new_tensor(levels) - (error < 0).to(error.dtype))).mean(-1)
    weights = deviation**_SIZE_POWER
    return (losses * (weights / weights.sum())).sum().float()


class TuningTrainer(Trainer):
    def compute_loss(self, model: Any, inputs: dict[str, Any], *_: Any, **__: Any) -> Tensor:
        batch = read_batch(**inputs)
        labels = mark_missing(inputs["labels"])[batch.slots]
        history = {name: value for name, value in inputs.items() if name != "labels"}
        quantiles = model(**history, prediction_length=labels.shape[1], non_negative=False).quantiles
        return tuning_loss(
            quantiles, labels, fit_scale(batch.history).deviation, model.config.quantile_levels
        )
