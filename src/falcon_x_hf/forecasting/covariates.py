"""Covariates of any type, as rows of numbers."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .arrays import is_gap, is_number, to_numbers
from .inputs import Entity

MAX_CATEGORIES = 32  # the most frequent ones; rarer and unseen categories get the average effect


def _is_numeric(values: np.ndarray) -> bool:
    if values.dtype.kind == "O":
        return all(is_gap(value) or is_number(value) for value in values.tolist())
    return values.dtype.kind not in "US"


def read_covariate(entity: Entity, column: Any, length: int) -> np.ndarray:
    """Its last `length` steps and any known future: floats with NaN in the gaps, or labels with "" there."""
    what = f"Covariate {column!r} of {entity.name}"
    parts = [entity.past_covariates[column][-length:]]
    if column in entity.future_covariates:
        parts.append(entity.future_covariates[column])
    if all(map(_is_numeric, parts)):
        values = np.concatenate([to_numbers(part, what) for part in parts], dtype=np.float64)
        return np.where(np.isfinite(values), values, np.nan)
    if any(_is_numeric(part) and not all(map(is_gap, part.tolist())) for part in parts):
        raise ValueError(f"{what} holds numbers in one of its past and future, and text in the other.")
    return np.array(["" if is_gap(value) else f"={value}" for part in parts for value in part.tolist()])


def _indicators(labels: np.ndarray, length: int) -> np.ndarray:
    """One row per category that the history holds at least twice. Any other value is NaN in every row."""
    names, counts = np.unique(labels[:length], return_counts=True)
    order = np.argsort(-counts, kind="stable")
    common = names[order][(counts[order] > 1) & (names[order] != "")][:MAX_CATEGORIES]
    matches = labels == common[:, None]
    return np.where(matches.any(0), matches, np.nan)


def _category_means(indicators: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Each step's category as the target's mean in that category."""
    member = (indicators == 1) & ~np.isnan(target)
    means = (member * np.nan_to_num(target)).sum(1) / np.maximum(member.sum(1), 1)
    return means @ indicators if len(indicators) else np.full_like(target, np.nan)


def signature(history: np.ndarray) -> bytes | None:
    """The same for histories that are equal up to scale and shift, and None for a constant one."""
    observed = history[~np.isnan(history)]
    if observed.size < 2 or (span := np.ptp(observed)) == 0:
        return None
    return np.fmax(np.abs((history - observed[0]) / span).round(5), -1.0).tobytes()


def _informative(
    rows: list[np.ndarray], length: int, total: int, others: Iterable[np.ndarray] = ()
) -> np.ndarray:
    """`rows` without constant ones, and those that repeat an earlier one or one of `others` up to scale."""
    kept, seen = [], {None, *map(signature, others if rows else ())}
    for row in rows:
        if (pattern := signature(row[:length])) not in seen:
            kept.append(row)
        seen.add(pattern)
    return np.array(kept).reshape(len(kept), total)


def past_only_rows(entity: Entity, target: np.ndarray) -> np.ndarray:
    """[P, L]: the past-only covariates that go with `target` [V, L], the entity's latest steps."""
    length, rows = target.shape[1], []
    for column in sorted(entity.past_covariates.keys() - entity.future_covariates.keys(), key=str):
        values = read_covariate(entity, column, length)
        is_text = values.dtype.kind == "U"
        rows.append(_category_means(_indicators(values, length), target[0]) if is_text else values)
    return _informative(rows, length, length, target)


def regressors(entity: Entity, length: int, horizon: int) -> np.ndarray:
    """[K, L + T] with NaN: the known covariates, for the additive regression."""
    rows: list[np.ndarray] = []
    for column in sorted(entity.future_covariates, key=str):
        values = read_covariate(entity, column, length)
        rows += list(_indicators(values, length)) if values.dtype.kind == "U" else [values]
    return _informative(rows, length, length + horizon)
