"""Forecasts through the in-context stage: effects out, each view through the network, effects back in."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..effects.features import Cause
from ..effects.scales import Scale
from ..effects.stage import remove_effects
from ..effects.views import View
from .inputs import Entity
from .options import Options
from .panels import Member, to_panels
from .passes import Run, network_quantiles
from .places import Holidays
from .rows import Rows


class Outcome(NamedTuple):
    quantiles: np.ndarray  # [variates, H, Q] at the model's own levels, not yet clipped at zero
    effects: dict[Cause, np.ndarray]  # each [variates, H]: its part in the median
    logarithmic: np.ndarray  # [variates]: the weight of the log scale


class _Pass(NamedTuple):
    member: Member
    views: list[View]  # for each of the entity's targets
    turn: tuple[int, int]  # under cross-learning, only passes of the same turn see each other

    def rows(self) -> Rows:
        first, past_only = self.member.rows.start, self.member.past_only
        history = np.stack([view.history[first + variate] for variate, view in enumerate(self.views)])
        return Rows(np.concatenate([history, past_only[:, -history.shape[1] :]]), len(history))


def _passes(member: Member, scales: Sequence[Scale]) -> Iterator[_Pass]:
    """As few as show each target its views. A target that needs fewer keeps the others company."""
    rows = range(member.rows.start, member.rows.stop)
    for kind in range(len(scales[0].views)):
        choices = [[scale.views[kind] for scale in scales if scale.weights[row]] for row in rows]
        for turn in range(max(map(len, choices))):
            views = [own[min(turn, len(own) - 1)] for own in choices]
            if any(view.weights[row] for row, view in zip(rows, views, strict=True)):
                yield _Pass(member, views, (kind, turn))


def forecast_in_context(
    run: Run, config: Any, entities: Sequence[Entity], options: Options, holidays: Holidays
) -> list[Outcome]:
    pooling = options.cross_learning
    panels, members = to_panels(
        entities, options.context(config), options.prediction_length, holidays, pooling
    )
    adjusted = remove_effects(panels, pooling)
    turns: dict[Any, list[_Pass]] = {}
    for member in members:
        for each in _passes(member, adjusted[member.panel].scales):
            turns.setdefault(each.turn if pooling else None, []).append(each)
    for passes in turns.values():
        for each, quantiles in zip(
            passes, network_quantiles(run, [each.rows() for each in passes], options), strict=True
        ):
            for row, (view, own) in enumerate(
                zip(each.views, quantiles, strict=True), each.member.rows.start
            ):
                view.forecasts[row] = own
    restored = [each.restore(config.quantile_levels) for each in adjusted]
    return [
        Outcome(
            restored[panel].quantiles[rows],
            {cause: part[rows].copy() for cause, part in restored[panel].effects.items() if part[rows].any()},
            adjusted[panel].logged.weights[rows],
        )
        for panel, rows, _ in members
    ]
