"""Bounds on a forecast, and whole numbers."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.limits import check_bounds
from ..forecasting.distribution import interpolate_levels
from ..forecasting.forecast import Forecasts
from ..forecasting.request import Request


def _by_variate(bounds: Any, forecasts: Forecasts) -> list[Any]:
    panel = forecasts.panel
    names = list(range(len(panel.targets)) if panel.variate_names is None else panel.variate_names)
    if not isinstance(bounds, Mapping):
        return [bounds] * len(names)
    if unknown := [name for name in bounds if name not in names]:
        raise ValueError(f"bounds= names {unknown[0]!r}, but the targets are {names!r:.300}.")
    return [bounds.get(name) for name in names]


def bounded(forecasts: Forecasts, request: Request) -> Forecasts:
    if request.bounds is None and not request.integers:
        return forecasts
    bounds = np.array([check_bounds(own) for own in _by_variate(request.bounds, forecasts)])
    if request.integers:
        bounds = np.stack([np.ceil(bounds[:, 0]), np.floor(bounds[:, 1])], -1)
        if (bounds[:, 0] > bounds[:, 1]).any():
            raise ValueError(f"No whole number lies within bounds={request.bounds!r:.100}.")
    everyone = np.broadcast_to(bounds, (len(forecasts), *bounds.shape))
    return revised(forecasts, bounds=everyone, integers=request.integers)


def revised(forecasts: Forecasts, **changes: Any) -> Forecasts:
    """With the `changes` to its fields, and the quantiles that follow from them."""
    new = replace(forecasts, **changes)
    asked = interpolate_levels(new.native, new.native_levels, [*new.quantile_levels, 0.5])
    asked = np.maximum(asked, np.where(new.non_negative, 0, -math.inf)[..., None, None])
    if new.bounds is not None:
        asked = asked.clip(new.bounds[..., :1, None], new.bounds[..., 1:, None])
    asked = np.rint(asked) + 0.0 if new.integers else asked  # the sum turns -0 into 0
    return replace(new, quantiles=asked[..., :-1], median=asked[..., -1])
