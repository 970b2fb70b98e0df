"""The in-context stage's effects, as the parts of a forecast's median."""

from collections.abc import Hashable

import numpy as np

from ..effects.features import Cause


def named_effects(effects: dict[Cause, np.ndarray], lift: np.ndarray) -> dict[Hashable, np.ndarray]:
    """Effects [variates, horizon] under "calendar", "holidays" or their covariate's name.

    `lift` is what the floor at zero added to the median. The negative effects give that up: none can take
    away more than there was.
    """
    named: dict[Hashable, np.ndarray] = {}
    for cause, effect in effects.items():
        name = cause.name if cause.kind == "covariate" else cause.kind
        named[name] = named.get(name, 0) + effect
    if not (named and (lift > 0).any()):
        return named
    taken = -sum(effect.clip(max=0) for effect in named.values())
    kept = 1 - np.minimum(lift, taken) / np.where(taken > 0, taken, 1)
    return {name: np.where(effect < 0, kept * effect, effect) for name, effect in named.items()}
