"""Walks through the past of many series together, a forecast for every few steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..forecasting.paths.marginals import Marginals
from ..tables.series import TableSeries
from .judge import Judge

MIN_HISTORY = 8
HORIZON = 32  # the same for every series, so that they share their batches
_RARE = 0.2


def stride(origin: int) -> int:
    """The steps that one forecast serves. A short history still has much to learn from each new step."""
    return min(max(origin // 32, 4), HORIZON)


class Scan:
    """One series on its way from its first judged step to its end."""

    def __init__(self, series: TableSeries, number: int, first_step: int, level: float) -> None:
        self._series, self._number = series, number
        whole = series.entity(number)
        self.origin, self.length = max(first_step, MIN_HISTORY), int(series.lengths[number])
        explainable = np.zeros(self.length, dtype=bool)
        for values in whole.get("past_covariates", {}).values():
            explainable |= _unusual(values)
        self.judges = [Judge(actual, explainable, level) for actual in whole["target"]]

    def entity(self) -> dict[str, Any]:
        entity = self._series.entity(self._number, self.origin, HORIZON)
        entity["target"] = np.stack([judge.history.before(self.origin) for judge in self.judges])
        for name, values in entity.get("future_covariates", {}).items():
            # Past the series' end the values reach no verdict.
            entity["future_covariates"][name] = np.pad(values, (0, HORIZON - len(values)), mode="edge")
        return entity

    def advance(self, forecast: Any, step: int | None) -> int:
        """Judge the steps that `forecast` serves, and return their number."""
        origin = self.origin
        for variate, judge in enumerate(self.judges):
            judge.start(origin, Marginals(forecast.distribution, variate))
        for now in range(origin, min(origin + (step or stride(origin)), self.length)):
            self.origin = now + 1
            changed = [judge.judge(now) for judge in self.judges]
            if any(changed):
                break
        return self.origin - origin


def run_scans(
    pipe: Callable[..., Any],
    scans: list[Scan],
    step: int | None,
    advance: Callable[[int], object],
    **options: Any,
) -> None:
    while scans := [scan for scan in scans if scan.origin < scan.length]:
        entities = [scan.entity() for scan in scans]
        forecasts = pipe(
            entities, prediction_length=HORIZON, quantile_levels=[0.5], progress=False, **options
        )
        advance(sum(scan.advance(own, step) for scan, own in zip(scans, forecasts, strict=True)))


def _unusual(values: np.ndarray) -> np.ndarray:
    """The steps at which a covariate has a rare category, or lies far from its values so far."""
    column = pd.Series(values)
    if values.dtype == object:
        return (column.groupby(column).cumcount() < _RARE * column.index).to_numpy()
    before = column.shift().expanding()
    return ((column - before.mean()).abs() > 2 * before.std()).to_numpy()
