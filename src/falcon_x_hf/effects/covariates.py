"""Features of known covariates, for effects that are lagged, bent or tied to the season."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from .features import Cause, Group, harmonics
from .smoothing import delayed, running_mean
from .timeline import Timeline

_MOST_INTERACTING = 8


class Covariate(NamedTuple):
    """A covariate whose future is known."""

    name: Hashable
    kind: Literal["number", "flag", "category"]
    values: np.ndarray  # [T, K] or, for a batch, [B, T, K]: one column, or an indicator for each category
    unknown: np.ndarray  # [H] or [B, H]: the share of its variance that a blank in the plan leaves open
    detailed: bool = True  # or else its effect is a straight line at the same step


# By covariate: whether the rows of a pool are measured against their own means, and their usual spread.
Spreads = dict[Hashable, tuple[bool, float]]


def _spread(seen: np.ndarray) -> np.ndarray:
    """[B, 1, 1]: the standard deviation, exactly zero for a constant and finite at any size."""
    span = np.ptp(seen, 1, keepdims=True)
    return span * ((seen - seen[:, :1]) / np.where(span > 0, span, 1)).std(1, keepdims=True)


def pooled_spreads(panels: Iterable[tuple[Sequence[Covariate], int]]) -> Spreads:
    """From each panel's covariates and length. A price counts against its own level, so items compare."""
    histories: dict[Hashable, list[np.ndarray]] = {}
    for covariates, length in panels:
        for covariate in covariates:
            if covariate.kind == "number":
                histories.setdefault(covariate.name, []).append(covariate.values[:, :length])
    spreads = {}
    for name, parts in histories.items():
        relative = all(seen.min() > 0 for seen in parts)
        own = [_spread(seen) / (seen.mean(1, keepdims=True) if relative else 1) for seen in parts]
        spreads[name] = relative, float(np.concatenate(own).mean())
    return spreads


def standardized(covariate: Covariate, length: int, spreads: Spreads | None) -> Covariate:
    """Zero in the state that has no effect: a flag's usual one, and the mean of anything else."""
    values, seen = covariate.values, covariate.values[:, :length]
    mean = seen.mean(1, keepdims=True)
    if covariate.kind != "number":
        values = 2 * (values - (np.rint(mean) if covariate.kind == "flag" else mean))
        return covariate._replace(values=values.astype(np.float32))
    low, high = seen.min(1, keepdims=True), seen.max(1, keepdims=True)
    room = (high - low) / 2  # the history says little of what lies far beyond it
    if spreads is None:
        spread = _spread(seen)
    else:
        relative, usual = spreads[covariate.name]
        spread = usual * (mean if relative else np.ones_like(mean))
        room = np.maximum(room, 3 * spread)
    values = (values.clip(low - room, high + room) - mean) / np.where(spread > 0, spread, np.inf)
    return covariate._replace(values=values.astype(np.float32))


def _lagged(values: np.ndarray, kind: str, timeline: Timeline) -> list[np.ndarray]:
    before = delayed(values, 1)
    if timeline.within_day:
        memories = (3, 8, 24, 72) if kind == "number" else (3,)
        return [before, *(running_mean(values, memory) for memory in memories)]
    if kind == "number" and (timeline.is_fine or timeline.days is None):
        return [before, delayed(values, 2), *(running_mean(values, memory) for memory in (3, 10))]
    # People put off buying before a promotion, and have stocked up after it.
    return [before, running_mean(before, 4)] + [delayed(values, -1)] * (kind == "flag")


def _bends(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Hinges that open outwards from the `knots` [B, 1, K], as for heating and for cooling."""
    return np.maximum((values - knots) * np.repeat([-1, 1], knots.shape[-1] // 2).astype(np.float32), 0)


def _times_of_week(timeline: Timeline) -> np.ndarray | None:
    days = timeline.days
    if timeline.length < 100 or not timeline.is_fine or timeline.cycle < 7:
        return None
    turns = timeline.phase / timeline.cycle if days is None else days.slot / days.slots
    columns = [] if days is None else [(days.weekday >= 5)[:, None] - 2 / 7]
    if days is None or days.slots > 3:
        columns.append(harmonics(turns, (1, 2, 3) if timeline.short_cycle > 7 else (1,)))
    return np.hstack(columns, dtype=np.float32)


def _details(values: np.ndarray, kind: str, timeline: Timeline) -> dict[str, np.ndarray]:
    length, features = timeline.length, {}
    if length >= 40:
        features["lags"] = np.concatenate(_lagged(values, kind, timeline), -1)
    if kind == "number" and length >= 60:
        levels = np.array([0.15, 0.35, 0.65, 0.85] if length >= 200 else [0.25, 0.75])
        knots = np.sort(values[:, :length, 0], 1)[:, None, np.rint(levels * (length - 1)).astype(int)]
        features["bends"] = _bends(values, knots)
        if timeline.within_day:
            features["slow bends"] = _bends(running_mean(values, max(timeline.short_cycle / 2, 2)), knots)
    if (times := _times_of_week(timeline)) is not None:
        features["times"] = values * times
    return features


def covariate_groups(
    covariates: Sequence[Covariate],
    timeline: Timeline,
    season: np.ndarray,
    to_sunday: np.ndarray | None,
) -> list[Group]:
    """Of standardized `covariates`.

    `season` [B, T] is each row's seasonal profile, and `to_sunday` the change that a Sunday would make.
    """
    groups, interacting = [], []
    for number, covariate in enumerate(covariates):
        values, cause = covariate.values, Cause("covariate", covariate.name)
        features = {"value": values}
        if covariate.detailed and covariate.kind != "category":
            features |= _details(values, covariate.kind, timeline)
            interacting.append((cause, values.clip(-3, 3)))
            if timeline.cycle > 1:
                features["season"] = values * season[..., None]
            if covariate.kind == "flag" and to_sunday is not None:
                features["as on Sunday"] = np.abs(values) / 2 * to_sunday[..., None]
        groups += [Group(f"{number} {name}", (cause,), columns) for name, columns in features.items()]
    interacting = interacting[:_MOST_INTERACTING]
    if timeline.length >= 60:
        groups += [
            Group("pairs", (first, second), left * right)
            for (first, left), (second, right) in combinations(interacting, 2)
        ]
    return groups
