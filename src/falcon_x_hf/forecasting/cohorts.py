"""Series as the in-context stage takes them: those with the same steps and covariates go together."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common.notes import note
from ..effects.covariates import Covariate
from ..effects.stage import Cohort
from ..effects.timeline import Timeline, dated_timeline, undated_timeline
from ..tables.panel import Dates, Panel
from .blanks import main_period
from .covariates import past_only_rows
from .known import known_covariates, shared_categories
from .places import Codes, Holidays


def _latest_observed(target: np.ndarray) -> np.ndarray:
    """In float64, and without padding on the left."""
    target = target.astype(np.float64)
    finite = np.isfinite(target)
    return target if finite.all() else np.where(finite, target, np.nan)[:, finite.any(0).argmax() :]


def _timeline(
    dates: Dates | None,
    end: int,
    target: np.ndarray,
    horizon: int,
    known: dict[Any, Timeline],
    has_covariates: bool = True,
) -> Timeline:
    """That of `target`, which ends before the step `end` of its series. Equal ones are `known` once."""
    length = target.shape[1]
    if dates is None:
        key: tuple[Any, ...] = (length, main_period(target) if has_covariates else 1)
        if key not in known:
            known[key] = undated_timeline(length, horizon, key[1])
    elif (key := (dates, end, length)) not in known:
        stamps = dates(np.arange(end - length, end + horizon))
        listed = (stamps.tobytes(),)  # series that began at different times may still agree
        if listed not in known:
            known[listed] = dated_timeline(stamps, length)
        known[key] = known[listed]
    return known[key]


def _cohort(
    timeline: Timeline, codes: Codes, members: dict[int, tuple[np.ndarray, list[Covariate]]]
) -> Cohort:
    targets, covariates = zip(*members.values(), strict=True)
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
    ends = np.cumsum(widths).tolist()
    spans = {place: slice(end - width, end) for place, width, end in zip(members, widths, ends, strict=True)}
    return Cohort(np.concatenate(targets), timeline, codes, stacked, spans)


def to_cohorts(
    batch: Sequence[tuple[Panel, int]],
    context: int,
    horizon: int,
    holidays: Holidays | None,
    pooling: bool = False,
) -> tuple[list[Cohort], list[np.ndarray]]:
    """The cohorts of a `batch` of series, and each one's past-only covariates [P, L].

    Without `holidays`, the series' dates are not read either.
    """
    shared = shared_categories(batch, context) if pooling else None
    timelines: dict[Any, Timeline] = {}
    members: dict[Any, dict[int, tuple[np.ndarray, list[Covariate]]]] = {}
    past_only = []
    for place, (panel, series) in enumerate(batch):
        target = _latest_observed(panel.targets[:, panel.cells(series, context)])
        dates, codes = (None, ()) if holidays is None else (panel.dates[series], holidays.of(panel, series))
        get_timeline = functools.partial(
            _timeline, dates, int(panel.lengths[series]), target, horizon, timelines
        )
        covariates = known_covariates(panel, series, target, shared, get_timeline)
        layout = [(each.name, each.kind, each.values.shape[1], each.detailed) for each in covariates]
        members.setdefault((get_timeline(bool(covariates)), codes, *layout), {})[place] = target, covariates
        past_only.append(past_only_rows(panel, series, target))
    return [_cohort(key[0], key[1], own) for key, own in members.items()], past_only
