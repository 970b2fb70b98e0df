"""Cut users' entities into a history and its labels, and stack such windows into a batch."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from ..core.inputs import Entity, read_entity
from ..core.rows import Rows, entity_rows, stack_rows


class TrainingEntity(NamedTuple):
    entity: Entity
    known: tuple[Any, ...]  # the covariates whose future will be known


class Window(NamedTuple):
    rows: Rows
    labels: np.ndarray  # [targets, up to the horizon]


def read_training_row(row: Any, position: int) -> TrainingEntity:
    """A row's `future_covariates` only name the known ones: their values are cut from `past_covariates`."""
    if not isinstance(row, Mapping):
        return TrainingEntity(read_entity(row, position, None), ())
    entity = read_entity({**row, "future_covariates": None}, position, None)
    known = tuple(row.get("future_covariates") or ())
    if absent := [name for name in known if name not in (row.get("past_covariates") or {})]:
        raise ValueError(
            f"Future covariate {absent[0]!r} of {entity.name} needs its values in past_covariates."
        )
    return TrainingEntity(entity, known)


def cut_window(
    item: TrainingEntity, cut: int, context: int, horizon: int, variates: np.ndarray | slice
) -> Window:
    """The `context` steps before `cut` and the `horizon` steps from it, as far as the entity reaches."""
    entity, start = item.entity, max(cut - context, 0)
    target = entity.target[variates, start : cut + horizon]
    labels = target[:, cut - start :]
    window = dataclasses.replace(
        entity,
        target=target[:, : cut - start],
        past_covariates={name: values[start:cut] for name, values in entity.past_covariates.items()},
        future_covariates={
            n: v[cut : cut + horizon] for n, v in entity.past_covariates.items() if n in item.known
        },
    )
    return Window(entity_rows(window, context, labels.shape[1]), labels)


def stack_windows(windows: Sequence[Window], horizon: int) -> dict[str, Any]:
    """The model's arguments. Labels are [entities, variates, horizon], padded with NaN."""
    widths = [len(window.rows.history) for window in windows]
    labels = np.full((len(windows), max(widths), horizon), np.nan)
    for padded, window in zip(labels, windows, strict=True):
        padded[: len(window.labels), : window.labels.shape[1]] = window.labels
    horizons = np.repeat([max(window.labels.shape[1], 1) for window in windows], widths)
    batch = stack_rows([window.rows for window in windows], horizon)
    return batch | {"labels": torch.from_numpy(labels), "horizons": torch.from_numpy(horizons)}


def share_budget(widths: Sequence[int], budget: int) -> list[int]:
    """Lower the widest of `widths` until they fit `budget`. Past one row each, the last entities get none."""
    cap = max(widths)
    while cap > 1 and sum(min(width, cap) for width in widths) > budget:
        cap -= 1
    return [min(width, cap) if position < budget else 0 for position, width in enumerate(widths)]
