"""The models of a backtest, from any of the forms in which a user can give them."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from ..common.options import declared
from ..forecasting.forecaster import Forecaster, MakeForecaster
from ..forecasting.request import Request, TableRequest
from ..sources import is_model, open_pipeline
from .outcomes import BASELINES
from .user_function import FunctionForecaster

# One checkpoint, or several models by the names under which the result shows them.
Models = MakeForecaster | Mapping[str, MakeForecaster]

# The options in which pipelines may differ, since they do not change the windows or the result's columns.
_MODEL_OPTIONS = list(declared(Request, without=["prediction_length", "quantile_levels"]))


def open_models(given: Any, options: dict[str, Any]) -> tuple[Models, TableRequest]:
    """Open the `pipe` of `backtest`. Also return the first model's request, which lays out the windows."""
    if _is_function(given):
        given = {getattr(given, "__name__", "function"): given}
    if not isinstance(given, Mapping):
        return open_pipeline(given, TableRequest, **options)
    if not given:
        raise ValueError('The dict of models is empty. Give one or more, such as {"base": pipe}.')
    models = {}
    requests = []
    for name, model in given.items():
        models[check_name(name)], request = _open_model(name, model, options)
        requests.append(request)
    return models, requests[0]


def check_name(name: Any) -> str:
    """Refuse a name under which a result could not show a model."""
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f"A model's name must be a text, found {name!r}.")
    if name in BASELINES:
        raise ValueError(f"{name!r} is the name of a baseline, which is always scored. Choose another.")
    return name


def _is_function(model: Any) -> bool:
    return callable(model) and not (hasattr(model, "forecaster") or is_model(model))


def _open_model(name: str, model: Any, options: dict[str, Any]) -> tuple[MakeForecaster, TableRequest]:
    """The maker of one model's forecasters, and its request. A pipeline keeps its own defaults."""
    if _is_function(model):
        _, request = open_pipeline(None, TableRequest, **options)

        def make_stand_in(shared: Request) -> Forecaster:
            # The function may learn across series, so they must all be cut at one time, as for pooling.
            return cast(Forecaster, FunctionForecaster(name, model, replace(shared, pooling=True)))

        return make_stand_in, request
    if not (model is None or isinstance(model, str | os.PathLike) or callable(model)):
        raise TypeError(
            f"The model {name!r} must be a pipeline, a model, a folder, a Hub id or a "
            f"function(history, future, prediction_length), found {type(model).__name__}."
        )
    make_forecaster, request = open_pipeline(model, TableRequest, **options)
    settings = {option: getattr(request, option) for option in _MODEL_OPTIONS}
    return lambda shared: make_forecaster(replace(shared, **settings)), request
