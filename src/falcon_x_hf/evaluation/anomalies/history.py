"""The history that the model is shown while a series is searched for anomalies."""

import numpy as np

from ...forecasting.distribution import HISTORY_STEPS

CHANGE_STEPS = 3  # so many anomalies in a row, or evenly spaced, are a change of the series
_MUTED_STEPS = 64
_FAULT = 100  # times the series' size: no event to learn from, and it would widen every later band


class ShownHistory:
    """One variate's history, with its anomalies muted for a while.

    An anomaly must not bend the next forecasts, and yet the model has to learn from what recurs. So it
    stands as its forecast for a few steps, then as the edge of its band, and later as itself, with a cap on
    its size. That way a holiday surprises only once.
    """

    def __init__(self, actual: np.ndarray, explainable: np.ndarray) -> None:
        self._actual = actual
        self._explainable = explainable
        self._shown = actual.copy()
        self._edges: dict[int, float] = {}  # for each muted step, the edge of its band

    def before(self, origin: int) -> np.ndarray:
        """The values to show the model for a forecast from `origin`."""
        for step, edge in list(self._edges.items()):
            if step < origin - _MUTED_STEPS:
                around = self._shown[max(step - HISTORY_STEPS, 0) : origin]
                low = np.nanmin(around)
                high = np.nanmax(around)
                reach = max(high - low, abs(high))
                capped = np.clip(self._actual[step], low - reach, high + reach)
                is_fault = abs(self._actual[step] - capped) > _FAULT * reach
                self._shown[step] = edge if is_fault else capped
                del self._edges[step]
            elif step < origin - CHANGE_STEPS:
                self._shown[step] = edge
        return self._shown[:origin]

    def mute(self, step: int, expected: float, edge: float) -> None:
        """Mute an anomaly, unless a covariate may explain it, it is a rare sale, or it keeps a rhythm."""
        past = self._actual[max(step - HISTORY_STEPS, 0) : step]
        is_rare_sale = self._actual[step] > 0 and (past == 0).sum() > (np.abs(past) > 0).sum()
        if self._explainable[step] or is_rare_sale:
            return
        for earlier in self._edges:
            earliest = earlier - (step - earlier)
            if earliest in self._edges:
                self.reveal([earliest, earlier])
                return
        self._shown[step] = expected
        self._edges[step] = edge

    def hide(self, steps: list[int]) -> None:
        """Show the steps as missing, for as long as an anomaly is muted."""
        self._shown[steps] = np.nan
        self._edges |= dict.fromkeys(steps, np.nan)

    def reveal(self, steps: list[int]) -> None:
        """Show the steps as they were."""
        self._shown[steps] = self._actual[steps]
        for step in steps:
            self._edges.pop(step, None)
