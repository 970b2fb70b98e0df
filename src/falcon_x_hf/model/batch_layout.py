"""Check the model's arguments and reduce their layouts to rows."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..common.limits import check_horizon, looks_transposed
from .scaling import mark_missing


class RowBatch(NamedTuple):
    """A batch holds M rows, one for each variate, with L steps of history and a horizon of T."""

    raw_history: Tensor  # [M, L]
    history: Tensor  # [M, L], less the covariates' effect, as are the labels
    future: Tensor  # [M, T], NaN unless known
    labels: Tensor | None  # [M, T]
    effect: Tensor | None  # [M, T]
    group_ids: Tensor | None  # [M]
    horizons: Tensor | None  # [M]
    slots: Tensor | None  # [entities, variates], True where a row sits, if results go back in that layout

    def restore(self, rows: Tensor) -> Tensor:
        """Put per-row results back in the caller's layout, with NaN in unused slots."""
        if self.slots is None:
            return rows
        padded = rows.new_full((*self.slots.shape, *rows.shape[1:]), torch.nan)
        padded[self.slots.to(rows.device)] = rows
        return padded


def _slots(group_ids: Tensor | None, labels: Tensor) -> Tensor:
    """Find where each row's labels sit in `labels` [entities, variates, T]."""
    if group_ids is not None:
        widths = torch.unique_consecutive(group_ids, return_counts=True)[1].to(labels.device)
        if len(widths) == labels.shape[0] and widths.max() <= labels.shape[1]:
            return torch.arange(labels.shape[1], device=labels.device) < widths[:, None]
    raise ValueError(
        f"labels of shape {list(labels.shape)} need group_ids that name {labels.shape[0]} entities in turn, "
        f"each of at most {labels.shape[1]} rows. Or pass labels as [rows, horizon]."
    )


def _flattened(values: Tensor | None) -> Tensor | None:
    return None if values is None else values.flatten(0, -2)


def _one_per_row(name: str, values: Tensor | None, rows: int) -> Tensor | None:
    if values is None:
        return None
    values = torch.as_tensor(values)
    if values.shape != (rows,):
        raise ValueError(
            f"{name} must have one entry for each of {rows} rows, found shape {list(values.shape)}."
        )
    return values


def read_batch(
    past_values: Tensor,
    group_ids: Tensor | None = None,
    prediction_length: int | None = None,
    labels: Tensor | None = None,
    known_future: Tensor | None = None,
    covariate_effect: Tensor | None = None,
    horizons: Tensor | None = None,
) -> RowBatch:
    """Check the arguments of `forward`, and turn any of their layouts into rows."""
    if not isinstance(past_values, Tensor):
        raise TypeError(f"past_values must be a torch.Tensor, found {type(past_values).__name__}.")
    if past_values.ndim not in (2, 3) or 0 in past_values.shape:
        raise ValueError(
            f"past_values must be [rows, time] or [entities, variates, time] and not empty, "
            f"found shape {list(past_values.shape)}."
        )
    device = past_values.device
    slots = None
    if past_values.ndim == 3:
        if group_ids is not None:
            raise ValueError(
                "group_ids goes with past_values of [rows, time]: a 3-D input is already grouped."
            )
        if looks_transposed(*past_values.shape[1:]):
            raise ValueError(
                f"past_values of shape {list(past_values.shape)} looks transposed. If it is [batch, time, "
                "channels], pass past_values.transpose(1, 2). If it is [entities, variates, time], pass "
                "past_values.flatten(0, 1) with group_ids."
            )
        slots = torch.ones(past_values.shape[:2], dtype=torch.bool, device=device)
        group_ids = slots.nonzero()[:, 0]
        past_values = past_values.flatten(0, 1)
        labels = _flattened(labels)
        known_future = _flattened(known_future)
        covariate_effect = _flattened(covariate_effect)
    rows = past_values.shape[0]
    group_ids = _one_per_row("group_ids", group_ids, rows)
    horizons = _one_per_row("horizons", horizons, rows)
    if labels is not None and labels.ndim == 3:
        slots = _slots(group_ids, labels)
        labels = labels[slots]

    given = labels if labels is not None else known_future
    if prediction_length is None and given is None:
        raise ValueError("Give prediction_length, the number of steps to forecast.")
    horizon = check_horizon(
        given.shape[-1] if prediction_length is None and given is not None else prediction_length
    )
    for name, block in (("labels", labels), ("known_future", known_future)):
        if block is not None and block.shape != (rows, horizon):
            raise ValueError(
                f"{name} must be [rows, horizon] = [{rows}, {horizon}], found {list(block.shape)}."
            )

    history = mark_missing(past_values)
    future = (
        history.new_full((rows, horizon), torch.nan)
        if known_future is None
        else mark_missing(known_future.to(device))
    )
    labels = None if labels is None else mark_missing(labels.to(device))
    if covariate_effect is None:
        return RowBatch(history, history, future, labels, None, group_ids, horizons, slots)
    if covariate_effect.shape != (rows, history.shape[1] + horizon):
        raise ValueError(
            f"covariate_effect must be [rows, history + horizon] = [{rows}, {history.shape[1] + horizon}], "
            f"found {list(covariate_effect.shape)}."
        )
    past, coming = covariate_effect.to(history).split([history.shape[1], horizon], 1)
    labels = None if labels is None else labels - coming
    return RowBatch(history, history - past, future, labels, coming, group_ids, horizons, slots)
