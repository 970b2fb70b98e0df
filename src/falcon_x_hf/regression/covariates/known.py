"""A series' known covariates as the in-context stage takes them: typed, without gaps, and not too many."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...common.notes import note
from ...tables.panel import Panel
from ..timeline import Timeline
from .blanks import USUAL_GAPS, relevance, usual_numbers, usual_states, with_none_as_zero
from .reading import common_labels, read_covariate, signature
from .terms import Covariate

MAX_DETAILED = 12  # covariates with lags, bends and products
MAX_COLUMNS = 128  # numbers, flags and categories' levels of one series


def shared_categories(batch: Sequence[tuple[Panel, int]], context: int) -> dict[Any, list[str]]:
    """The levels of each known text covariate over a `batch` of series, so that effects can be pooled."""
    histories: dict[Any, list[np.ndarray]] = {}
    for panel, series in batch:
        length = min(int(panel.lengths[series]), context)
        for column in panel.plan:
            if (values := read_covariate(panel, series, column, length)).dtype.kind == "U":
                histories.setdefault(column, []).append(values[:length])
    return {column: common_labels(labels) for column, labels in histories.items()}


def _of_states(name: Any, states: np.ndarray, gaps: np.ndarray, length: int, timeline: Timeline) -> Covariate:
    """From the indicators `states` [T, K] of a flag's two states or a category's levels."""
    states, unknown = states.astype(np.float64), gaps[length:]
    if unknown.any():
        states[length:][unknown] = usual_states(states[:length], timeline)[unknown]
    if states.shape[1] != 2:
        return Covariate(name, "category", states, unknown * 1.0, 0.0 * unknown)
    states[:length][gaps[:length]] = states[:length].sum(0) / max(states[:length].sum(), 1)
    return Covariate(name, "flag", states[:, 1:], unknown * 1.0, 0.0 * unknown)


def _of_labels(
    name: Any, labels: np.ndarray, length: int, levels: list[str] | None, timeline: Timeline
) -> Covariate | None:
    levels = common_labels([labels[:length]]) if levels is None else levels
    levels = levels or sorted(set(labels.tolist()) - {""})[:1]  # the plan may still try one
    if not levels:
        return None
    states = labels[:, None] == np.array(levels, dtype=str)
    gaps = ~states.any(1)
    if gaps[:length].mean() <= USUAL_GAPS:
        return _of_states(name, states, gaps, length, timeline)
    # The column marks events, and empty means none.
    return Covariate(
        name, "category" if levels[1:] else "flag", states * 1.0, *np.zeros((2, len(labels) - length))
    )


def _of_numbers(name: Any, given: np.ndarray, target: np.ndarray, timeline: Timeline) -> Covariate | None:
    length, values = target.shape[1], with_none_as_zero(given, target)
    if values is not given:
        note(f"covariate {name!r}", "empty means none")
    if (gaps := np.isnan(values))[:length].all():
        return None
    if ((states := values[:, None] == (0, 1)).any(1) | gaps).all():
        return _of_states(name, states, gaps, length, timeline)
    values, unknown = usual_numbers(values, length, timeline) if gaps.any() else (values, gaps[length:] * 1.0)
    return Covariate(name, "number", values[:, None], unknown, 0 * unknown)


def _within_limits(covariates: list[Covariate], target: np.ndarray) -> list[Covariate]:
    widths = np.array([covariate.values.shape[1] for covariate in covariates])
    if len(covariates) <= MAX_DETAILED and widths.sum() <= MAX_COLUMNS:
        return covariates
    order = np.argsort([-relevance(covariate.values, target) for covariate in covariates], kind="stable")
    kept = order[widths[order].cumsum() <= MAX_COLUMNS].tolist()
    if len(kept) < len(covariates):
        note("known covariates", f"each series uses the {MAX_COLUMNS} columns that move most closely with it")
    return [covariates[index]._replace(detailed=index in kept[:MAX_DETAILED]) for index in sorted(kept)]


def _untried(covariate: Covariate, given: np.ndarray, length: int) -> np.ndarray:
    """[H], from 0 to 1: how far the plan moves a covariate that has never varied. Half or double is 1."""
    values = covariate.values
    if np.ptp(values[:length], 0).any():
        return covariate.untried
    if given.dtype.kind == "U":
        return 1.0 * ~np.isin(given[length:], ["", *np.unique(given[:length])])
    sizes = np.abs(values[length:, 0]) + np.abs(values[0, 0])
    return np.minimum(3 * np.abs(values[length:, 0] - values[0, 0]) / np.where(sizes > 0, sizes, 1), 1)


def known_covariates(
    panel: Panel, series: int, target: np.ndarray, categories: Mapping[Any, list[str]], timeline: Timeline
) -> list[Covariate]:
    """Those that go with `target` [V, L], the series' latest steps. `categories` are the table's levels.

    One that never varied stays if the plan moves it, and so does the twin of another if the plan parts them.
    """
    length, covariates, seen = target.shape[1], [], set()
    for column in sorted(panel.plan, key=str):
        values = read_covariate(panel, series, column, length)
        if values.dtype.kind == "U":
            covariate = _of_labels(column, values, length, categories.get(column), timeline)
        else:
            covariate = _of_numbers(column, values, target, timeline)
        if covariate is None:
            continue
        covariate = covariate._replace(untried=_untried(covariate, values, length))
        if not (covariate.untried.any() or np.ptp(covariate.values[:length], 0).any()):
            continue
        pattern = frozenset(map(signature, covariate.values.T)) - {None}
        if pattern not in seen:
            covariates.append(covariate)
            if covariate.unknown.any():
                note(f"covariate {column!r}", "its usual value where the plan has none, with a wider band")
        seen.add(pattern)
    return _within_limits(covariates, target)
