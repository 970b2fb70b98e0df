"""Tells a slow mover from a launch, in a table without rows for its zeros.

There a series begins at its first sale. That may be late because the item is new, or because it sells rarely.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..tables.series import TablePanel
from ..tables.time.grid import TimeGrid

_LAUNCH_SHARE = 0.1  # the prior probability that an item was launched within its table's span
_SIZE_SPREAD = 0.5  # items whose sales differ in size by this much, on the log scale, still sell alike


class Demand(NamedTuple):
    """How often and how much a series has sold. As in Croston's method, the two are kept apart."""

    sales: int  # the steps with a sale, after the first one
    silences: int  # and those without
    log_size: float  # the mean logarithm of a sale

    @classmethod
    def of(cls, targets: np.ndarray) -> "Demand":
        """The demand in `targets` [variates, steps], which begin at the series' first row."""
        sizes = np.abs(targets)
        is_sale = sizes > 0
        has_sale = is_sale.any(0)[1:]
        is_silent = (sizes == 0).any(0)[1:] & ~has_sale
        log_size = np.log(sizes[is_sale]).sum() / max(is_sale.sum(), 1)
        return cls(int(has_sale.sum()), int(is_silent.sum()), float(log_size))


class DemandPrior:
    """The rates at which a table's items sell, as an empirical prior for the rate of any one."""

    def __init__(self, histories: Iterable[np.ndarray]) -> None:
        self._demands = np.array([Demand.of(targets) for targets in histories]).reshape(-1, 3)

    def was_on_sale(self, targets: np.ndarray, delay: int) -> bool:
        """Whether an item more likely went unsold for the `delay` steps before `targets` than was absent."""
        if not (np.abs(targets[:, 0]) > 0).any():  # a first row without a sale says when the item began
            return False
        demand = Demand.of(targets)
        # The item is a candidate itself, so that one unlike all the others is judged by its own sales.
        sales, silences, log_sizes = np.vstack([self._demands, demand]).T
        rates = (sales + 0.5) / (sales + silences + 1)
        log_likelihoods = demand.sales * np.log(rates) + demand.silences * np.log1p(-rates)
        log_likelihoods -= ((log_sizes - demand.log_size) / _SIZE_SPREAD) ** 2 / 2
        weights = np.exp(log_likelihoods - log_likelihoods.max())

        # The chance of a first sale at just that step. A launch is equally likely at every step.
        unsold = (1 - rates) ** delay
        if_on_sale = unsold * rates
        if_launched = (1 - unsold) / (delay + targets.shape[1])
        return bool((1 - _LAUNCH_SHARE) * weights @ if_on_sale > _LAUNCH_SHARE * weights @ if_launched)


def with_leading_zeros(table: TablePanel, added: np.ndarray, is_amount: np.ndarray) -> TablePanel:
    """The table with `added` [series] steps before each series, in which it sold nothing.

    Args:
        is_amount: [variates], which targets are zero in such a step. The others are missing.
    """
    places = table.starts.repeat(added)
    calendar = table.grid.calendar
    grid = TimeGrid(calendar, table.grid.origins - added * calendar.every, table.grid.anchors)
    targets = [
        np.insert(cells, places, 0 if has_zeros else np.nan)
        for cells, has_zeros in zip(table.targets, is_amount, strict=True)
    ]
    return replace(
        table,
        targets=np.stack(targets),
        covariates={
            name: np.insert(cells, places, None if cells.dtype == object else np.nan)  # type: ignore[arg-type]
            for name, cells in table.covariates.items()
        },
        starts=table.starts + added.cumsum() - added,
        lengths=table.lengths + added,
        grid=grid,
        dates=grid.dates(),
    )
