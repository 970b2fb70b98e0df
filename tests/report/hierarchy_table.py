"""A hierarchy's result, made by hand: two regions, three stores, and two categories across them."""

import numpy as np
import pandas as pd
from stand_in import LastValue

DAYS = pd.date_range("2024-01-01", periods=28)
LEVELS = {"series": ["item_id", "region", "store", "category"], "total": [], "region": ["region"]}
LEVELS |= {"region/store": ["region", "store"], "category": ["category"]}


def history_and_forecast():
    """Item n sells 2**n a day, and the last starts a week late."""
    places = [("North", "A"), ("North", "B"), ("South", "C")]
    items = [(*place, category) for place in places for category in ("food", "toys")]
    history = pd.concat(
        pd.DataFrame({"item_id": f"i{n}", "timestamp": DAYS[7 * (n == 5) :], "target": 2.0**n}).assign(
            **dict(zip(LEVELS["series"][1:], item, strict=True))
        )
        for n, item in enumerate(items)
    )
    bottom = LastValue().predict_df(history, id_column=LEVELS["series"], prediction_length=7)
    bottom["mean"] = bottom["predictions"]
    values = list(bottom.columns[np.flatnonzero(bottom.columns == "predictions")[0] :])
    keys = ["timestamp", "target_name"]
    nodes = [
        bottom.groupby(by + keys)[values].sum().reset_index().assign(level=n) for n, by in LEVELS.items()
    ]
    return history, pd.concat(nodes, ignore_index=True)[[*LEVELS["series"], "level", *keys, *values]]
