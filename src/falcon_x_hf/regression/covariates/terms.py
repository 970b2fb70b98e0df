"""Regressors from known covariates: their values, lags, hinges and interactions."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from ..smoothing import delayed, running_mean
from ..terms import Component, Term, harmonics
from ..timeline import LONG_HISTORY, SATURDAY, Timeline

_MAX_INTERACTING = 8  # the covariates whose pairs get an interaction
_INTERACTION_LIMIT = 3  # in standard deviations: a number is clipped there before it enters an interaction
_STEPS_FOR_LAGS = 40  # the history that lags need
_STEPS_FOR_HINGES = 60  # the history that hinges and interactions need
_STEPS_FOR_FINE_HINGES = 200  # the history from which a number gets the fine knots
_KNOTS = (0.25, 0.75)  # the quantiles of a number at which its effect may bend
_FINE_KNOTS = (0.15, 0.35, 0.65, 0.85)
_MEMORIES = (3, 10)  # in steps: the moving averages that stand for a distributed lag
_MEMORIES_WITHIN_DAY = (3, 8, 24, 72)  # likewise for steps shorter than a day
_DIP_MEMORY = 4  # the steps over which the dip after a promotion fades
_MIN_PRICE_RATIO = 0.25  # below this share of the usual price, its logarithm goes on as a straight line
_MAX_DEVIATIONS = 1e6  # the largest standardized value, whose square a float32 still holds


class Covariate(NamedTuple):
    """A covariate whose future is known. In a batch, each array has a first axis of rows."""

    name: Hashable
    kind: Literal["number", "flag", "category"]
    values: np.ndarray  # [steps + horizon, columns]: one column, or an indicator for each level of a category
    unknown: np.ndarray  # [horizon]: the share of its variance that a blank in the plan leaves open
    untried: np.ndarray  # [horizon], from 0 to 1: how far the plan moves it, if it has never varied
    detailed: bool = True  # whether it gets more terms than `main_term`

    @property
    def component(self) -> Component:
        return Component("covariate", self.name)

    @property
    def main_term(self) -> Term:
        """The term for its linear effect at the same step."""
        return Term((self.component, self.kind, "value"), (self.component,), self.values)

    def take(self, rows: np.ndarray) -> "Covariate":
        return self._replace(values=self.values[rows], unknown=self.unknown[rows], untried=self.untried[rows])


class Spread(NamedTuple):
    """How much a covariate usually varies in a table's series, which all standardize it by that."""

    size: float  # the median standard deviation
    is_relative: bool  # whether it is a share of each series' mean, so that different items' prices compare


Spreads = dict[Hashable, Spread]  # by the covariate's name


def _deviation(history: np.ndarray) -> np.ndarray:
    """The standard deviation of `history` [rows, steps, columns]: exactly zero for a constant, and finite."""
    span = np.ptp(history, 1, keepdims=True)
    return span * ((history - history[:, :1]) / np.where(span > 0, span, 1)).std(1, keepdims=True)


def pooled_spreads(batches: Iterable[tuple[Sequence[Covariate], int]]) -> Spreads:
    """The spread of each covariate that has varied, from each batch's covariates and steps of history."""
    histories_by_name: dict[Hashable, list[np.ndarray]] = {}
    for covariates, length in batches:
        for covariate in covariates:
            histories_by_name.setdefault(covariate.name, []).append(covariate.values[:, :length])
    spreads = {}
    for name, histories in histories_by_name.items():
        is_relative = all(history.min() > 0 for history in histories)
        deviations = []
        for history in histories:
            unit = history.mean(1, keepdims=True) if is_relative else 1
            deviations.append((_deviation(history) / unit).ravel())
        sizes = np.concatenate(deviations)
        if sizes.any():
            spreads[name] = Spread(float(np.median(sizes[sizes > 0])), is_relative)
    return spreads


def is_stepwise(history: np.ndarray) -> np.ndarray:
    """Whether a number [..., steps] mostly stays as it was, as a price does and a temperature does not."""
    return 2 * (np.diff(history) == 0).sum(-1) > history.shape[-1] - 1


def standardized(covariate: Covariate, length: int, pooled: Spread | None, logged: np.ndarray) -> Covariate:
    """Scale a batch's covariate, and centre it on no effect: a flag's usual state, or else the mean.

    Args:
        length: The steps of the history.
        pooled: The table's spread, which replaces each row's standard deviation.
        logged: [rows], the rows on the log scale. There a price enters by its logarithm, for an elasticity.
    """
    values = covariate.values
    history = values[:, :length]
    mean = history[:, :1] + (history - history[:, :1]).mean(1, keepdims=True)  # exact for a constant
    if covariate.kind != "number":
        centre = np.rint(mean) if covariate.kind == "flag" else mean
        return covariate._replace(values=(2 * (values - centre)).astype(np.float32))

    deviation = _deviation(history)
    is_positive = history.min(1, keepdims=True) > 0
    if pooled is not None and pooled.is_relative:
        deviation = np.where(is_positive, pooled.size * mean, deviation)
    elif pooled is not None:
        deviation = np.full_like(deviation, pooled.size)
    centred = values - mean
    prices = np.flatnonzero(logged & is_positive[:, 0, 0] & is_stepwise(history[..., 0]))
    if len(prices):
        ratio = values[prices] / mean[prices]
        bounded = np.maximum(ratio, _MIN_PRICE_RATIO)
        centred[prices] = mean[prices] * (np.log(bounded) + ratio / bounded - 1)
    limit = _MAX_DEVIATIONS * deviation
    values = centred.clip(-limit, limit) / np.where(deviation > 0, deviation, 1)
    return covariate._replace(values=values.astype(np.float32))


