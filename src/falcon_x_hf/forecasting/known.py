"""An entity's known covariates as the in-context stage takes them: typed, without gaps, and not too many."""

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..effects.covariates import Covariate
from .covariates import MAX_CATEGORIES, read_covariate, signature
from .inputs import Entity

MAX_DETAILED = 12  # covariates with lags, bends and products
MAX_COLUMNS = 128  # numbers, flags and categories' levels of one series
_USUAL_GAPS = 0.1  # a text column that is empty more often marks events: empty means none


def _common_labels(histories: Sequence[np.ndarray]) -> list[str]:
    counts = Counter(label for labels in histories for label in labels.tolist() if label)
    ranked = sorted((-count, label) for label, count in counts.items() if count > 1)
    return sorted(label for _, label in ranked[:MAX_CATEGORIES])


def shared_categories(entities: Sequence[Entity], context: int) -> dict[Any, list[str]]:
    """The levels of each known text covariate over all `entities`, so that their effects can be pooled."""
    histories: dict[Any, list[np.ndarray]] = {}
    for entity in entities:
        length = min(entity.target.shape[1], context)
        for column in entity.future_covariates:
            if (values := read_covariate(entity, column, length)).dtype.kind == "U":
                histories.setdefault(column, []).append(values[:length])
    return {column: _common_labels(labels) for column, labels in histories.items()}


def _typed(name: Any, values: np.ndarray, length: int, levels: list[str] | None) -> Covariate | None:
    if values.dtype.kind == "U":
        levels = _common_labels([values[:length]]) if levels is None else levels
        matches = values[:, None] == np.array(levels, dtype=str)
        marks_events = 1 - matches[:length].any(1).mean() > _USUAL_GAPS
        if len(levels) + marks_events != 2:
            return Covariate(name, "category", matches.astype(np.float64)) if levels else None
        values = np.where(matches.any(1) | marks_events, matches[:, -1], np.nan)
    gaps = np.isnan(values)
    if gaps[:length].all():
        return None
    is_flag = bool(((values == 0) | (values == 1) | gaps).all())
    if gaps.any():
        steps = np.arange(len(values))
        filling = np.nanmean(values[:length]) if is_flag else np.interp(steps, steps[~gaps], values[~gaps])
        values = np.where(gaps, filling, values)
    return Covariate(name, "flag" if is_flag else "number", values[:, None])


def _relevance(covariate: Covariate, target: np.ndarray) -> float:
    """The largest correlation between its changes and a target's."""
    changes = [np.nan_to_num(np.diff(x)) for x in (covariate.values[: target.shape[1]].T, target)]
    ours, theirs = (x / (np.hypot.reduce(x, 1, keepdims=True, initial=0) + 1e-300) for x in changes)
    return float(np.abs(ours @ theirs.T).max())


def _within_limits(covariates: list[Covariate], target: np.ndarray) -> list[Covariate]:
    widths = np.array([covariate.values.shape[1] for covariate in covariates])
    if len(covariates) <= MAX_DETAILED and widths.sum() <= MAX_COLUMNS:
        return covariates
    order = np.argsort([-_relevance(covariate, target) for covariate in covariates], kind="stable")
    kept = order[widths[order].cumsum() <= MAX_COLUMNS].tolist()
    if len(kept) < len(covariates):
        warnings.warn(
            f"The {len(covariates):,} known covariates make {widths.sum():,} columns, and the limit is "
            f"{MAX_COLUMNS}. Each series uses those that move most closely with it; name fewer to choose.",
            stacklevel=2,
        )
    return [covariates[index]._replace(detailed=index in kept[:MAX_DETAILED]) for index in sorted(kept)]


def known_covariates(
    entity: Entity, target: np.ndarray, shared: dict[Any, list[str]] | None
) -> list[Covariate]:
    """Those that go with `target` [V, L], the entity's latest steps.

    With the `shared` categories of a pool, even a constant one stays: the other series know its effect.
    """
    length, covariates, seen = target.shape[1], [], set()
    for column in sorted(entity.future_covariates, key=str):
        values = read_covariate(entity, column, length)
        covariate = _typed(column, values, length, None if shared is None else shared.get(column))
        if covariate is None:
            continue
        pattern = frozenset(map(signature, covariate.values[:length].T)) - {None}
        if pattern not in seen and (pattern or shared is not None):
            covariates.append(covariate)
        if pattern:
            seen.add(pattern)
    return _within_limits(covariates, target)
