"""An entity as the rows that the model reads, and batches of such rows."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from ..effects.additive import covariate_effect
from .covariates import past_only_rows, regressors
from .inputs import Entity


class Rows(NamedTuple):
    history: np.ndarray  # [R, L]: the targets, then the past-only covariates
    targets: int
    effect: np.ndarray | None = None  # [targets, L + T], the part of the targets that covariates explain


def entity_rows(entity: Entity, context: int, horizon: int) -> Rows:
    """The latest `context` steps of the entity's targets and covariates."""
    target = entity.target[:, -context:]
    if not entity.past_covariates:
        return Rows(target, len(target))
    target = np.where(np.isfinite(target), target, np.nan).astype(np.float64)
    effect = covariate_effect(target, regressors(entity, target, horizon))
    return Rows(np.concatenate([target, past_only_rows(entity, target)]), len(target), effect)


def stack_rows(group: Sequence[Rows], horizon: int) -> dict[str, Any]:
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
