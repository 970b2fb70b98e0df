"""Random windows of a real corpus, balanced over domain and frequency."""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from .corpus import Source
from .frequencies import coarser_factors, frequency_class

_SIMILARITY_CANDIDATES = 10


@dataclass(frozen=True)
class _View:
    """A source at its own step, or averaged over blocks of `factor` steps."""

    source: Source
    factor: int
    entities: np.ndarray  # those long enough for the window

    @property
    def step(self) -> int:
        return self.source.step * self.factor


def block_means(values: np.ndarray, factor: int) -> np.ndarray:
    """Means over blocks of `factor` steps; a block that is mostly missing is missing."""
    blocks = values[:, : values.shape[1] // factor * factor].reshape(len(values), -1, factor)
    count = np.isfinite(blocks).sum(-1)
    return np.where(2 * count > factor, np.nansum(blocks, -1) / np.maximum(count, 1), np.nan).astype(
        np.float32
    )


def _similarity(histories: np.ndarray) -> np.ndarray:
    """Absolute correlation of each row's changes with those of the first row."""
    changes = np.nan_to_num(np.diff(histories.astype(np.float64)))
    changes /= np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
    return np.abs(changes @ changes[0])


class RealWindows:
    """Windows of about `context` + `horizon` steps. Shorter entities are padded with NaN on both sides."""

    def __init__(
        self,
        sources: list[Source],
        context: int,
        horizon: int,
        length_spread: float = 0.0,
        dataset_weights: Mapping[str, float] | None = None,
    ) -> None:
        self.context, self.horizon, self.dataset_weights = context, horizon, dataset_weights or {}
        shortest = 0.65 * context + 0.5 * min(horizon, context / 3) if context > 32 else 10
        shortest = max(shortest * (1 - length_spread), 10)
        self.views = [
            _View(source, factor, entities)
            for source in sources
            for factor in (1, *coarser_factors(source.step))
            if len(entities := np.flatnonzero(source.lengths // factor >= shortest))
        ]
        self.cumulative = np.cumsum(self._weights()) if self.views else np.zeros(0)

    def _weights(self) -> np.ndarray:
        weights = []
        for view in self.views:
            lengths = view.source.lengths[view.entities] / view.factor
            points = lengths @ np.sqrt(view.source.widths[view.entities])
            # Short windows come mostly from short series, as they do in use.
            fit = min(1.0, 8 * (self.context + self.horizon) / float(np.median(lengths))) ** 0.5
            for pattern, factor in self.dataset_weights.items():
                fit *= factor if fnmatchcase(view.source.dataset, pattern) else 1.0
            weights.append(points**0.45 * fit * (1.0 if view.factor == 1 else 0.5))
        balanced = np.array(weights)
        domains = [view.source.domain for view in self.views]
        classes = [str(frequency_class(view.step)) for view in self.views]
        for labels in (domains, classes):
            totals: dict[str, float] = dict.fromkeys(labels, 0.0)
            for label, weight in zip(labels, balanced, strict=True):
                totals[label] += weight
            # Only part of the way to equal shares: a class with little data would be learnt by heart.
            balanced /= np.array([totals[label] for label in labels]) ** 0.3
        return balanced / balanced.sum()

    def draw(
        self, rng: np.random.Generator, width: int, used: set[tuple[int, int]], group_similar: bool = False
    ) -> np.ndarray | None:
        """Up to `width` variates of an entity that is not in `used`, which then holds it. None if that fails.

        With `group_similar`, the variates are instead the most alike series of the same dataset and dates.
        """
        return self.read(rng, self.choose(rng), width, used, group_similar) if self.views else None

    def choose(self, rng: np.random.Generator) -> _View:
        return self.views[min(int(np.searchsorted(self.cumulative, rng.random())), len(self.views) - 1)]

    def read(
        self,
        rng: np.random.Generator,
        view: _View,
        width: int,
        used: set[tuple[int, int]],
        group_similar: bool = False,
    ) -> np.ndarray | None:
        source = view.source
        entity = int(view.entities[rng.integers(len(view.entities))])
        if (id(source), entity) in used:
            return None
        used.add((id(source), entity))

        length = int(source.lengths[entity]) // view.factor
        least_future = min(self.horizon, max(length // 5, 3))
        latest = length - least_future
        cut = int(rng.integers(min(self.context, max(int(0.75 * latest), 4)), latest + 1))
        start, stop = max(cut - self.context, 0), min(cut + self.horizon, length)
        phase = int(rng.integers(source.lengths[entity] - length * view.factor + 1))
        span = (start * view.factor + phase, stop * view.factor + phase)

        if group_similar and width > 1:
            values = self._similar(rng, view, entity, span, (cut - start) * view.factor, width, used)
        else:
            values = source.read(entity, rng.permutation(source.widths[entity])[:width], *span)
        if view.factor > 1:
            values = block_means(values, view.factor) if rng.random() < 0.8 else values[:, :: view.factor]
        window = np.full((len(values), self.context + self.horizon), np.nan, dtype=np.float32)
        window[:, self.context - (cut - start) : self.context + (stop - cut)] = values
        return window

    @staticmethod
    def _similar(
        rng: np.random.Generator,
        view: _View,
        entity: int,
        span: tuple[int, int],
        history: int,
        width: int,
        used: set[tuple[int, int]],
    ) -> np.ndarray:
        source = view.source
        drawn = np.unique(rng.choice(view.entities, _SIMILARITY_CANDIDATES))
        aligned = drawn[(source.starts[drawn] == source.starts[entity]) & (source.lengths[drawn] >= span[1])]
        members = [entity, *(int(other) for other in aligned if (id(source), int(other)) not in used)]
        used.update((id(source), member) for member in members)
        variate = int(rng.integers(source.widths[entity]))
        values = np.concatenate(
            [source.read(m, np.array([variate % source.widths[m]]), *span) for m in members]
        )
        return values[np.argsort(-_similarity(values[:, :history]))[:width]]
