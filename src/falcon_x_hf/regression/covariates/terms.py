"""Features of known covariates, for effects that are lagged, bent or tied to the season."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from ..smoothing import delayed, running_mean
from ..terms import Component, Term, harmonics
from ..timeline import LONG_HISTORY, SATURDAY, Timeline

_MOST_INTERACTING = 8
_PRODUCT_BOUND = 3  # deviations, within which a covariate enters a product
_STEPS_FOR_LAGS, _STEPS_FOR_BENDS, _STEPS_FOR_FINE_BENDS = 40, 60, 200
_KNOTS, _FINE_KNOTS = (0.25, 0.75), (0.15, 0.35, 0.65, 0.85)  # quantiles
_MEMORIES_WITHIN_DAY, _MEMORIES, _STOCKING_UP = (3, 8, 24, 72), (3, 10), 4  # steps
_LOWEST_PRICE = 0.25  # of the usual one, below which its logarithm goes on as a straight line
_FARTHEST = 1e6  # deviations, whose squares a float32 still holds


class Covariate(NamedTuple):
    """A covariate whose future is known."""

    name: Hashable
    kind: Literal["number", "flag", "category"]
    values: np.ndarray  # [T, K] or, for a batch, [B, T, K]: one column, or an indicator for each category
    unknown: np.ndarray  # [H] or [B, H]: the share of its variance that a blank in the plan leaves open
    untried: np.ndarray  # [H] or [B, H], from 0 to 1: how far the plan moves one that has never varied
    detailed: bool = True  # or else its effect is a straight line at the same step

    @property
    def cause(self) -> Component:
        return Component("covariate", self.name)

    @property
    def main_term(self) -> Term:
        """Its effect as a straight line at the same step."""
        return Term((self.cause, self.kind, "value"), (self.cause,), self.values)

    def take(self, rows: np.ndarray) -> "Covariate":
        return self._replace(values=self.values[rows], unknown=self.unknown[rows], untried=self.untried[rows])


class Spread(NamedTuple):
    """How much a covariate usually varies in the series of a table."""

    size: float
    is_relative: bool  # to each series' own mean, so that the prices of different items compare


Spreads = dict[Hashable, Spread]


def _spread(seen: np.ndarray) -> np.ndarray:
    """[B, 1, 1]: the standard deviation, exactly zero for a constant and finite at any size."""
    span = np.ptp(seen, 1, keepdims=True)
    return span * ((seen - seen[:, :1]) / np.where(span > 0, span, 1)).std(1, keepdims=True)


def pooled_spreads(cohorts: Iterable[tuple[Sequence[Covariate], int]]) -> Spreads:
    """Of the covariates that varied, from each cohort's covariates and length."""
    histories: dict[Hashable, list[np.ndarray]] = {}
    for covariates, length in cohorts:
        for covariate in covariates:
            histories.setdefault(covariate.name, []).append(covariate.values[:, :length])
    spreads = {}
    for name, parts in histories.items():
        relative = all(seen.min() > 0 for seen in parts)
        own = [_spread(seen) / (seen.mean(1, keepdims=True) if relative else 1) for seen in parts]
        if (sizes := np.concatenate([each.ravel() for each in own])).any():
            spreads[name] = Spread(float(np.median(sizes[sizes > 0])), relative)
    return spreads


def is_held(history: np.ndarray) -> np.ndarray:
    """Whether a number [..., L] is set and then held, as a price is. A temperature drifts."""
    return 2 * (np.diff(history) == 0).sum(-1) > history.shape[-1] - 1


def standardized(covariate: Covariate, length: int, usual: Spread | None, logged: np.ndarray) -> Covariate:
    """Zero in the state that has no effect: a flag's usual one, and the mean of anything else.

    In the rows that are `logged` [B], a price enters by its logarithm too, and so has an elasticity.
    """
    values, seen = covariate.values, covariate.values[:, :length]
    mean = seen[:, :1] + (seen - seen[:, :1]).mean(1, keepdims=True)
    if covariate.kind != "number":
        values = 2 * (values - (np.rint(mean) if covariate.kind == "flag" else mean))
        return covariate._replace(values=values.astype(np.float32))
    spread, positive = _spread(seen), seen.min(1, keepdims=True) > 0
    if usual is not None:
        spread = (
            np.where(positive, usual.size * mean, spread) if usual.is_relative else 0 * spread + usual.size
        )
    changes = values - mean
    if len(prices := np.flatnonzero(logged & positive[:, 0, 0] & is_held(seen[..., 0]))):
        ratio = values[prices] / mean[prices]
        bounded = np.maximum(ratio, _LOWEST_PRICE)
        changes[prices] = mean[prices] * (np.log(bounded) + ratio / bounded - 1)
    values = changes.clip(-_FARTHEST * spread, _FARTHEST * spread) / np.where(spread > 0, spread, 1)
    return covariate._replace(values=values.astype(np.float32))


