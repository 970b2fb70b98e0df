"""Covariates of any type, as rows of numbers."""

import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from ..effects.timeline import undated_timeline
from .arrays import is_gap, is_number, to_numbers
from .blanks import USUAL_GAPS, main_period, usual_numbers, with_none_as_zero
from .inputs import Entity

MAX_CATEGORIES = 32  # the most frequent ones; rarer and unseen categories get the average effect
_TRUE, _FALSE = "=1", "=0"
_TRUTH = {
    **dict.fromkeys(
        ("1.0", "true", "yes", "on", "ja", "oui", "si", "sí", "sim", "wahr", "vrai", "verdadero"), _TRUE
    ),
    **dict.fromkeys(
        ("0.0", "false", "no", "off", "nein", "nee", "non", "não", "falsch", "faux", "falso"), _FALSE
    ),
}
# These mean true and false only in a column that holds nothing else: N may be north.
_LETTERS = {"=y": _TRUE, "=t": _TRUE, "=n": _FALSE, "=f": _FALSE}


def _is_numeric(values: np.ndarray) -> bool:
    if values.dtype.kind == "O":
        return all(is_gap(value) or is_number(value) for value in values.tolist())
    return values.dtype.kind not in "US"


def _label(value: Any) -> str:
    """The same for every spelling of a value, and "" for none."""
    if type(value) is str:
        return _folded(value)
    if is_gap(value):
        return ""
    if is_number(value) and float(value).is_integer():
        value = int(value)
    return _folded(str(value))


@lru_cache(4096)
def _folded(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", text).casefold().split())
    return _TRUTH.get(text, text and f"={text}")


def read_covariate(entity: Entity, column: Any, length: int) -> np.ndarray:
    """Its last `length` steps and any known future: floats with NaN in the gaps, or labels with "" there."""
    what = f"Covariate {column!r} of {entity.name}"
    parts = [entity.past_covariates[column][-length:]]
    if column in entity.future_covariates:
        parts.append(entity.future_covariates[column])
    if all(map(_is_numeric, parts)):
        values = np.concatenate([to_numbers(part, what) for part in parts], dtype=np.float64)
        return np.where(np.isfinite(values), values, np.nan)
    past, *coming = ([_label(value) for value in part.tolist()] for part in parts)
    labels = past + (coming[0] if coming else [])
    if set(labels) <= {"", _TRUE, _FALSE, *_LETTERS}:
        return np.array([_LETTERS.get(label, label) for label in labels])
    # A plan may give as numbers the codes that the history has as text.
    numbers = [set(own) - {""} for own, part in zip((past, *coming), parts, strict=True) if _is_numeric(part)]
    if any(numbers) and (_is_numeric(parts[0]) or not numbers[0] <= set(past)):
        raise ValueError(f"{what} holds numbers in one of its past and future, and text in the other.")
    return np.array(labels)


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


def regressors(entity: Entity, target: np.ndarray, horizon: int) -> np.ndarray:
    """[K, L + T] with NaN: the known covariates of `target` [V, L], for the additive regression."""
    length, rows = target.shape[1], list[np.ndarray]()
    for column in sorted(entity.future_covariates, key=str):
        values = read_covariate(entity, column, length)
        if values.dtype.kind == "U":
            marks_events = (values[:length] == "").mean() > USUAL_GAPS
            rows += list(_indicators(np.where(marks_events & (values == ""), "none", values), length))
            continue
        values = with_none_as_zero(values, target)
        if np.isnan(values[length:]).any() and not np.isnan(values[:length]).all():
            values = usual_numbers(
                values, length, lambda: undated_timeline(length, horizon, main_period(target))
            )[0]
        rows.append(values)
    return _informative(rows, length, length + horizon)
