"""The pipeline's result for one entity."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..aggregation import check_aggregation, chosen_steps
from .distribution import Distribution
from .paths.marginals import Marginals
from .paths.sampling import sample_paths
from .paths.totals import Totals, forecast_totals


@dataclass(frozen=True, eq=False)
class Forecast:
    """Quantiles of one entity's future, in float64 on the input's scale."""

    quantiles: np.ndarray  # [horizon, levels] or [variates, horizon, levels]
    median: np.ndarray  # [horizon] or [variates, horizon]
    quantile_levels: np.ndarray  # [levels], in the order asked for
    distribution: Distribution | None = field(default=None, repr=False, kw_only=True)
    # From the in-context stage, and None without it. The parts of the median that are due to "calendar",
    # "holidays" and each known covariate, unless all zero; and each variate's weight of the log scale.
    effects: dict[Hashable, np.ndarray] | None = field(default=None, repr=False, kw_only=True)
    log_share: np.ndarray | None = field(default=None, repr=False, kw_only=True)

    @cached_property
    def mean(self) -> np.ndarray:
        """The expected value of each step, shaped like `median`. Unlike medians, means add up."""
        whole = self.distribution or self._own_quantiles()
        means = [Marginals(whole, variate).mean() for variate in range(len(whole.quantiles))]
        return np.reshape(means, self.median.shape)

    def sample(self, count: int, seed: int | None = 0) -> np.ndarray:
        """Possible futures, `[count, horizon]` or `[count, variates, horizon]`.

        Each step follows the forecast's quantiles, and steps and variates move together as they did in the
        history. The same seed gives the same paths, and None gives new ones each time.
        """
        return sample_paths(self._whole(), count, seed).reshape(count, *self.median.shape)

    def total(self, aggregation: str = "sum", aggregation_indices: Sequence[int] | None = None) -> Totals:
        """The `quantiles`, `median` and `mean` of each variate's "sum", "max" or "min" over the horizon.

        `aggregation_indices` chooses some of its steps, counted from 0.
        """
        groups = np.where(chosen_steps(aggregation_indices, self.median.shape[-1]), 0, -1)
        totals = self.totals_by(groups, check_aggregation(aggregation))
        return Totals(*(values[0, 0] if self.median.ndim == 1 else values[:, 0] for values in totals))

    def totals_by(self, groups: np.ndarray, aggregation: str) -> Totals:
        """Totals `[variates, groups]`, for steps numbered by group in rising order. -1 leaves a step out."""
        return forecast_totals(self._whole(), aggregation, groups, self.quantile_levels)

    def _whole(self) -> Distribution:
        if self.distribution is None:
            raise ValueError(
                "Paths and totals need the series' history, and this Forecast holds only quantiles. "
                "Forecast the series again with the pipeline."
            )
        return self.distribution

    def _own_quantiles(self) -> Distribution:
        """What a forecast that was built from quantiles alone can say."""
        levels, first = np.unique(np.append(self.quantile_levels, 0.5), return_index=True)
        if len(levels) < 2:
            raise ValueError("The mean needs more quantiles than the median, which is all this Forecast has.")
        quantiles = np.concatenate([self.quantiles, self.median[..., None]], axis=-1)[..., first]
        quantiles = quantiles.reshape(-1, *quantiles.shape[-2:])
        return Distribution(levels.tolist(), quantiles, quantiles.min((1, 2)) >= 0, quantiles[:, :0, 0])
