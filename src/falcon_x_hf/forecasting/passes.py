"""Rows through the network, batch by batch."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch

from .options import Options
from .rows import Rows, plan_batches, stack_rows

_OUTPUT_STEPS = 1 << 18  # per batch: with a very long horizon, the result is what takes memory

Run = Callable[[dict[str, Any]], torch.Tensor]  # from the model's arguments to its quantiles


def batches_of(shapes: Sequence[tuple[int, int]], options: Options) -> Iterator[list[int]]:
    budget = options.batch_size
    if not options.cross_learning:
        budget = min(budget, _OUTPUT_STEPS // options.prediction_length)
    return plan_batches(shapes, budget, options.cross_learning)


def _separate(rows: Rows) -> list[Rows]:
    """One entity per target, each with the covariates."""
    covariates = list(range(rows.targets, len(rows.history)))
    return [
        Rows(
            rows.history[[variate, *covariates]],
            1,
            None if rows.effect is None else rows.effect[variate, None],
        )
        for variate in range(rows.targets)
    ]


def network_quantiles(
    run: Run, entities: Sequence[Rows], options: Options, advance: Callable[[int], object] = int
) -> list[np.ndarray]:
    """Each entity's [targets, H, Q]. `advance` is told how many of them each batch completes."""
    units = [one for rows in entities for one in _separate(rows)] if options.separate_variates else entities
    unit_ends, entity_ends = (np.cumsum([rows.targets for rows in each]) for each in (units, entities))
    settings = {"prediction_length": options.prediction_length, "cross_learning": options.cross_learning}
    results = None
    for batch in batches_of([rows.history.shape for rows in units], options):
        chosen = [units[index] for index in batch]
        quantiles = run(stack_rows(chosen, options.prediction_length) | settings).numpy()
        is_target = [row < rows.targets for rows in chosen for row in range(len(rows.history))]
        if results is None:
            results = np.empty((unit_ends[-1], *quantiles.shape[1:]))
        places = [row for i in batch for row in range(unit_ends[i] - units[i].targets, unit_ends[i])]
        results[places] = quantiles if all(is_target) else quantiles[is_target]
        advance(int(np.isin(unit_ends[batch], entity_ends).sum()))
    return [] if results is None else np.split(results, entity_ends[:-1])
