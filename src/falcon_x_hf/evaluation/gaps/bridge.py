"""Estimates of missing steps: a forecast across each gap, bent to meet the values that follow it."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from tqdm.auto import tqdm

from ...common.limits import MAX_HORIZON
from ...forecasting.distribution import Distribution, interpolate_levels
from ...forecasting.forecaster import MakeForecaster
from ...forecasting.paths.dependence import fit_autoregression
from ...forecasting.request import Request
from ...tables.panel import Panel

_REACH = 96  # steps that one forecast covers at least; it serves all the gaps among them
_AFTER = 32  # steps after a gap, whose errors bend its forecast
_SHORT_HISTORY = 64  # observed values; with fewer before a gap than this and than after, time runs backwards
_JITTER = 0.03  # of an error's variance, so that the estimate does not hang on any one neighbour
_DRIFTS = (0, 0.003, 0.03, 0.3, 3, 30)  # variances of the level's step, in the same unit
_ODD_ERROR, _NEIGHBOURS = 3.0, 2  # an outlier is so many deviations from so many steps on each side
_ONE_DEVIATION = (0.1587, 0.5, 0.8413)
_MOST_PEERS, _LEAST_LIKENESS = 3, 0.3  # other targets that inform one, and the correlation of their changes
_BRIDGES_AT_ONCE = 256


class Bridge(NamedTuple):
    """One forecast of one target. The arrays run over its horizon, which may go back in time."""

    history: Panel
    horizon: int
    is_backward: bool
    target: int
    cells: np.ndarray
    served: np.ndarray  # the steps of the horizon that it fills


def estimates(
    make_forecaster: MakeForecaster, panel: Panel, request: Request, wanted: np.ndarray
) -> np.ndarray:
    """The panel's targets, with a value in each of the `wanted` cells `[targets, cells]`."""
    known = np.where(np.isfinite(panel.targets), panel.targets, np.nan)
    filled, waiting = known.copy(), dict[tuple[int, bool], list[Bridge]]()
    hidden, delay = request.progress is False, 0 if request.progress else 3

    def cross(bridges: list[Bridge]) -> None:
        holidays = False if bridges[0].is_backward else request.holidays  # dates do not run backwards
        own = replace(request, prediction_length=bridges[0].horizon, holidays=holidays, progress=False)
        forecasts = make_forecaster(own).predict_panels([bridge.history for bridge in bridges])
        for bridge, result in zip(bridges, forecasts, strict=True):
            values = _bent(result.distribution(0), known[bridge.target, bridge.cells])
            filled[bridge.target, bridge.cells[bridge.served]] = values[bridge.served]
            bar.update(len(bridge.served))

    with tqdm(total=int(wanted.sum()), desc="Filling", unit=" values", disable=hidden, delay=delay) as bar:
        for series, target in np.argwhere(np.logical_or.reduceat(wanted, panel.starts, axis=1).T):
            for bridge in _bridges(replace(panel, targets=known), series, target, wanted[target]):
                waiting.setdefault(kind := (bridge.horizon, bridge.is_backward), []).append(bridge)
                if len(waiting[kind]) == _BRIDGES_AT_ONCE:
                    cross(waiting.pop(kind))
        for bridges in waiting.values():
            cross(bridges)
    return filled


