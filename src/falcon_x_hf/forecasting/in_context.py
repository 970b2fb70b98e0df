"""Forecasts through the in-context stage: effects out, each view through the network, effects back in."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..effects.decomposition import OnScale, Restored
from ..effects.prior import TablePrior
from ..effects.stage import Cohort, covariate_effects, decompose
from ..effects.views import View
from .batches import NetworkRows, Run, network_quantiles
from .cohorts import Batch, Reader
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
    run: Run, config: Any, batch: Batch, request: Request, prior: TablePrior
) -> list[tuple[Cohort, Restored]]:
    cohorts, past_only = Reader.of(request, config).cohorts(batch, prior)
    decomposed = [(cohort, decompose(cohort, prior)) for cohort in cohorts]
    homes = {at: (span, each.scales) for cohort, each in decomposed for at, span in cohort.spans.items()}
    turns: dict[Any, list[_Pass]] = {}
    for at, others in enumerate(past_only):
        for one in _passes(*homes[at], others):
            turns.setdefault(one.turn if request.cross_learning else None, []).append(one)
    answers: dict[tuple[int, int], np.ndarray] = {}
    for passes in turns.values():
        asked = [(id(view), row) for one in passes for row, view in one.views.items()]
        answers.update(zip(asked, network_quantiles(run, [one.rows for one in passes], request), strict=True))
    return [(cohort, each.restore(answers, config.quantile_levels)) for cohort, each in decomposed]


def rows_without_calendar(batch: Batch, context: int, horizon: int) -> list[NetworkRows]:
    """For the network alone, which takes the effect of known covariates out and puts it back by itself."""
    cohorts, past_only = Reader(context, horizon, None).cohorts(batch)
    rows = {}
    for cohort in cohorts:
        effects = covariate_effects(cohort) if cohort.covariates else None
        for place, span in cohort.spans.items():
            history = np.concatenate([cohort.values[span], past_only[place]])
            rows[place] = NetworkRows(
                history, span.stop - span.start, None if effects is None else effects[span]
            )
    return [rows[place] for place in range(len(batch))]
