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
    found = {name: np.stack([own.quantiles for own in work()]) for name, work in works.items()}
    band = np.ptp(found["float32"], -1, keepdims=True)
    return table(
        ["Precision", "Time", "Mean change, as a share of the 80% band"],
        [
            [name, duration(times[name]), f"{(abs(own - found['float32']) / band).mean():.2%}"]
            for name, own in found.items()
        ],
    )
