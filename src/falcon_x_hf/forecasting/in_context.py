"""Forecasts through the in-context stage: effects out, each view through the network, effects back in."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..effects.scales import OnScale
from ..effects.stage import Cohort, Restored, covariate_effects, remove_effects
from ..effects.views import View
from ..tables.panel import Panel
from .batches import NetworkRows, Run, network_quantiles
from .cohorts import to_cohorts
from .places import Holidays
from .request import Request


class _Pass(NamedTuple):
    rows: NetworkRows
    views: dict[int, View]  # for each of the series' targets, by its row in the cohort
    turn: tuple[int, int]  # under cross-learning, only passes of the same turn see each other


def _passes(span: slice, scales: Sequence[OnScale], past_only: np.ndarray) -> Iterator[_Pass]:
    """As few as show each target its views. A target that needs fewer keeps the others company."""
    for kind in range(len(scales[0].views)):
        choices = {
            row: [scale.views[kind] for scale in scales if scale.weights[row]]
            for row in range(span.start, span.stop)
        }
        for turn in range(max(map(len, choices.values()))):
            views = {row: own[min(turn, len(own) - 1)] for row, own in choices.items()}
            if any(view.weights[row] for row, view in views.items()):
                history = np.stack([view.history[row] for row, view in views.items()])
                rows = np.concatenate([history, past_only[:, -history.shape[1] :]])
                yield _Pass(NetworkRows(rows, len(history)), views, (kind, turn))


def forecast_in_context(
    run: Run, config: Any, batch: Sequence[tuple[Panel, int]], request: Request
) -> list[tuple[Cohort, Restored]]:
    pooling, holidays = request.cross_learning, Holidays.chosen(request.holidays, config)
    cohorts, past_only = to_cohorts(
        batch, request.context(config), request.prediction_length, holidays, pooling
    )
    adjusted = remove_effects(cohorts, pooling)
    homes = {place: (span, each.scales) for each in adjusted for place, span in each.cohort.spans.items()}
    turns: dict[Any, list[_Pass]] = {}
    for place, others in enumerate(past_only):
        for each in _passes(*homes[place], others):
            turns.setdefault(each.turn if pooling else None, []).append(each)
    for passes in turns.values():
        quantiles = iter(network_quantiles(run, [each.rows for each in passes], request))
        for each in passes:
            for row, view in each.views.items():
                view.forecasts[row] = next(quantiles)
    return [(each.cohort, each.restore(config.quantile_levels)) for each in adjusted]


def rows_without_calendar(
    batch: Sequence[tuple[Panel, int]], context: int, horizon: int
) -> list[NetworkRows]:
    """For the network alone, which takes the effect of known covariates out and puts it back by itself."""
    cohorts, past_only = to_cohorts(batch, context, horizon, None)
    rows = {}
    for cohort in cohorts:
        effects = covariate_effects(cohort) if cohort.covariates else None
        for place, span in cohort.spans.items():
            history = np.concatenate([cohort.values[span], past_only[place]])
            rows[place] = NetworkRows(
                history, span.stop - span.start, None if effects is None else effects[span]
            )
    return [rows[place] for place in range(len(batch))]
