"""A made-up chain of shops."""

import numpy as np
import pandas as pd

LEVELS = ["region", ["region", "store"], "category"]


def shops(seed=0, steps=70, horizon=7):
    """The history, the plan and what then happened. A promotion adds half to an item's sales."""
    rng, days = np.random.default_rng(seed), pd.date_range("2025-01-06", periods=steps + horizon)
    parts = []
    for number in range(12):
        store, category = number // 3, ["food", "drink", "toys"][number % 3]
        promotion = rng.random(len(days)) < 0.2
        rate = {"food": 200, "drink": 40, "toys": 2}[category] * rng.uniform(0.8, 1.25) * (1 + promotion / 2)
        columns = {"item_id": f"{category}-{store}", "region": "NS"[store // 2], "store": store}
        columns |= {"category": category, "timestamp": days, "promotion": promotion.astype(int)}
        part = pd.DataFrame(columns | {"target": rng.poisson(rate * (1 + 0.3 * (days.day_of_week > 4)))})
        parts.append(part[10 * (number == 4) :])
    table = pd.concat(parts, ignore_index=True)
    past = table["timestamp"] < days[steps]
    return table[past], table[~past].drop(columns="target"), table


def with_new_item(plan, like="food-1", name="new", **columns):
    return pd.concat([plan, plan[plan["item_id"] == like].assign(item_id=name, **columns)], ignore_index=True)
