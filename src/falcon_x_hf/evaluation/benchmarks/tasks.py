"""What the benchmarks share: their tasks' interface, choosing tasks, and calling a forecaster."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any, Protocol

import numpy as np

Entity = dict[str, Any]  # as the pipeline takes it, with `target` as [V, T]
Row = dict[str, Any]  # one line of a results file
# (entities, horizon, levels) -> quantiles [V, H, Q] of each entity
ForecastFunction = Callable[[list[Entity], int, Sequence[float]], list[np.ndarray]]

_VALUES_PER_CALL = 50_000_000  # bounds the copies of history that one call makes


class Task(Protocol):
    """One dataset of a benchmark, at one horizon."""

    @property
    def name(self) -> str: ...

    @property
    def multivariate(self) -> bool: ...

    def fingerprint(self) -> str:
        """A digest that changes with the task's definition or data."""

    def seasonal_naive(
        self, entities: list[Entity], horizon: int, levels: Sequence[float]
    ) -> list[np.ndarray]:
        """The benchmark's Seasonal Naive, as a `ForecastFunction`."""

    def score(self, forecast: ForecastFunction, model_name: str) -> Row:
        """Forecast the task's windows, and return its line of the benchmark's results."""


def select_tasks(tasks: Sequence[Task], patterns: Sequence[str] | None) -> list[Task]:
    """The tasks whose name, or a leading part of it up to a slash, matches a shell-style pattern."""
    names = [task.name for task in tasks]
    repeated = sorted({name for name in names if names.count(name) > 1})
    if repeated:
        raise ValueError(f"Task names must be distinct, but these repeat: {', '.join(repeated)}.")
    if not patterns:
        return list(tasks)
    chosen = set()
    for pattern in patterns:
        matches = {name for name in names if fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}/*")}
        if not matches:
            raise ValueError(f"No task matches {pattern!r}. The tasks are: {', '.join(names)}.")
        chosen |= matches
    return [task for task in tasks if task.name in chosen]


def forecast_all(
    forecast: ForecastFunction, entities: Iterable[Entity], horizon: int, levels: Sequence[float]
) -> np.ndarray:
    """Quantiles `[N, V, H, Q]` of entities of one width, from as few calls as memory allows."""
    forecasts = []
    for chunk in _chunks(entities):
        for entity, quantiles in zip(chunk, forecast(chunk, horizon, levels), strict=True):
            forecasts.append(_scorable(quantiles, entity))
    return np.stack(forecasts)


def pipeline_function(pipe: Any, **options: Any) -> ForecastFunction:
    """A pipeline as the function that a task calls, with these `options` for each forecast."""

    def forecast(entities: list[Entity], horizon: int, levels: Sequence[float]) -> list[np.ndarray]:
        # Windows of one series share a call, so cross-learning would show the earlier ones their future.
        forecasts = pipe(
            entities, prediction_length=horizon, quantile_levels=list(levels), cross_learning=False, **options
        )
        return [forecast.quantiles for forecast in forecasts]

    return forecast


def _chunks(entities: Iterable[Entity]) -> Iterator[list[Entity]]:
    chunk = []
    size = 0
    for entity in entities:
        chunk.append(entity)
        variates, length = entity["target"].shape
        size += (variates + len(entity.get("past_covariates", ()))) * length
        if size >= _VALUES_PER_CALL:
            yield chunk
            chunk = []
            size = 0
    if chunk:
        yield chunk


def _scorable(quantiles: np.ndarray, entity: Entity) -> np.ndarray:
    # Both benchmarks refuse NaN, and their baselines forecast zero where nothing was ever observed.
    never_observed = ~np.isfinite(entity["target"]).any(axis=-1)
    quantiles = np.where(never_observed[:, None, None], 0.0, quantiles)
    if not np.isfinite(quantiles).all():
        raise ValueError(
            f"The forecast of series {entity['item_id']!r} is not finite, so it cannot be scored."
        )
    return quantiles
