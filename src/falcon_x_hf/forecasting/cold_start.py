"""New items: a series with little or no history borrows from the table's other series."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..common.normal import normal_scores
from ..common.notes import note, without_notes
from ..tables.column_values import as_labels
from ..tables.panel import Panel
from ..tables.series import TablePanel
from .distribution import interpolate_levels
from .forecast import Forecasts

OLDEST = 8  # steps of history, after which a series speaks for itself
_LATE_START = 3  # steps after the table's first, from which a series counts as a launch
_HALF_AGE = 4  # at which earlier launches and the series' own history count alike
_FEWEST_PEERS = 8  # from which a series with a history of its own borrows
_FEWEST_LIKE = 4  # peers whose spread is taken for that of their kind
_TELLING = 0.25  # the share of the variance of log sizes that an attribute must explain to part peers
_MOST_PEERS = 512  # of launches, and of established series
_RECENT = 32  # steps, within which the seasons of established series count
_DONORS = 3  # established series that are run with a new item's plan, to learn its effects
_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)  # as many as a few peers can tell


class Analogue(NamedTuple):
    rank: tuple[int, str]  # a hash of its id, so that the sample does not depend on the order of the table
    attributes: dict[Any, Any]
    is_launch: bool
    series: Panel  # its history alone
    age: int  # the steps since its first value
    size: float  # the log of its mean size


def sample_analogues(peers: Iterable[Analogue]) -> list[Analogue]:
    ranked = sorted(peers, key=lambda peer: peer.rank)
    return [
        peer for kind in (True, False) for peer in [p for p in ranked if p.is_launch == kind][:_MOST_PEERS]
    ]


class ColdStart:
    """What a table says of the start and the kind of each of its series."""

    def __init__(self, table: TablePanel) -> None:
        self._rows = {name: row for row, name in enumerate(table.names)}
        self._season = table.grid.calendar.season
        self._attributes = {
            name: as_labels(own) for part in (table.ids, table.statics) for name, own in part.items()
        }
        self._waits = np.zeros(len(table), dtype=np.int64)  # the steps before each one's first value
        filled = np.flatnonzero(table.lengths)
        for row in filled[np.isnan(table.targets[:, table.starts[filled]]).all(0)].tolist():
            self._waits[row] = np.r_[np.isfinite(table.targets[:, table.cells(row)]).any(0), True].argmax()
        self._is_late = self._waits - table.grid.steps_until(table.first_tick) >= _LATE_START

    def _rows_of(self, panel: Panel) -> list[int]:
        return [self._rows[name] for name in panel.names]

    def _attributes_of(self, name: Any) -> dict[Any, Any]:
        return {column: labels[self._rows[name]] for column, labels in self._attributes.items()}

    def young(self, panel: Panel) -> dict[int, int]:
        """The age of each young launch, by its place in `panel`."""
        rows = self._rows_of(panel)
        ages = panel.lengths - self._waits[rows]
        places = np.flatnonzero(self._is_late[rows] & (ages > 0) & (ages <= OLDEST))
        return dict(zip(places.tolist(), ages[places].tolist(), strict=True))

    def has_new(self, panel: Panel) -> bool:
        return not panel.lengths.all() or bool(self.young(panel))

    def analogues(self, panel: Panel) -> list[Analogue]:
        """A bounded sample of the series, as far as `panel` has them."""
        rows = self._rows_of(panel)
        ages, is_late = panel.lengths - self._waits[rows], self._is_late[rows].tolist()
        ranks = [(zlib.crc32(text.encode()), text) for text in map(str, panel.names)]
        peers = []
        for kind in (True, False):
            places = [place for place in np.flatnonzero(ages > 0).tolist() if is_late[place] == kind]
            for place in sorted(places, key=ranks.__getitem__)[:_MOST_PEERS]:
                attributes, series = self._attributes_of(panel.names[place]), panel.alone(place)
                size = np.log1p(np.abs(series.targets[np.isfinite(series.targets)]).mean())
                peers.append(Analogue(ranks[place], attributes, kind, series, int(ages[place]), size))
        return peers

    def _like(self, name: Any, peers: Sequence[Analogue]) -> list[Analogue]:
        """Those that share a series' telling attributes, the nearest first; if they are few, the next too."""
        own = {key: value for key, value in self._attributes_of(name).items() if value is not None}
        sizes, shared = np.array([peer.size for peer in peers]), np.zeros(len(peers))
        for key, value in own.items():
            labels = np.array([str(peer.attributes.get(key)) for peer in peers])
            shared += (labels == value) * _share_explained(sizes, labels)
        order = np.argsort(-shared, kind="stable")
        least = min(shared.max(initial=0) - _TELLING, shared[order[:_FEWEST_LIKE]].min(initial=np.inf))
        return [peers[at] for at in order if shared[at] >= least]

    def _courses(
        self, name: Any, age: int, horizon: int, peers: Sequence[Analogue]
    ) -> tuple[np.ndarray, float]:
        """[peers, spans, variates, age + horizon]: how like series went; and the weight of that."""
        launches = [peer for peer in peers if peer.is_launch and peer.age >= age + horizon]
        if len(launches) >= _FEWEST_PEERS:
            spans = [
                peer.series.targets[:, -peer.age :][:, : age + horizon] for peer in self._like(name, launches)
            ]
            return np.array(spans)[:, None], 1 / (1 + (age / _HALF_AGE) ** 2)
        # Established series say nothing of a launch's rise, and so yield quickly to its own history.
        back = age + -(-horizon // self._season) * self._season  # whole seasons, so that weekdays agree
        others = [peer for peer in peers if peer.series.names != [name] and (peer.age >= back or not age)]
        # Several seasons, or a stock-out in the last would pass for the rule.
        backs = back + self._season * np.arange(np.clip(_RECENT // self._season, 1, 4))
        steps = np.arange(age + horizon) - backs[:, None]
        spans = [
            peer.series.targets[:, -peer.age :].take(steps, 1, mode="wrap").swapaxes(0, 1)
            for peer in self._like(name, others)
        ]
        return np.array(spans), 1 / (1 + age**2) if len(others) >= _FEWEST_PEERS or not age else 0.0

    def with_young(self, forecasts: Forecasts, peers: Sequence[Analogue]) -> Forecasts:
        """The forecasts, with those of young series drawn towards the courses of their analogues."""
        panel, native = forecasts.panel, forecasts.native.copy()
        for place, age in self.young(panel).items():
            courses, weight = self._courses(panel.names[place], age, native.shape[2], peers)
            if weight:
                borrowed = from_peers(
                    panel.targets[:, panel.cells(place, age)], courses, forecasts.native_levels
                )
                native[place] += weight * np.nan_to_num(borrowed - native[place])
                note("new items", "young series borrow from like ones; pooling=False keeps each to itself")
        return replace(forecasts, native=native)

    def forecast_new(
        self, new: Panel, peers: Sequence[Analogue], forecast: Callable[[list[Panel]], Iterable[Forecasts]]
    ) -> Forecasts:
        """Like series give its level and course. Its plan moves it by the share that it would move them."""
        established = [peer for peer in peers if peer.age > OLDEST] or peers
        like = self._like(new.names[0], established)[:_DONORS]
        donors = [_with_plan(peer.series, new) for peer in like]
        with without_notes():  # they would be about the donors
            runs = list(forecast(donors))
        # The course of like series has their calendar in it already.
        causes = {name for run in runs for name in run.effects or ()} - {"calendar"}
        shares = {name: np.mean([_share_of_baseline(run, name) for run in runs], 0) for name in causes}
        courses, _ = self._courses(new.names[0], 0, runs[0].native.shape[2], peers)
        course = from_peers(new.targets[:, :0], courses, runs[0].native_levels)[None]
        middle = course[..., list(runs[0].native_levels).index(0.5)]
        effects = (
            None if runs[0].effects is None else {name: middle * share for name, share in shares.items()}
        )
        native = course * np.maximum(1 + sum(shares.values(), 0 * middle), 0)[..., None]
        floored = np.all([run.non_negative for run in runs], 0)
        return replace(runs[0], panel=new, native=native, effects=effects, non_negative=floored)


def _share_explained(values: np.ndarray, labels: np.ndarray) -> float:
    """Of the variance of `values`, beyond what as many groups would explain by chance."""
    _, groups, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(counts) == len(values) or not values.var():
        return 0.0
    within = np.square(values - (np.bincount(groups, values) / counts)[groups]).sum() / (
        len(values) - len(counts)
    )
    return max(1 - within / values.var(ddof=1), 0.0)


def _with_plan(donor: Panel, new: Panel) -> Panel:
    """A price counts against its own item's usual one, so a plan of numbers is brought to the donor's."""
    plan = dict(new.plan)
    for name, planned in plan.items():
        past = donor.covariates[name]
        if all(own.dtype != object and np.fmin.reduce(own) > 0 for own in (past, planned[0])):
            usual = np.nanmedian(planned)
            if not np.nanmin(past) <= usual <= np.nanmax(past):
                plan[name] = planned * np.nanmedian(past) / usual
    return replace(donor, plan=plan)


def _share_of_baseline(run: Forecasts, cause: Any) -> np.ndarray:
    effects = run.effects or {}
    baseline = run.native[..., list(run.native_levels).index(0.5)] - sum(effects.values())
    share = effects.get(cause, 0.0) / np.where(baseline > 0, baseline, np.inf)
    return np.nan_to_num(share) * run.non_negative[..., None]


def from_peers(own: np.ndarray, courses: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Quantiles [variates, horizon, levels] after `own` [variates, age], if it goes as the `courses` did."""
    age = own.shape[1]
    latest = slice(age - min(max(age // 2, 1), 3), age)
    quantiles = np.full((len(own), courses.shape[-1] - age, len(levels)), np.nan)
    for variate, (values, others) in enumerate(zip(own, np.moveaxis(courses, 2, 0), strict=True)):
        others = _without_gaps(np.concatenate(others))
        if not len(others) or (age and np.isnan(values[latest]).all()):
            continue
        # Sizes compare by ratios, unless there are negative values. The shift keeps zeros in reach.
        is_signed = min(others.min(), np.nanmin(values, initial=0)) < 0
        shift = 0.1 * (np.median(others) or others.mean()) + 1e-12
        scaled, level = (x if is_signed else np.log(x + shift) for x in (others, values))
        if age:
            starts, scaled = scaled[:, latest].mean(1), scaled[:, age:]
            scaled = (
                scaled + _persistence(starts, scaled.mean(1)) * (np.nanmean(level[latest]) - starts)[:, None]
            )
        found = interpolate_levels(np.quantile(scaled, _LEVELS, axis=0, method="weibull").T, _LEVELS, levels)
        # With few peers, even their middle is in doubt.
        middle, normal = np.median(scaled, 0)[:, None], normal_scores(levels)
        doubt = (np.abs(others).mean() if is_signed else 1) * (not age) / len(courses)
        found = middle + np.sign(normal) * np.hypot(found - middle, doubt * normal)
        quantiles[variate] = found if is_signed else np.exp(np.minimum(found, scaled.max() + 3)) - shift
    return quantiles


def _persistence(starts: np.ndarray, later: np.ndarray) -> float:
    """How much of a difference between peers lasts. A first step may be only a trial, or a part of one."""
    return float(np.clip(np.cov(starts, later)[0, 1] / starts.var(ddof=1), 0, 1)) if np.ptp(starts) else 1.0


def _without_gaps(courses: np.ndarray) -> np.ndarray:
    """The `courses` [peers, steps] that have a value, with the gaps interpolated."""
    steps = np.arange(courses.shape[1])
    return np.array(
        [
            np.interp(steps, steps[seen], row[seen])
            for row, seen in zip(courses, np.isfinite(courses), strict=True)
            if seen.any()
        ]
    )
