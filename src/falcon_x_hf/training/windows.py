"""Cut users' entities into a history and its labels, and stack such windows into a batch."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from ..forecasting.dates import LaterDates
from ..forecasting.inputs import Entity, read_entity
from ..forecasting.rows import Rows, entity_rows, stack_rows


class TrainingEntity(NamedTuple):
    entity: Entity
    known: tuple[Any, ...]  # the covariates whose future will be known

    @property
    def length(self) -> int:
        return self.entity.target.shape[1]

    @property
    def past_only(self) -> list[Any]:
        """The covariates that the model reads as further variates."""
        return [name for name in self.entity.past_covariates if name not in self.known]

    def with_past_only(self, most: int, rng: np.random.Generator) -> "TrainingEntity":
        """The entity with a random choice of its past-only covariates, if it has more than `most`."""
        names = self.past_only
        if len(names) <= most:
            return self
        dropped = {names[index] for index in rng.permutation(len(names))[most:]}
        kept = {name: values for name, values in self.entity.past_covariates.items() if name not in dropped}
        return TrainingEntity(dataclasses.replace(self.entity, past_covariates=kept), self.known)

    def until(self, stop: int) -> "TrainingEntity":
        """A view of the first `stop` steps."""
        covariates = {name: values[:stop] for name, values in self.entity.past_covariates.items()}
        entity = dataclasses.replace(
            self.entity, target=self.entity.target[:, :stop], past_covariates=covariates
        )
        return TrainingEntity(entity, self.known)


class Window(NamedTuple):
    rows: Rows
    labels: np.ndarray  # [targets, up to the horizon]


def read_training_row(row: Any, position: int) -> TrainingEntity:
    """A row's `future_covariates` only name the known ones: their values are cut from `past_covariates`."""
    if isinstance(row, TrainingEntity):
        return row
    if not isinstance(row, Mapping):
        return TrainingEntity(read_entity(row, position, None), ())
    entity = read_entity({**row, "future_covariates": None}, position, None)
    known = tuple(row.get("future_covariates") or ())
    if absent := [name for name in known if name not in (row.get("past_covariates") or {})]:
        raise ValueError(
            f"Future covariate {absent[0]!r} of {entity.name} needs its values in past_covariates."
        )
    return TrainingEntity(entity, known)


def first_observed(values: np.ndarray) -> int:
    """The first step at which `values` [variates, time] has an observation, or 0. Reads little past it."""
    for start in range(0, values.shape[1], 1024):
        observed = np.isfinite(values[:, start : start + 1024]).any(0)
        if observed.any():
            return start + int(observed.argmax())
    return 0


def split_entity(
    item: TrainingEntity, cut: int, context: int, horizon: int, variates: np.ndarray | slice
) -> tuple[Entity, np.ndarray]:
    """The `context` steps before `cut` and the `horizon` steps from it, as far as the entity reaches."""
    entity, start = item.entity, max(cut - context, 0)
    target = entity.target[variates, start : cut + horizon]
    labels = target[:, cut - start :]
    window = dataclasses.replace(
        entity,
        target=target[:, : cut - start],
        dates=entity.dates and LaterDates(entity.dates, start),
        past_covariates={name: values[start:cut] for name, values in entity.past_covariates.items()},
        future_covariates={
            n: v[cut : cut + horizon] for n, v in entity.past_covariates.items() if n in item.known
        },
    )
    return window, labels


def cut_window(
    item: TrainingEntity, cut: int, context: int, horizon: int, variates: np.ndarray | slice
) -> Window:
    window, labels = split_entity(item, cut, context, horizon, variates)
    return Window(entity_rows(window, context, labels.shape[1]), labels)


def stack_windows(windows: Sequence[Window], horizon: int) -> dict[str, Any]:
    """The model's arguments. Labels are [entities, variates, horizon], padded with NaN."""
    widths = [len(window.rows.history) for window in windows]
    labels = np.full((len(windows), max(widths), horizon), np.nan)
    for padded, window in zip(labels, windows, strict=True):
        padded[: len(window.labels), : window.labels.shape[1]] = window.labels
    horizons = np.repeat([max(window.labels.shape[1], 1) for window in windows], widths)
    batch = stack_rows([window.rows for window in windows], horizon)
    batch |= {"labels": torch.from_numpy(labels), "horizons": torch.from_numpy(horizons)}
    if torch.backends.mps.is_available():  # Trainer moves batches to Apple's GPU, which has no float64
        return {
            name: values.float() if values.is_floating_point() else values for name, values in batch.items()
        }
    return batch


def share_budget(widths: Sequence[int], budget: int) -> list[int]:
    """Lower the widest of `widths` until they fit `budget`. Past one row each, the last entities get none."""
    cap = max(widths)
    while cap > 1 and sum(min(width, cap) for width in widths) > budget:
        cap -= 1
    return [min(width, cap) if position < budget else 0 for position, width in enumerate(widths)]
