"""The pipeline's result for one entity."""

from dataclasses import dataclass, field

import numpy as np

from .distribution import Distribution


@dataclass(frozen=True, eq=False)
class Forecast:
    """Quantiles of one entity's future, in float64 on the input's scale."""

    quantiles: np.ndarray  # [horizon, levels] or [variates, horizon, levels]
    median: np.ndarray  # [horizon] or [variates, horizon]
    quantile_levels: np.ndarray  # [levels], in the order asked for
    distribution: Distribution | None = field(default=None, repr=False, kw_only=True)
