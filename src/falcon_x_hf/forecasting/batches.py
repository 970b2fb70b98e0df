"""Series as the rows that the network reads, and those through it in batches."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from .request import Request


class NetworkRows(NamedTuple):
    history: np.ndarray  # [R, L]: the targets, then the past-only covariates
    targets: int
    effect: np.ndarray | None = None  # [targets, L + T], the part of the targets that covariates explain


def stack_rows(group: Sequence[NetworkRows], horizon: int) -> dict[str, Any]:
    """The model's arguments for several entities, padded with NaN on the left."""
    widths = [len(rows.history) for rows in group]
    length = max(rows.history.shape[1] for rows in group)
    history = np.full((sum(widths), length), np.nan)
    batch = {"past_values": history, "group_ids": np.repeat(np.arange(len(group)), widths)}
    if any(rows.effect is not None for rows in group):
        batch["covariate_effect"] = np.zeros((len(history), length + horizon))
    first = 0
    for rows, width in zip(group, widths, strict=True):
        start = length - rows.history.shape[1]
        history[first : first + width, start:] = rows.history
        if rows.effect is not None:
            steps = slice(start, start + rows.effect.shape[1])
            batch["covariate_effect"][first : first + rows.targets, steps] = rows.effect
        first += width
    return {name: torch.from_numpy(values) for name, values in batch.items()}


def plan_batches(shapes: Sequence[tuple[int, int]], budget: int, keep_order: bool) -> Iterator[list[int]]:
    """Indices of entities, given as (rows, length), in batches of at most `budget` rows.

    Like lengths go together, so that little is padding. An entity is never split, so one that is wider
    than the budget is a batch of its own.
    """
    order = (
        range(len(shapes)) if keep_order else sorted(range(len(shapes)), key=lambda index: -shapes[index][1])
    )
    batch: list[int] = []
    rows = padding = 0
    for index in order:
        width, length = shapes[index]
        if batch and not keep_order:
            padding += width * (shapes[batch[0]][1] - length)
        # One more call costs about as much as 16,000 steps of padding.
        if batch and (rows + width > budget or padding > 16_000):
            yield batch
            batch, rows, padding = [], 0, 0
        batch.append(index)
        rows += width
    if batch:
        yield batch


_OUTPUT_STEPS = 1 << 18  # per batch: with a very long horizon, the result is what takes memory

Run = Callable[[dict[str, Any]], torch.Tensor]  # from the model's arguments to its quantiles


def batches_of(shapes: Sequence[tuple[int, int]], request: Request) -> Iterator[list[int]]:
    budget = request.batch_size
    if not request.cross_learning:
        budget = min(budget, _OUTPUT_STEPS // request.prediction_length)
    return plan_batches(shapes, budget, request.cross_learning)


def _separate(rows: NetworkRows) -> list[NetworkRows]:
    """One entity per target, each with the covariates."""
    covariates = list(range(rows.targets, len(rows.history)))
    return [
        NetworkRows(
            rows.history[[variate, *covariates]],
            1,
            None if rows.effect is None else rows.effect[variate, None],
        )
        for variate in range(rows.targets)
    ]


def network_quantiles(
    run: Run, entities: Sequence[NetworkRows], request: Request, advance: Callable[[int], object] = int
) -> np.ndarray:
    """[targets of all entities, H, Q]. `advance` is told how many of them each batch completes."""
    units = [one for rows in entities for one in _separate(rows)] if request.separate_variates else entities
    unit_ends, entity_ends = (np.cumsum([rows.targets for rows in each]) for each in (units, entities))
    settings = {"prediction_length": request.prediction_length, "cross_learning": request.cross_learning}
    results = np.empty(0)
    for batch in batches_of([rows.history.shape for rows in units], request):
        chosen = [units[index] for index in batch]
        quantiles = run(stack_rows(chosen, request.prediction_length) | settings).numpy()
        is_target = [row < rows.targets for rows in chosen for row in range(len(rows.history))]
        if not len(results):
            results = np.empty((unit_ends[-1], *quantiles.shape[1:]))
        places = [row for i in batch for row in range(unit_ends[i] - units[i].targets, unit_ends[i])]
        results[places] = quantiles if all(is_target) else quantiles[is_target]
        advance(int(np.isin(unit_ends[batch], entity_ends).sum()))
    return results
