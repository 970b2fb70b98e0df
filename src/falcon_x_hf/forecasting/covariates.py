"""Covariates of any type, as rows of numbers."""

from typing import NamedTuple

import numpy as np

from .arrays import is_gap, is_number, to_numbers
from .inputs import Entity

MAX_CATEGORIES = 32  # the most frequent ones; rarer and unseen categories get the average effect


class Covariates(NamedTuple):
    past_only: np.ndarray  # [P, L], with NaN
    regressors: np.ndarray  # [K, L + T], from covariates whose future is known; with NaN


def _is_numeric(values: np.ndarray) -> bool:
    if values.dtype.kind == "O":
        return all(is_gap(value) or is_number(value) for value in values.tolist())
    return values.dtype.kind not in "US"


def _indicators(values: np.ndarray, length: int) -> np.ndarray:
    """One row per category that the history holds at least twice. Any other value is NaN in every row."""
    labels = np.array(["" if is_gap(value) else f"={value}" for value in values.tolist()])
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


def _informative(
    rows: list[np.ndarray], length: int, total: int, others: np.ndarray | None = None
) -> np.ndarray:
    """`rows` without constant ones, and those that repeat an earlier one or one of `others` up to scale."""
    kept, seen = [], set()
    for index, row in enumerate([*(() if others is None else others), *rows]):
        history = row[:length]
        observed = history[~np.isnan(history)]
        if observed.size < 2 or (span := np.ptp(observed)) == 0:
            continue
        unit = (history - observed[0]) / span
        signature = np.nan_to_num(np.abs(unit).round(5), nan=-1.0).tobytes()
        if signature not in seen and index >= (0 if others is None else len(others)):
            kept.append(row)
        seen.add(signature)
    return np.array(kept).reshape(len(kept), total)


def encode_covariates(entity: Entity, target: np.ndarray, horizon: int) -> Covariates:
    """The covariates that go with `target` [V, L], the latest steps of the entity's own."""
    length = target.shape[1]
    past_only: list[np.ndarray] = []
    regressors: list[np.ndarray] = []
    for column in sorted(entity.past_covariates, key=str):
        what = f"Covariate {column!r} of {entity.name}"
        parts = [entity.past_covariates[column][-length:]]
        if column in entity.future_covariates:
            parts.append(entity.future_covariates[column])
        if all(map(_is_numeric, parts)):
            values = np.concatenate([to_numbers(part, what) for part in parts]).astype(np.float64)
            (regressors if len(parts) == 2 else past_only).append(
                np.where(np.isfinite(values), values, np.nan)
            )
            continue
        if any(_is_numeric(part) and not all(map(is_gap, part.tolist())) for part in parts):
            raise ValueError(f"{what} holds numbers in one of its past and future, and text in the other.")
        indicators = _indicators(np.concatenate([part.astype(object) for part in parts]), length)
        if len(parts) == 2:
            regressors += list(indicators)
        else:
            past_only.append(_category_means(indicators, target[0]))
    return Covariates(
        _informative(past_only, length, length, target), _informative(regressors, length, length + horizon)
    )
