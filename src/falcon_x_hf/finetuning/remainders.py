"""Train on what the in-context stage leaves, since that is what the tuned network will be asked about."""

import dataclasses
import functools

import numpy as np

from ..effects.smoothing import masked_mean
from ..effects.stage import remove_effects
from ..forecasting.panels import to_panels
from ..forecasting.places import Holidays
from ..training.windows import TrainingEntity, split_entity
from .holdout import Holdout, Survey
from .user_data import Entities

_MOST_STEPS = 262_144  # of a series, in its one regression
_CACHED_VALUES = 30_000_000


def _remainder(item: TrainingEntity, stop: int, holidays: Holidays) -> TrainingEntity:
    """`item` less its effects up to `stop`, on each target's likelier scale, and empty from there on."""
    # The last step stays behind, as the future that known covariates must have.
    past, _ = split_entity(item, stop - 1, _MOST_STEPS, 1, slice(None))
    (adjusted,) = remove_effects(to_panels([past], _MOST_STEPS, 1, holidays, False)[0], False)
    plain, logged = adjusted.plain, adjusted.logged
    # Stretched to about the series' own size, by which the loss weighs it.
    level = masked_mean(np.nan_to_num(plain.values), ~np.isnan(plain.values))
    values = np.where(logged.weights[:, None] > 0.5, logged.remainder * level, plain.remainder)
    target = np.full(item.entity.target.shape, np.nan)
    target[:, stop - 1 - values.shape[1] : stop - 1] = values * adjusted.size
    covariates = {name: item.entity.past_covariates[name] for name in item.past_only}
    return TrainingEntity(dataclasses.replace(item.entity, target=target, past_covariates=covariates), ())


def remainders(entities: Entities, survey: Survey, holdout: Holdout, holidays: Holidays) -> Entities:
    """Each entity is fitted once, on its training steps alone, and kept while there is room."""

    @functools.lru_cache(max(int(_CACHED_VALUES / (survey.lengths * survey.targets).mean()), 1))
    def read(position: int) -> TrainingEntity:
        item = entities.read(position)
        stop = holdout.training_length(item.length)
        return _remainder(item, stop, holidays) if stop > 2 else item

    return Entities(entities.size, read)
