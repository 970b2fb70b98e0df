"""Series as the in-context stage takes them: those with the same steps and covariates go together."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..common.notes import note
from ..effects.covariates import Covariate
from ..effects.guess import Surprises, choose_place, find_surprises
from ..effects.places import Place
from ..effects.prior import TablePrior
from ..effects.stage import Cohort
from ..effects.timeline import YEAR, YEAR_DAYS, Timeline, dated_timeline, undated_timeline
from ..tables.panel import Dates, Panel
from .blanks import main_period
from .covariates import past_only_rows
from .known import known_covariates
from .places import Codes, Holidays, note_guess
from .request import Request

_YEARS = 4  # of steps within a day that the stage reads
_MOST_STEPS = 150_000  # four years of quarter hours

Batch = Sequence[tuple[Panel, int]]  # series, each as its panel and its place in it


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
    timeline: Timeline, place: Place, context: int, members: dict[int, tuple[np.ndarray, list[Covariate]]]
) -> Cohort:
    targets, covariates = zip(*members.values(), strict=True)
    widths = [len(target) for target in targets]
    stacked = [
        alike[0]._replace(
            values=np.stack([each.values for each in alike]).repeat(widths, 0),
            unknown=np.stack([each.unknown for each in alike]).repeat(widths, 0),
            untried=np.stack([each.untried for each in alike]).repeat(widths, 0),
        )
        for alike in zip(*covariates, strict=True)
    ]
    days = timeline.days
    if place.is_guess:
        note_guess(place.codes[0])
    elif place.codes and days is not None and not (days.up_to_daily or days.weekly):
        used = (
            "only feasts that move count in months" if days.months == 1 else "not used with steps this long"
        )
        note("holidays", used)
    ends = np.cumsum(widths).tolist()
    spans = {at: slice(end - width, end) for at, width, end in zip(members, widths, ends, strict=True)}
    return Cohort(np.concatenate(targets), timeline, place, stacked, spans, min(context, timeline.length))


class Reader:
    """Reads series for one request. Without `holidays`, their dates are not read either."""

    def __init__(
        self, context: int, horizon: int, holidays: Holidays | None, reads_years: bool = False
    ) -> None:
        """If it `reads_years`, steps within a day are read beyond the `context`."""
        self.context, self.horizon, self.holidays, self.reads_years = context, horizon, holidays, reads_years
        self._timelines: dict[Any, Timeline] = {}

    @classmethod
    def of(cls, request: Request, config: Any) -> "Reader":
        holidays = Holidays.chosen(request.holidays, config)
        return cls(
            request.context(config), request.prediction_length, holidays, request.context_length is None
        )

    def history(self, panel: Panel, series: int) -> tuple[np.ndarray, Callable[..., Timeline]]:
        """The targets [V, L], and a function that gives their timeline."""
        dates, end = None if self.holidays is None else panel.dates[series], int(panel.lengths[series])

        def latest(steps: int) -> tuple[np.ndarray, Callable[..., Timeline]]:
            target = _latest_observed(panel.targets[:, panel.cells(series, steps)])
            return target, functools.partial(_timeline, dates, end, target, self.horizon, self._timelines)

        target, timeline = latest(self.context)
        days = timeline().days if self.reads_years and dates and end > self.context else None
        if days and days.within_day:
            steps = min(end, round(_YEARS * YEAR / days.step), _MOST_STEPS)
            if steps > self.context and steps * (timeline().span + 1) >= YEAR_DAYS * target.shape[1]:
                return latest(steps)
        return target, timeline

    def surprises(self, batch: Batch) -> dict[int, tuple[Codes | None, Surprises | None]]:
        """For each series of a `batch` that may have holidays: the codes given, and what its days show."""
        alike: dict[tuple[Timeline, int, Codes | None], dict[int, np.ndarray]] = {}
        for at, (panel, series) in enumerate(batch):
            if self.holidays and (codes := self.holidays.of(panel, series)) != () and panel.dates[series]:
                target, timeline = self.history(panel, series)
                alike.setdefault((timeline(), len(target), codes), {})[at] = target
        return {
            at: (codes, found)
            for (steps, _, codes), own in alike.items()
            for at, found in zip(
                own, find_surprises(np.stack([*own.values()]), steps, codes is None), strict=True
            )
        }

    def cohorts(self, batch: Batch, prior: TablePrior | None = None) -> tuple[list[Cohort], list[np.ndarray]]:
        """Those of a `batch`, and each series' past-only covariates [P, L]."""
        members: dict[Any, dict[int, tuple[np.ndarray, list[Covariate]]]] = {}
        past_only, prior, shown = [], self.holidays and (prior or TablePrior()), self.surprises(batch)
        for at, (panel, series) in enumerate(batch):
            target, get_timeline = self.history(panel, series)
            covariates = known_covariates(panel, series, target, prior, get_timeline)
            timeline, place = get_timeline(bool(covariates)), Place()
            if prior and at in shown:
                place = choose_place(*shown[at], prior.places.get(shown[at][0]))
            layout = [(each.name, each.kind, each.values.shape[1], each.detailed) for each in covariates]
            members.setdefault((timeline, place, *layout), {})[at] = target, covariates
            past_only.append(past_only_rows(panel, series, target[:, -self.context :]))
        return [_cohort(key[0], key[1], self.context, own) for key, own in members.items()], past_only
