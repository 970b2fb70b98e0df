"""All that the model said about an entity's future, from which its mean and sample paths follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

HISTORY_STEPS = 1024  # enough to tell how steps and variates move together


@dataclass(frozen=True, eq=False, slots=True)
class Distribution:
    levels: Sequence[float]  # the model's own, ascending
    quantiles: np.ndarray  # [variates, horizon, levels] on the input's scale, not yet clipped at zero
    non_negative: np.ndarray  # [variates]: whether to clip at zero
    history: np.ndarray  # [variates, time]: the latest targets; gaps are not finite
    largest_effect: np.ndarray | None = None  # [variates]: of covariates and dates within the horizon

    @classmethod
    def keep(
        cls,
        levels: Sequence[float],
        quantiles: np.ndarray,
        non_negative: np.ndarray,
        history: np.ndarray,
        largest_effect: np.ndarray,
    ) -> "Distribution":
        """Copies what it needs, so that a forecast keeps neither its batch nor its input alive."""
        latest = history[:, -HISTORY_STEPS:].copy()
        return cls(levels, quantiles.copy(), non_negative.copy(), latest, largest_effect)
