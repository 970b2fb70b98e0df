"""Entities as the panels of the in-context stage: those with the same steps and covariates go together."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..effects.covariates import Covariate
from ..effects.stage import Panel
from ..effects.timeline import Timeline, dated_timeline, undated_timeline
from ..tables.notes import note
from .blanks import main_period
from .covariates import past_only_rows
from .inputs import Entity
from .known import known_covariates, shared_categories
from .places import Codes, Holidays


class Member(NamedTuple):
    """Where an entity's targets are."""

    panel: int
    rows: slice
    past_only: np.ndarray  # [P, L]: the covariates that the network reads as further variates


def _latest_observed(entity: Entity, context: int) -> np.ndarray:
    """The last `context` steps in float64, without padding on the left."""
    target = entity.target[:, -context:].astype(np.float64)
    finite = np.isfinite(target)
    return target if finite.all() else np.where(finite, target, np.nan)[:, finite.any(0).argmax() :]


def _timeline(
    entity: Entity, target: np.ndarray, horizon: int, known: dict[Any, Timeline], has_covariates: bool = True
) -> Timeline:
    length, end = target.shape[1], entity.target.shape[1]
    if entity.dates is None:
        key: tuple[Any, ...] = (length, main_period(target) if has_covariates else 1)
        if key not in known:
            known[key] = undated_timeline(length, horizon, key[1])
    elif (key := (entity.dates, end, length)) not in known:
        stamps = entity.dates(np.arange(end - length, end + horizon))
        if (
            listed := (stamps.tobytes(),)
        ) not in known:  # series that began at different times may still agree
            known[listed] = dated_timeline(stamps, length)
        known[key] = known[listed]
    return known[key]


def _panel(timeline: Timeline, codes: Codes, members: list[tuple[np.ndarray, list[Covariate]]]) -> Panel:
    targets, covariates = zip(*members, strict=True)
    widths = [len(target) for target in targets]
    stacked = [
        alike[0]._replace(
            values=np.stack([each.values for each in alike]).repeat(widths, 0),
            unknown=np.stack([each.unknown for each in alike]).repeat(widths, 0),
        )
        for alike in zip(*covariates, strict=True)
    ]
    if codes and timeline.days is not None and not (timeline.days.up_to_daily or timeline.days.weekly):
        note("holidays", "not used, since they act on weekly, daily and finer steps only")
    return Panel(np.concatenate(targets), timeline, codes, stacked, np.concatenate([*map(np.arange, widths)]))


def to_panels(
    entities: Sequence[Entity], context: int, horizon: int, holidays: Holidays, pooling: bool
) -> tuple[list[Panel], list[Member]]:
    shared = shared_categories(entities, context) if pooling else None
    timelines: dict[Any, Timeline] = {}
    numbers: dict[Any, int] = {}
    contents: list[list[tuple[np.ndarray, list[Covariate]]]] = []
    sizes, members = [], []
    for entity in entities:
        target = _latest_observed(entity, context)
        get_timeline = functools.partial(_timeline, entity, target, horizon, timelines)
        covariates = known_covariates(entity, target, shared, get_timeline)
        timeline = get_timeline(bool(covariates))
        layout = [(each.name, each.kind, each.values.shape[1], each.detailed) for each in covariates]
        number = numbers.setdefault((timeline, holidays.of(entity), *layout), len(numbers))
        if number == len(contents):
            contents.append([])
            sizes.append(0)
        contents[number].append((target, covariates))
        rows = slice(sizes[number], sizes[number] + len(target))
        sizes[number] = rows.stop
        members.append(Member(number, rows, past_only_rows(entity, target)))
    return [_panel(key[0], key[1], own) for key, own in zip(numbers, contents, strict=True)], members
