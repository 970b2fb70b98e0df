"""AutoETS and Seasonal Naive, as forecasters of a field task."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from field import Predict, Task

from falcon_x_hf.common.limits import DECILES
from falcon_x_hf.evaluation.metrics import seasonal_naive

ETS_FEWEST = 8  # steps; it refuses fewer
ETS_STEPS = 512  # its time grows with the history, of which it soon forgets the start


def _series_by_series(forecast: Callable[[np.ndarray, int, int], np.ndarray]) -> Predict:
    """Forecast a table with a function from one history, the horizon and the season to deciles [H, 9]."""

    def predict(task: Task, history: pd.DataFrame, _: pd.DataFrame | None) -> pd.DataFrame:
        parts = []
        for item, rows in history.groupby("item_id"):
            stamps = pd.date_range(rows["timestamp"].iloc[-1], periods=task.horizon + 1, freq=task.freq)[1:]
            for target in task.targets:
                quantiles = forecast(rows[target].to_numpy(float), task.horizon, task.season)
                part = pd.DataFrame(quantiles, columns=[str(level) for level in DECILES])
                parts.append(part.assign(item_id=item, timestamp=stamps, target_name=target))
        return pd.concat(parts)

    return predict


def _auto_ets(history: np.ndarray, horizon: int, season: int) -> np.ndarray:
    from statsforecast.models import AutoETS

    seen = np.flatnonzero(np.isfinite(history))
    filled = np.interp(np.arange(seen[0], len(history)), seen, history[seen])  # AutoETS takes no gaps
    if len(filled) < ETS_FEWEST:
        return seasonal_naive(history, horizon, season, DECILES)
    bands = AutoETS(season).forecast(filled[-ETS_STEPS:], horizon, level=[20, 40, 60, 80])
    names = ["lo-80", "lo-60", "lo-40", "lo-20", "mean", "hi-20", "hi-40", "hi-60", "hi-80"]
    return np.stack([bands[name] for name in names], -1)


auto_ets = _series_by_series(_auto_ets)
naive = _series_by_series(lambda history, horizon, season: seasonal_naive(history, horizon, season, DECILES))
