"""Cut users' entities, each a panel of one series, into a history and its labels, and stack such windows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch

from ..forecasting.in_context import rows_without_stage
from ..forecasting.inputs import read_entity
from ..forecasting.network import stack_rows
from ..tables.panel import Dates, Panel


class Window(NamedTuple):
    past: Panel
    labels: np.ndarray  # [targets, up to the horizon]


@dataclass(frozen=True)
class _LaterDates:
    """These are the dates of a series that was cut to begin at its step `first`."""

    dates: Dates
    first: int

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        return self.dates(steps + self.first)


def read_training_row(row: Any, position: int) -> Panel:
    """Read one row. Its `future_covariates` only name the known ones among its `past_covariates`."""
    if not isinstance(row, Mapping):
        return read_entity(row, position, None)
    item = read_entity({**row, "future_covariates": None}, position, None)
    known = tuple(row.get("future_covariates") or ())
    if absent := [name for name in known if name not in (row.get("past_covariates") or {})]:
        raise ValueError(
            f"Future covariate {absent[0]!r} of {item.describe(0)} needs its values in past_covariates."
        )
    return replace(item, known=tuple(name for name in known if name in item.covariates))


def length_of(item: Panel) -> int:
    return int(item.lengths[0])


def until(item: Panel, stop: int) -> Panel:
    """Return a view of the first `stop` steps."""
    return replace(item, lengths=np.array([stop])).alone(0)


def with_past_only(item: Panel, most: int, rng: np.random.Generator) -> Panel:
    """Keep a random choice of the entity's past-only covariates, if it has more than `most`."""
    names = item.past_only
    if len(names) <= most:
        return item
    dropped = {names[index] for index in rng.permutation(len(names))[most:]}
    return replace(
        item, covariates={name: values for name, values in item.covariates.items() if name not in dropped}
    )


def first_observed(values: np.ndarray) -> int:
    """Find the first step at which `values` [variates, time] is observed, or 0, reading little past it."""
    for start in range(0, values.shape[1], 1024):
        observed = np.isfinite(values[:, start : start + 1024]).any(0)
        if observed.any():
            return start + int(observed.argmax())
    return 0


def cut_window(item: Panel, cut: int, context: int, horizon: int, variates: np.ndarray | slice) -> Window:
    """Cut the `context` steps before `cut` and the `horizon` steps from it, as far as the entity reaches."""
    start = max(cut - context, 0)
    dates = item.dates[0]
    past = replace(item.cut(cut, horizon), starts=np.array([start]), lengths=np.array([cut - start])).alone(0)
    past = replace(
        past, targets=past.targets[variates], dates=[dates and _LaterDates(dates, start)], variate_names=None
    )
    return Window(past, item.targets[variates, cut : cut + horizon])


def stack_windows(windows: Sequence[Window], context: int, horizon: int) -> dict[str, Any]:
    """Stack windows into the model's arguments. Labels are [entities, variates, horizon], padded with NaN."""
    rows = rows_without_stage([(window.past, 0) for window in windows], context, horizon)
    widths = [len(entity.history) for entity in rows]
    labels = np.full((len(windows), max(widths), horizon), np.nan)
    for padded, window in zip(labels, windows, strict=True):
        padded[: len(window.labels), : window.labels.shape[1]] = window.labels
    horizons = np.repeat([max(window.labels.shape[1], 1) for window in windows], widths)
    batch = stack_rows(rows, horizon) | {
        "labels": torch.from_numpy(labels),
        "horizons": torch.from_numpy(horizons),
    }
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
