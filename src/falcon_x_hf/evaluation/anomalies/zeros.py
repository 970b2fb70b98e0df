"""What a series' own zeros and sales say, where a forecast's quantiles are too coarse to tell."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from ...forecasting.distribution import HISTORY_STEPS

_NORMAL = NormalDist()
_NEARLY_ZERO = 0.02  # of a usual sale
_CYCLES = 4  # the latest, which show when a shop is closed
_MOSTLY_ZEROS = 0.75
_PRIOR_COUNT = 2  # the weight of "sales differ by `_PRIOR_SPREAD`", and of "zeros do not cluster"
_PRIOR_SPREAD, _MOST_SPREAD = 0.5, 2.0  # of a sale's log; one burst must not hide the next


class Zeros:
    """Of one variate. A value above zero is called a sale, whatever the series measures."""

    def __init__(self, actual: np.ndarray, flagged: np.ndarray, cycles: Sequence[int]) -> None:
        """`flagged` is the judge's, and grows with it. `cycles` are the steps of a day and a week."""
        self._actual, self._flagged, self._cycles = actual, flagged, cycles
        # The values of the steps that might have been zero, those of closing times apart.
        self._quiet: list[float] = []
        self._closed: list[float] = []
        self.run: list[int] = []  # the zeros since the latest sale, without those that were due
        self._chance = self._repeats = 1.0

    def start(self, origin: int) -> None:
        recent = self._actual[max(origin - HISTORY_STEPS, 0) : origin]
        recent = recent[~np.isnan(recent)]
        sales = recent[recent > 0]
        self._is_floor = bool(len(recent) and recent.min() >= 0)
        self._has_zeros = self._is_floor and len(sales) < len(recent)
        self.smallest_sale = float(sales.min()) if len(sales) else 0.0
        self._near = max(self.smallest_sale / 2, _NEARLY_ZERO * np.median(sales)) if len(sales) else np.inf
        self._is_sparse = len(sales) <= (1 - _MOSTLY_ZEROS) * len(recent)
        if self._is_sparse and not self._quiet:
            self._quiet = recent.tolist()

    def is_due(self, step: int) -> bool:
        """Whether this time of the day or week is usually zero."""
        end = self.run[0] if self.run else step  # a long outage must not excuse itself
        earlier = (self._actual[step % cycle : end : cycle][-_CYCLES:] for cycle in self._cycles)
        return self._has_zeros and any((own == 0).sum() > (np.abs(own) > 0).sum() for own in earlier)

    def is_near(self, values: np.ndarray) -> np.ndarray:
        return self._has_zeros & (values < self._near)

    def alike(self, is_due: bool) -> list[float]:
        """The values so far of the steps like one that may be zero. The judge adds to them."""
        return self._closed if is_due and not self._is_sparse else self._quiet

    def sales_at(self, scores: np.ndarray, is_due: bool) -> np.ndarray:
        """The values at normal `scores`, from how often like steps had a sale, and how large it was."""
        quiet = np.array(self.alike(is_due)[-HISTORY_STEPS:])
        sales = quiet[quiet > 0]
        logs = np.log(sales) if len(sales) else np.zeros(1)
        squares = np.square((logs - np.median(logs)).clip(-_MOST_SPREAD, _MOST_SPREAD)).sum()
        spread = np.sqrt((squares + _PRIOR_COUNT * _PRIOR_SPREAD**2) / (len(logs) + _PRIOR_COUNT - 1))
        shares = np.array([_NORMAL.cdf(-score) for score in scores]) * (len(quiet) + 1) / (len(sales) + 0.5)
        among_sales = np.array([-_NORMAL.inv_cdf(share) if share < 1 else -np.inf for share in shares])
        sizes = np.exp(np.median(logs) + spread * (1 + _PRIOR_COUNT / len(logs)) ** 0.5 * among_sales)
        return sizes * (len(sales) > 0 or self.smallest_sale in (0, 1))  # only counts have a size unseen

    def silence(self, step: int, forecast_chance: float) -> float:
        """The surprise, in deviations, of all the zeros in a row up to this one."""
        if not (self._is_floor and self.smallest_sale):
            return 0.0
        if not self.run:
            past = slice(max(step - HISTORY_STEPS, 0), step)
            is_zero = self._actual[past][~self._flagged[past] & ~np.isnan(self._actual[past])] == 0
            share = (is_zero.sum() + 0.5) / (len(is_zero) + 1)
            pairs = (is_zero[1:] & is_zero[:-1]).sum()
            self._repeats = (pairs + _PRIOR_COUNT * share) / (is_zero.sum() + _PRIOR_COUNT)
            self._chance = max(share, forecast_chance)
        else:
            self._chance *= max(self._repeats, forecast_chance)
        self.run.append(step)
        return -_NORMAL.inv_cdf(min(max(self._chance, 1e-300), 0.5))