def _lagged(values: np.ndarray, kind: str, timeline: Timeline) -> list[np.ndarray]:
    before = delayed(values, 1)
    if timeline.within_day:
        memories = _MEMORIES_WITHIN_DAY if kind == "number" else _MEMORIES[:1]
        return [before, *(running_mean(values, memory) for memory in memories)]
    if kind == "number" and (timeline.is_fine or timeline.days is None):
        return [before, delayed(values, 2), *(running_mean(values, memory) for memory in _MEMORIES)]
    # People put off buying before a promotion, and have stocked up after it.
    return [before, running_mean(before, _STOCKING_UP)] + [delayed(values, -1)] * (kind == "flag")


def _bends(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Hinges that open outwards from the `knots` [B, 1, K], as for heating and for cooling."""
    return np.maximum((values - knots) * np.repeat([-1, 1], knots.shape[-1] // 2).astype(np.float32), 0)


def _times_of_week(timeline: Timeline) -> np.ndarray | None:
    days = timeline.days
    if timeline.length < LONG_HISTORY or not timeline.is_fine or timeline.cycle < 7:
        return None
    turns = timeline.phase / timeline.cycle if days is None else days.slot / days.slots
    columns = [] if days is None else [(days.weekday >= SATURDAY)[:, None] - 2 / 7]
    if days is None or days.slots > 3:
        columns.append(harmonics(turns, (1, 2, 3) if timeline.short_cycle > 7 else (1,)))
    return np.hstack(columns, dtype=np.float32)


def _details(values: np.ndarray, kind: str, timeline: Timeline) -> dict[str, np.ndarray]:
    length, features = timeline.length, {}
    if length >= _STEPS_FOR_LAGS:
        features["lags"] = np.concatenate(_lagged(values, kind, timeline), -1)
    if kind == "number" and length >= _STEPS_FOR_BENDS:
        levels = np.array(_FINE_KNOTS if length >= _STEPS_FOR_FINE_BENDS else _KNOTS)
        knots = np.sort(values[:, :length, 0], 1)[:, None, np.rint(levels * (length - 1)).astype(int)]
        features["bends"] = _bends(values, knots)
        if timeline.within_day:
            features["slow bends"] = _bends(running_mean(values, max(timeline.short_cycle / 2, 2)), knots)
    if (times := _times_of_week(timeline)) is not None:
        features["times"] = values * times
    return features


def covariate_terms(
    covariates: Sequence[Covariate], timeline: Timeline, season: np.ndarray | None, to_rest: np.ndarray | None
) -> list[Term]:
    """Of standardized `covariates`.

    `season` [B, T] is each row's seasonal profile, and `to_rest` the change that a day of rest would make.
    """
    terms, interacting = [], []
    for covariate in covariates:
        values, cause = covariate.values, covariate.cause
        features: dict[str, np.ndarray] = {}
        shares: dict[str, np.ndarray] = {}
        terms.append(covariate.main_term)
        if covariate.detailed and covariate.kind != "category":
            features |= _details(values, covariate.kind, timeline)
            bound = _PRODUCT_BOUND if covariate.kind == "number" else 1
            interacting.append((cause, values.clip(-bound, bound)))
            if season is not None and timeline.cycle > 1:
                shares["season"] = values * season[..., None]
            if covariate.kind == "flag" and to_rest is not None:
                shares["as rest"] = np.abs(values) / 2 * to_rest[..., None]
        terms += [
            Term((cause, covariate.kind, name), (cause,), columns, is_share=name in shares)
            for name, columns in (features | shares).items()
        ]
    if timeline.length >= _STEPS_FOR_BENDS:
        terms += [
            Term("pairs", (first, second), left * right, labels=((first, second),))
            for (first, left), (second, right) in combinations(interacting[:_MOST_INTERACTING], 2)
        ]
    return terms
