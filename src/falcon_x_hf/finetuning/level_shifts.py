"""Made-up changes of level in tuning windows.

A model tuned on steady data learns to expect its usual level, and then fails to follow a real change.
"""

from typing import Any

import numpy as np
import torch

from ..model.scaling import fit_scale, mark_missing

_SHARE = 0.25  # of the windows
_YOUNGEST, _OLDEST = 0.25, 12.0  # the age of the change, in horizons
_GAIN_SPREAD = 0.4  # of its logarithm; the offset's spread is one standard deviation


def with_level_shifts(batch: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """Move and stretch the older part of some histories, so that the latest steps still lead to the labels.

    An entity's variates change at the same time, each by its own amount.
    """
    history, entity = batch["past_values"], batch["group_ids"].numpy()
    length, horizon, count = history.shape[1], batch["labels"].shape[-1], entity.max() + 1
    since = horizon * _YOUNGEST * (_OLDEST / _YOUNGEST) ** rng.random((count, 1))
    ramp = 1 + since * rng.uniform(0, 0.5, (count, 1))
    older = ((np.arange(length, 0, -1) - since) / ramp).clip(0, 1) * (rng.random((count, 1)) < _SHARE)

    unexplained = mark_missing(history)
    if "covariate_effect" in batch:
        unexplained = unexplained - batch["covariate_effect"][:, :length]
    scale = fit_scale(unexplained)
    gain, offset = torch.from_numpy(rng.standard_normal((2, len(history), 1)))
    change = (_GAIN_SPREAD * gain).expm1() * (unexplained - scale.mean) + offset * scale.deviation
    return batch | {"past_values": (history + torch.from_numpy(older[entity]) * change).to(history.dtype)}
