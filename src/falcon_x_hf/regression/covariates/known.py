"""Prepares a series' known covariates for the regression: typed, without gaps, and not too many."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ...common.notes import note
from ...tables.panel import Panel
from ..timeline import Timeline
from .blanks import MAX_LOST_SHARE, empty_means_none, impute_numbers, impute_states, relevance
from .reading import common_labels, read_covariate, signature
from .terms import Covariate

MAX_DETAILED = 12  # the covariates of one series that get lags, hinges and interactions
MAX_COLUMNS = 128  # the numbers, flags and levels of categories that one series uses


def shared_categories(sample: Sequence[tuple[Panel, int]], context: int) -> dict[Any, list[str]]:
    """The levels of each known text covariate over a `sample` of series, so that effects can be pooled."""
    histories: dict[Any, list[np.ndarray]] = {}
    for panel, series in sample:
        length = min(int(panel.lengths[series]), context)
        for column in panel.plan:
            values = read_covariate(panel, series, column, length)
            if values.dtype.kind == "U":
                histories.setdefault(column, []).append(values[:length])
    return {column: common_labels(labels) for column, labels in histories.items()}


def known_covariates(
    panel: Panel, series: int, target: np.ndarray, categories: Mapping[Any, list[str]], timeline: Timeline
) -> list[Covariate]:
    """The known covariates of one series, over its latest steps, `target` [variates, steps], and the horizon.

    One that never varied is left out unless the plan moves it, and so is a copy of another unless the plan
    sets them apart. `categories` has the levels that the table uses for its text covariates.
    """
    length = target.shape[1]
    covariates = []
    signatures = set()
    for column in sorted(panel.plan, key=str):
        values = read_covariate(panel, series, column, length)
        if values.dtype.kind == "U":
            covariate = _from_labels(column, values, length, categories.get(column), timeline)
        else:
            covariate = _from_numbers(column, values, target, timeline)
        if covariate is None:
            continue
        has_varied = np.ptp(covariate.values[:length], 0).any()
        if not has_varied:
            covariate = covariate._replace(untried=_untried_change(covariate, values, length))
            if not covariate.untried.any():
                continue
        pattern = frozenset(map(signature, covariate.values.T)) - {None}
        if pattern in signatures:
            continue
        signatures.add(pattern)
        covariates.append(covariate)
        if covariate.unknown.any():
            note(f"covariate {column!r}", "its usual value where the plan has none, with a wider band")
    return _within_limits(covariates, target)


def _from_labels(
    name: Any, labels: np.ndarray, length: int, levels: list[str] | None, timeline: Timeline
) -> Covariate | None:
    if levels is None:
        levels = common_labels([labels[:length]])
    if not levels:  # the plan may still try one
        levels = sorted(set(labels.tolist()) - {""})[:1]
    if not levels:
        return None
    states = labels[:, None] == np.array(levels, dtype=str)
    gaps = ~states.any(1)
    if gaps[:length].mean() <= MAX_LOST_SHARE:
        return _from_states(name, states, gaps, length, timeline)
    # The column marks events, and empty means none.
    kind: Literal["category", "flag"] = "category" if len(levels) > 1 else "flag"
    horizon = len(labels) - length
    return Covariate(name, kind, states.astype(np.float64), np.zeros(horizon), np.zeros(horizon))


def _from_numbers(name: Any, values: np.ndarray, target: np.ndarray, timeline: Timeline) -> Covariate | None:
    length = target.shape[1]
    if empty_means_none(values, target):
        values = np.nan_to_num(values)
        note(f"covariate {name!r}", "empty means none")
    gaps = np.isnan(values)
    if gaps[:length].all():
        return None
    states = values[:, None] == (0, 1)
    if (states.any(1) | gaps).all():
        return _from_states(name, states, gaps, length, timeline)
    unknown = np.zeros(len(values) - length)
    if gaps.any():
        values, unknown = impute_numbers(values, length, timeline)
    return Covariate(name, "number", values[:, None], unknown, np.zeros_like(unknown))


def _from_states(
    name: Any, states: np.ndarray, gaps: np.ndarray, length: int, timeline: Timeline
) -> Covariate:
    """A flag or a category, from the indicators [steps + horizon, states] of its states. Two make a flag."""
    states = states.astype(np.float64)
    past, future = states[:length], states[length:]  # views, which are filled in place
    is_blank = gaps[length:]
    if is_blank.any():
        future[is_blank] = impute_states(past, timeline)[is_blank]
    unknown = is_blank.astype(np.float64)
    if states.shape[1] != 2:
        return Covariate(name, "category", states, unknown, np.zeros_like(unknown))
    past[gaps[:length]] = past.sum(0) / max(past.sum(), 1)
    return Covariate(name, "flag", states[:, 1:], unknown, np.zeros_like(unknown))


def _untried_change(covariate: Covariate, given: np.ndarray, length: int) -> np.ndarray:
    """How far the plan moves a covariate that has never varied: [horizon] from 0 to 1, for half or double."""
    if given.dtype.kind == "U":
        is_new_label = ~np.isin(given[length:], ["", *np.unique(given[:length])])
        return is_new_label.astype(np.float64)
    constant = covariate.values[0, 0]
    planned = covariate.values[length:, 0]
    sizes = np.abs(planned) + np.abs(constant)
    return np.minimum(3 * np.abs(planned - constant) / np.where(sizes > 0, sizes, 1), 1)


def _within_limits(covariates: list[Covariate], target: np.ndarray) -> list[Covariate]:
    """Keep the covariates that are most relevant to the `target`, and the details of only the first few."""
    widths = np.array([covariate.values.shape[1] for covariate in covariates])
    if len(covariates) <= MAX_DETAILED and widths.sum() <= MAX_COLUMNS:
        return covariates
    order = np.argsort([-relevance(covariate.values, target) for covariate in covariates], kind="stable")
    kept = order[widths[order].cumsum() <= MAX_COLUMNS].tolist()
    if len(kept) < len(covariates):
        note("known covariates", f"each series uses the {MAX_COLUMNS} columns that move most closely with it")
    return [covariates[index]._replace(detailed=index in kept[:MAX_DETAILED]) for index in sorted(kept)]
