"""What bfloat16 changes."""

from functools import partial

import numpy as np
from measure import Settings, duration, seconds, side_by_side, table
from workloads import cycles

import falcon_x_hf as fx


def precision(settings: Settings) -> str:
    """Precision"""
    arrays = cycles(settings.size(4, 1), 7, 2048)
    works = {name: partial(fx.load_pipeline(dtype=name), arrays, 48) for name in ("float32", "bfloat16")}
    times = side_by_side({name: partial(seconds, work) for name, work in works.items()}, settings.size(5, 1))
    quantiles = {name: np.stack([forecast.quantiles for forecast in work()]) for name, work in works.items()}
    band = np.ptp(quantiles["float32"], -1, keepdims=True)
    rows = []
    for name, values in quantiles.items():
        change = (abs(values - quantiles["float32"]) / band).mean()
        rows.append([name, duration(times[name]), f"{change:.2%}"])
    return table(["Precision", "Time", "Mean change, as a share of the 80% band"], rows)