def covariate_terms(
    covariates: Sequence[Covariate],
    timeline: Timeline,
    season: np.ndarray | None,
    rest_day_change: np.ndarray | None,
) -> list[Term]:
    """All terms of a batch's standardized `covariates`.

    Args:
        season: [rows, steps + horizon], each row's seasonal indices, with which an effect may scale.
        rest_day_change: Likewise, what it would change if a step were on the day of rest, as a flag may mean.
    """
    terms = []
    interacting = []
    for covariate in covariates:
        terms.append(covariate.main_term)
        if covariate.detailed and covariate.kind != "category":
            terms += _detailed_terms(covariate, timeline, season, rest_day_change)
            limit = _INTERACTION_LIMIT if covariate.kind == "number" else 1
            interacting.append((covariate.component, covariate.values.clip(-limit, limit)))
    if timeline.length >= _STEPS_FOR_HINGES:
        for (first, first_values), (second, second_values) in combinations(interacting[:_MAX_INTERACTING], 2):
            pair = (first, second)
            terms.append(Term("pairs", pair, first_values * second_values, labels=(pair,)))
    return terms


def _detailed_terms(
    covariate: Covariate, timeline: Timeline, season: np.ndarray | None, rest_day_change: np.ndarray | None
) -> list[Term]:
    """The terms of a number or a flag beyond its linear effect, as far as the history can estimate them."""
    values = covariate.values
    length = timeline.length
    terms = []

    def add(name: str, columns: np.ndarray, is_unitless: bool = False) -> None:
        full_name = (covariate.component, covariate.kind, name)
        terms.append(Term(full_name, (covariate.component,), columns, is_unitless=is_unitless))

    if length >= _STEPS_FOR_LAGS:
        add("lags", np.concatenate(_lags(values, covariate.kind, timeline), -1))
    if covariate.kind == "number" and length >= _STEPS_FOR_HINGES:
        levels = np.array(_FINE_KNOTS if length >= _STEPS_FOR_FINE_HINGES else _KNOTS)
        knots = np.sort(values[:, :length, 0], 1)[:, None, np.rint(levels * (length - 1)).astype(int)]
        add("hinges", _hinges(values, knots))
        if timeline.within_day:
            add("slow hinges", _hinges(running_mean(values, max(timeline.short_cycle / 2, 2)), knots))
    time_of_week = _time_of_week(timeline)
    if time_of_week is not None:
        add("time of week", values * time_of_week)
    if season is not None and timeline.cycle > 1:
        add("season", values * season[..., None], is_unitless=True)
    if covariate.kind == "flag" and rest_day_change is not None:
        add("as rest", np.abs(values) / 2 * rest_day_change[..., None], is_unitless=True)
    return terms


def _lags(values: np.ndarray, kind: str, timeline: Timeline) -> list[np.ndarray]:
    previous = delayed(values, 1)
    if timeline.within_day:
        memories = _MEMORIES_WITHIN_DAY if kind == "number" else _MEMORIES[:1]
        return [previous, *(running_mean(values, memory) for memory in memories)]
    if kind == "number" and (timeline.is_fine or timeline.days is None):
        return [previous, delayed(values, 2), *(running_mean(values, memory) for memory in _MEMORIES)]
    lags = [previous, running_mean(previous, _DIP_MEMORY)]  # people have stocked up after a promotion
    if kind == "flag":
        lags.append(delayed(values, -1))  # and put off buying before it
    return lags


def _hinges(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Hinges that open outwards from the `knots` [rows, 1, knots], like heating and cooling degrees."""
    directions = np.repeat([-1, 1], knots.shape[-1] // 2).astype(np.float32)
    return np.maximum((values - knots) * directions, 0)


def _time_of_week(timeline: Timeline) -> np.ndarray | None:
    """Columns [steps + horizon, columns] for the weekend and the time of day, or for an undated cycle."""
    if timeline.length < LONG_HISTORY or not timeline.is_fine or timeline.cycle < 7:
        return None
    days = timeline.days
    orders = (1, 2, 3) if timeline.short_cycle > 7 else (1,)
    if days is None:
        return harmonics(timeline.phase / timeline.cycle, orders)
    columns = [(days.weekday >= SATURDAY)[:, None] - 2 / 7]
    if days.slots > 3:
        columns.append(harmonics(days.slot / days.slots, orders))
    return np.hstack(columns, dtype=np.float32)
