"""What a forecast is judged by in each window: the actual values, MASE's scale and the baselines."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..common.aggregations import combine, total_so_far, with_observed
from ..tables.series import TablePanel
from . import metrics
from .naive_totals import naive_totals
from .windows import Windows

SEASONAL_NAIVE = "Seasonal Naive"
LAST_VALUE = "Last value"  # Seasonal Naive with a season of one step
BASELINES = (SEASONAL_NAIVE, LAST_VALUE)


class Outcomes(NamedTuple):
    """Arrays `[windows, targets, points]`, where a point is a step or a total. Unknown values are NaN."""

    actual: np.ndarray
    scale: np.ndarray  # of MASE
    baselines: dict[str, np.ndarray]  # the quantiles of each baseline, with the levels as a last axis

    def select(self, pick: Callable[[np.ndarray], np.ndarray]) -> "Outcomes":
        """The outcomes with `pick` applied to each array, as when laying them out as a table's rows."""
        baselines = {name: pick(quantiles) for name, quantiles in self.baselines.items()}
        return Outcomes(pick(self.actual), pick(self.scale), baselines)


def outcomes_of(panel: TablePanel, windows: Windows, season: int, levels: Sequence[float]) -> Outcomes:
    """The outcomes of the windows. A window may reach outside its series, where nothing is known."""
    points = windows.horizon if windows.total_of_step is None else windows.total_of_step.max() + 1
    shape = (len(windows.series), len(panel.targets), points)
    actual = np.full(shape, np.nan)
    scale = np.full(shape, np.nan)
    baselines = {name: np.full((*shape, len(levels)), np.nan) for name in BASELINES}
    finite = np.where(np.isinf(panel.targets), np.nan, panel.targets)
    for window, (series, origin) in enumerate(zip(windows.series, windows.origins, strict=True)):
        history, ahead = _split(finite[:, panel.cells(series)], origin, windows.horizon)
        lags = {SEASONAL_NAIVE: season if season < origin else 1, LAST_VALUE: 1}
        scale[window] = metrics.seasonal_scale(history, lags[SEASONAL_NAIVE])[:, None]
        if windows.total_of_step is None:
            actual[window] = ahead
            for name, lag in lags.items():
                baselines[name][window] = metrics.seasonal_naive(history, windows.horizon, lag, levels)
            continue
        total_of_step = windows.total_of_step[window]
        totals = slice(total_of_step.max() + 1)  # some windows have fewer than others
        observed = history[
            :, history.shape[1] - (0 if windows.observed is None else windows.observed[window]) :
        ]
        for target, kind in enumerate(windows.aggregations):
            so_far = total_so_far(observed[target], kind)
            cells = window, target, totals
            actual[cells] = with_observed(
                combine(ahead[target], kind, total_of_step), kind, total_of_step, *so_far
            )
            for name, lag in lags.items():
                (quantiles,) = naive_totals(history[target, None], lag, kind, total_of_step, levels)
                baselines[name][cells] = with_observed(quantiles.T, kind, total_of_step, *so_far).T
            if kind == "sum":  # MASE divides the error of a sum by the number of its steps
                scale[cells] *= combine(np.ones(windows.horizon), kind, total_of_step)
    return Outcomes(actual, scale, baselines)


def _split(values: np.ndarray, origin: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """A series' values before the origin and in the horizon, with NaN for steps that it does not have."""
    steps = origin + np.arange(horizon)
    is_inside = (steps >= 0) & (steps < values.shape[1])
    ahead = np.where(is_inside, values.take(steps, axis=1, mode="clip"), np.nan)
    history = values[:, :origin] if origin > 0 else np.full((len(values), 1), np.nan)
    return history, ahead
