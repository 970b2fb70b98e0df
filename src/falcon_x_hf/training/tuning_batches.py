"""The training batches of a fine-tuning run."""

import math
from typing import Any

import numpy as np
import torch

from .collator import FalconXDataCollator
from .holdout import Holdout, Survey
from .user_data import Entities

_VALUES_PER_BATCH = 49_152
_VARIATES_PER_ENTITY = 8  # more windows teach more than more variates of one window
_PASSES = 40  # over the training values, after which a model only memorizes them
_FEWEST_STEPS, _MOST_STEPS = 100, 1_000_000


class TuningBatches(torch.utils.data.Dataset):
    """Item `step` is that step's whole batch, which depends on nothing but the seed and the step.

    Entities are drawn with replacement, so one long series fills a batch as many short ones do.
    """

    def __init__(
        self,
        entities: Entities,
        survey: Survey,
        holdout: Holdout,
        horizon: int,
        context: int,
        batch_size: int | None,
        steps: int | None,
        seed: int,
    ) -> None:
        self.entities, self.holdout, self.seed = entities, holdout, seed
        lengths = np.array([holdout.training_length(length) for length in survey.lengths.tolist()])
        window = min(context, np.quantile(lengths, 0.9)) + horizon
        self.batch_size = batch_size or int(np.clip(_VALUES_PER_BATCH / window, 16, 128))
        rows = survey.rows(_VARIATES_PER_ENTITY)
        self.entities_per_batch = min(max(int(self.batch_size / rows.mean()), 4), self.batch_size)
        # Leaves each entity a row for a target.
        self.most_past_only = self.batch_size // self.entities_per_batch - 1
        self.collator = FalconXDataCollator(horizon, self.batch_size, _VARIATES_PER_ENTITY, context)
        # A longer series has more windows to give, though not in proportion: neighbouring ones are alike.
        weights = np.sqrt(lengths - 1)
        self.shares = weights / weights.sum() if len(lengths) == entities.size else None
        values = (lengths * survey.targets).mean() * entities.size
        enough = math.ceil(_PASSES * values / (self.batch_size * horizon))
        self.steps = steps or min(max(enough, _FEWEST_STEPS), _MOST_STEPS)

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, step: int) -> dict[str, Any]:
        rng = np.random.default_rng([self.seed, step])
        positions = rng.choice(self.entities.size, self.entities_per_batch, p=self.shares)
        items = [self.holdout.training_part(self.entities.read(position)) for position in positions.tolist()]
        items = [item.with_past_only(self.most_past_only, rng) for item in items]
        return self.collator.draw(items, int(rng.integers(1 << 62)))
