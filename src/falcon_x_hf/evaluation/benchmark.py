"""What the benchmarks share: their tasks' interface, choosing tasks, and calling a forecaster."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Protocol

import numpy as np

Entity = dict[str, Any]  # as the pipeline takes it, with `target` as [V, T]
Row = dict[str, Any]  # one line of a results file
# (entities, horizon, levels) -> quantiles [V, H, Q] of each entity
Forecaster = Callable[[list[Entity], int, Sequence[float]], list[np.ndarray]]

_VALUES_PER_CALL = 50_000_000  # bounds the copies of history that one call makes


class Task(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def multivariate(self) -> bool: ...

    def fingerprint(self) -> str:
        """A digest that changes with the task's definition or data."""

    def seasonal_naive(
        self, entities: list[Entity], horizon: int, levels: Sequence[float]
    ) -> list[np.ndarray]:
        """The benchmark's own baseline, as a `Forecaster`."""

    def score(self, forecaster: Forecaster, model_name: str) -> Row: ...


def select_tasks(tasks: Sequence[Task], patterns: Sequence[str] | None) -> list[Task]:
    """The tasks whose name, or a leading part of it up to a slash, matches a shell-style pattern."""
    names = [task.name for task in tasks]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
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
    forecaster: Forecaster, entities: Iterable[Entity], horizon: int, levels: Sequence[float]
) -> np.ndarray:
    """Quantiles `[N, V, H, Q]` of entities of one width, from as few calls as memory allows."""
    forecasts = []
    for chunk in _chunks(entities):
        for entity, quantiles in zip(chunk, forecaster(chunk, horizon, levels), strict=True):
            forecasts.append(_scorable(quantiles, entity))
    return np.stack(forecasts)


def digest(description: object, files: Iterable[Path] = ()) -> str:
    """SHA-256 of a JSON-like description and of the files' contents."""
    total = hashlib.sha256(json.dumps(description, sort_keys=True, default=_stable).encode())
    for path in sorted(files):
        with path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def _stable(value: object) -> object:
    return sorted(value) if isinstance(value, set) else str(value)


def _chunks(entities: Iterable[Entity]) -> Iterator[list[Entity]]:
    chunk, size = [], 0
    for entity in entities:
        chunk.append(entity)
        variates, length = entity["target"].shape
        size += (variates + len(entity.get("past_covariates", ()))) * length
        if size >= _VALUES_PER_CALL:
            yield chunk
            chunk, size = [], 0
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
