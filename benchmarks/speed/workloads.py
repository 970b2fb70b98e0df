"""The data that is timed."""

import numpy as np
import pandas as pd
from field import KEYS, Task

DAYS = 730
HORIZON = 28
SHOP_REQUEST = {"target": "sales", "prediction_length": HORIZON, "holidays": "US"}


def cycles(*shape: int) -> np.ndarray:
    """Noisy daily cycles on random walks."""
    rng = np.random.default_rng(0)
    season = np.sin(2 * np.pi * (np.arange(shape[-1]) / 24 + rng.random((*shape[:-1], 1))))
    values = 20 + 3 * season + rng.normal(size=shape) + 0.1 * rng.normal(size=shape).cumsum(-1)
    return values.astype(np.float32)


def shops(count: int, first: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Daily sales with a promotion flag, and the plan."""
    days = pd.date_range("2023-11-20", periods=DAYS + HORIZON)
    rng = np.random.default_rng(first)
    promotion = rng.random((count, len(days))) < 0.08
    week = np.exp(0.2 * rng.normal(size=(count, 7)))[:, days.weekday]
    sales = rng.poisson(np.exp(rng.normal(2.5, 1, (count, 1))) * week * (1 + 0.6 * promotion))
    rows = pd.DataFrame(
        {
            "item_id": np.arange(first, first + count).repeat(len(days)),
            "timestamp": np.tile(days, count),
            "sales": sales.ravel().astype(np.float32),
            "promotion": promotion.ravel(),
        }
    )
    past = rows["timestamp"] < days[DAYS]
    return rows[past].reset_index(drop=True), rows[~past].drop(columns="sales").reset_index(drop=True)


def last_tables(task: Task, steps: int) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The history and the plan of a task's last window."""
    *_, (history, ahead) = task.windows()
    history = history.groupby("item_id").tail(steps)
    return history, ahead[KEYS + task.known] if task.known else None
