"""Covariates of any type, as rows of numbers."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ...common.arrays import is_gap, is_number, to_numbers
from ...tables.panel import Panel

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


def _label(value: Any, fold: Callable[[str], str]) -> str:
    """The same for every spelling of a value, and "" for none."""
    if type(value) is str:
        return fold(value)
    if is_gap(value):
        return ""
    if is_number(value) and float(value).is_integer():
        value = int(value)
    return fold(str(value))


def _folded(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", text).casefold().split())
    return _TRUTH.get(text, text and f"={text}")


def read_covariate(panel: Panel, series: int, column: Any, length: int) -> np.ndarray:
    """Its last `length` steps and any known future: floats with NaN in the gaps, or labels with "" there."""
    what = f"Covariate {column!r} of {panel.describe(series)}"
    parts = [panel.covariates[column][panel.cells(series, length)]]
    if column in panel.plan:
        parts.append(panel.plan[column][series])
    if all(map(_is_numeric, parts)):
        values = np.concatenate([to_numbers(part, what) for part in parts], dtype=np.float64)
        return np.where(np.isfinite(values), values, np.nan)
    fold = cache(_folded)  # for this call only: a server must not keep its users' text
    past, *coming = ([_label(value, fold) for value in part.tolist()] for part in parts)
    labels = past + (coming[0] if coming else [])
    if set(labels) <= {"", _TRUE, _FALSE, *_LETTERS}:
        return np.array([_LETTERS.get(label, label) for label in labels])
    # A plan may give as numbers the codes that the history has as text.
    numbers = [set(own) - {""} for own, part in zip((past, *coming), parts, strict=True) if _is_numeric(part)]
    if any(numbers) and (_is_numeric(parts[0]) or not numbers[0] <= set(past)):
        raise ValueError(f"{what} holds numbers in one of its past and future, and text in the other.")
    return np.array(labels)


def common_labels(histories: Sequence[np.ndarray]) -> list[str]:
    """The commonest categories, of those that occur at least twice."""
    counts = Counter(label for labels in histories for label in labels.tolist() if label)
    ranked = sorted((-count, label) for label, count in counts.items() if count > 1)
    return sorted(label for _, label in ranked[:MAX_CATEGORIES])


def _category_means(labels: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Each step's category as the target's mean in that category, and NaN for a rare one."""
    indicators = labels == np.array(common_labels([labels]), dtype=str)[:, None]
    member = indicators & ~np.isnan(target)
    means = (member * np.nan_to_num(target)).sum(1) / np.maximum(member.sum(1), 1)
    return np.where(indicators.any(0), means @ indicators, np.nan)


def signature(history: np.ndarray) -> bytes | None:
    """The same for histories that are equal up to scale and shift, and None for a constant one."""
    observed = history[~np.isnan(history)]
    if observed.size < 2 or (span := np.ptp(observed)) == 0:
        return None
    return np.fmax(np.abs((history - observed[0]) / span).round(5), -1.0).tobytes()


def past_only_rows(panel: Panel, series: int, target: np.ndarray) -> np.ndarray:
    """[P, L]: the past-only covariates that go with `target` [V, L], the series' latest steps.

    Those that are constant, or repeat another row up to scale, are left out.
    """
    columns, rows = sorted(panel.covariates.keys() - panel.plan.keys(), key=str), []
    seen = {None, *map(signature, target if columns else ())}
    for column in columns:
        values = read_covariate(panel, series, column, target.shape[1])
        row = _category_means(values, target[0]) if values.dtype.kind == "U" else values
        if (pattern := signature(row)) not in seen:
            rows.append(row)
        seen.add(pattern)
    return np.array(rows).reshape(len(rows), target.shape[1])