def _bridges(panel: Panel, series: int, target: int, wanted: np.ndarray) -> Iterator[Bridge]:
    span, alone = panel.cells(series), panel.alone(series)
    cells, values = np.arange(span.start, span.stop), alone.targets[target]
    gaps = np.flatnonzero(np.diff(wanted[span], prepend=False, append=False)).reshape(-1, 2)  # start, end
    seen = np.cumsum(~np.isnan(values))
    is_early = seen[gaps[:, 0]] < min(_SHORT_HISTORY, seen[-1] / 2)
    peers = _peers(alone.targets, target)
    for direction, left in ((1, gaps[~is_early]), (-1, len(values) - gaps[is_early][::-1, ::-1])):
        while len(left):
            origin, reach = left[0, 0], max(_REACH, left[0, 1] - left[0, 0] + _AFTER)
            now, left = np.split(left, [np.count_nonzero(left[:, 1] + _AFTER <= origin + reach)])
            served = np.concatenate([np.arange(*gap) for gap in now])
            # A peer that has the same gap says nothing about it.
            others = (peer for peer in peers if not np.isnan(alone.targets[peer, ::direction][served]).any())
            more: dict[Hashable, np.ndarray] = {("target", peer): alone.targets[peer] for peer in others}
            own = replace(
                alone,
                targets=values[None, ::direction],
                covariates={
                    name: column[::direction] for name, column in {**alone.covariates, **more}.items()
                },
                known=(*alone.known, *more),
                dates=alone.dates if direction > 0 else [None],
                variate_names=alone.variate_names and [alone.variate_names[target]],
            )
            # Few lengths of horizon, so that forecasts share their batches.
            horizon = int(min(_REACH * 2 ** np.ceil(np.log2(reach / _REACH)), max(MAX_HORIZON, reach)))
            ahead = cells[::direction][origin : served[-1] + 1 + _AFTER]
            yield Bridge(own.cut(origin, horizon), horizon, direction < 0, target, ahead, served - origin)


def _peers(targets: np.ndarray, target: int) -> list[int]:
    """The other targets whose changes are most like this one's."""
    changes = np.nan_to_num(np.diff(targets))
    changes /= np.hypot.reduce(changes, 1, keepdims=True, initial=1e-300)
    likeness = np.abs(changes @ changes[target])
    likeness[target] = 0
    return [peer for peer in np.argsort(-likeness)[:_MOST_PEERS].tolist() if likeness[peer] > _LEAST_LIKENESS]


def _bent(forecast: Distribution, actual: np.ndarray) -> np.ndarray:
    """The median of each step, given the errors at those where `actual` has a value.

    Errors move together as the history's steps do, so those on either side of a gap tell its own. As far as
    they show that the level has moved, a random walk joins the two sides.
    """
    quantiles = interpolate_levels(forecast.quantiles[0, : len(actual)], forecast.levels, _ONE_DEVIATION)
    median, width = quantiles[:, 1], (quantiles[:, 2] - quantiles[:, 0]) / 2
    if len(seen := np.flatnonzero(~np.isnan(actual) & (width > 0))):
        echo = _echo(fit_autoregression(forecast.history[0]).weights, len(actual))
        spread, lags = np.sqrt(np.cumsum(echo**2)), seen[:, None] - np.arange(len(actual))
        mixing = np.where(lags >= 0, echo[lags], 0) / spread[seen, None]
        errors = _without_spikes((actual - median)[seen] / width[seen])
        usual = mixing @ mixing.T + _JITTER * np.eye(len(seen))
        walk = np.minimum.outer(np.arange(len(actual)), seen) + 1
        drift = min(_DRIFTS, key=lambda drift: _misfit(errors, usual + drift * walk[seen]))
        weights = np.linalg.solve(usual + drift * walk[seen], errors)
        echoed = np.convolve(weights @ mixing, echo)[: len(actual)] / spread
        median = median + width * (echoed + drift * walk @ weights)
    return median.clip(0 if forecast.non_negative[0] else -np.inf)


def _without_spikes(errors: np.ndarray) -> np.ndarray:
    around = np.median(
        sliding_window_view(np.pad(errors, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1), axis=1
    )
    return errors.clip(around - _ODD_ERROR, around + _ODD_ERROR)


def _misfit(errors: np.ndarray, covariance: np.ndarray) -> float:
    """Twice the negative log likelihood. Errors may be larger than the forecast's band, at no cost."""
    squares = errors @ np.linalg.solve(covariance, errors)
    scale = max(squares / len(errors), 1)
    return float(squares / scale + len(errors) * np.log(scale) + np.linalg.slogdet(covariance)[1])


def _echo(weights: np.ndarray, steps: int) -> np.ndarray:
    """What an autoregression makes of one shock."""
    order = len(weights)
    echo = np.eye(1, order + steps, order)[0]
    for step in range(1, steps):
        echo[order + step] = weights @ echo[step : order + step]
    return echo[order:]
