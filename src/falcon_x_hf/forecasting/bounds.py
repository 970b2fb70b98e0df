"""Bounds on a forecast, and whole numbers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.limits import check_bounds
from .forecast import Forecasts
from .request import Request


def _by_variate(bounds: Any, forecasts: Forecasts) -> list[Any]:
    panel = forecasts.panel
    names = list(range(len(panel.targets)) if panel.variate_names is None else panel.variate_names)
    if not isinstance(bounds, Mapping):
        return [bounds] * len(names)
    if unknown := [name for name in bounds if name not in names]:
        raise ValueError(f"bounds= names {unknown[0]!r}, but the targets are {names!r:.300}.")
    return [bounds.get(name) for name in names]


def bounded(forecasts: Forecasts, request: Request) -> Forecasts:
    """The forecasts with the request's bounds and rounding, which their quantiles and paths then keep to."""
    if request.bounds is None and not request.integers:
        return forecasts
    bounds = np.array([check_bounds(pair) for pair in _by_variate(request.bounds, forecasts)])
    if request.integers:
        bounds = np.stack([np.ceil(bounds[:, 0]), np.floor(bounds[:, 1])], -1)
        if (bounds[:, 0] > bounds[:, 1]).any():
            raise ValueError(f"No whole number lies within bounds={request.bounds!r:.100}.")
    everyone = np.broadcast_to(bounds, (len(forecasts), *bounds.shape))
    return replace(forecasts, bounds=everyone, integers=request.integers)
