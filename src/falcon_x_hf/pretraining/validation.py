"""Forecast accuracy on datasets that training never reads."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..evaluation.metrics import coverage, crps, mase, seasonal_naive, seasonal_scale
from .data.corpus import Source
from .data.frequencies import DAY, HOUR, coarser_factors, frequency_class, usual_season
from .data.real_windows import block_means

LEVELS = np.arange(1, 10) / 10
_HORIZONS = {0: (8,), 1: (48, 600), 2: (48, 480), 3: (30,), 4: (8,), 5: (12,), 6: (6,)}  # by frequency class
_MAX_VARIATES = 8


@dataclass(frozen=True)
class ValidationTask:
    name: str
    season: int
    histories: list[np.ndarray]  # each [variates, time]
    actual: np.ndarray  # [rows, horizon], the entities' variates in turn

    @property
    def multivariate(self) -> bool:
        return len(self.actual) > 1.5 * len(self.histories)

    def score(self, quantiles: np.ndarray) -> dict[str, float]:
        """MASE, CRPS and 80% coverage of `quantiles` [rows, horizon, 9]. Every row counts alike in CRPS."""
        scale = np.concatenate([seasonal_scale(history, self.season) for history in self.histories])
        # Short histories and tiny scales would otherwise let one row decide a task.
        size = np.maximum(
            scale, 0.05 * np.nanmean(np.abs(self.actual - np.nanmean(self.actual, 1)[:, None]), 1)
        )
        return {
            "mase": mase(self.actual, quantiles[..., 4], size),
            "crps": crps(self.actual / size[:, None], quantiles / size[:, None, None], LEVELS),
            "coverage": coverage(self.actual, quantiles[..., 0], quantiles[..., -1]),
        }

    def baseline(self) -> np.ndarray:
        horizon = self.actual.shape[1]
        return np.concatenate(
            [seasonal_naive(history, horizon, self.season, LEVELS) for history in self.histories]
        )


def _task(source: Source, factor: int, horizon: int, rows: int, context: int) -> ValidationTask | None:
    rng, season = np.random.default_rng(0), usual_season(source.step * factor)
    histories, actual = [], []
    entities = np.flatnonzero(source.lengths // factor >= max(3 * horizon, 2 * season + horizon))
    for attempt in range(4 * rows if len(entities) else 0):
        entity, turn = int(rng.choice(entities)), attempt // len(entities)
        length = int(source.lengths[entity]) // factor
        cut = length - horizon - int(rng.integers(length // 3)) * (turn > 0 or len(entities) < rows)
        variates = np.sort(rng.permutation(source.widths[entity])[:_MAX_VARIATES])
        values = source.read(entity, variates, max(cut - context, 0) * factor, (cut + horizon) * factor)
        values = block_means(values, factor).astype(np.float64)
        usable = (seasonal_scale(values[:, :-horizon], season) > 0) & np.isfinite(values[:, -horizon:]).any(1)
        if usable.any():
            histories.append(values[usable, :-horizon])
            actual.append(values[usable, -horizon:])
        if sum(map(len, actual)) >= rows:
            break
    name = f"{source.dataset}/{source.step * factor}s/{horizon}"
    return ValidationTask(name, season, histories, np.concatenate(actual)) if actual else None


def validation_tasks(sources: list[Source], rows: int, context: int) -> list[ValidationTask]:
    """Fixed windows of each source at the usual horizons; sub-daily data also by the hour and the day."""
    tasks = []
    for source in sources:
        coarser = [factor for factor in coarser_factors(source.step) if source.step * factor in (HOUR, DAY)]
        for factor in (1, *coarser):
            kind = frequency_class(source.step * factor)
            # Short series are cheap, and need more windows for a steady score.
            tasks += [
                _task(source, factor, h, rows * (4 if kind > 3 else 1), context) for h in _HORIZONS[kind]
            ]
    return [task for task in tasks if task is not None]


def score_tasks(pipe: Any, tasks: list[ValidationTask], **options: Any) -> dict[str, dict[str, float]]:
    """Each task's MASE and CRPS relative to Seasonal Naive, and its coverage."""
    scores = {}
    for task in tasks:
        forecasts = pipe(task.histories, task.actual.shape[1], LEVELS, progress=False, **options)
        ours, naive = (
            task.score(np.concatenate([f.quantiles for f in forecasts])),
            task.score(task.baseline()),
        )
        scores[task.name] = ours | {metric: ours[metric] / naive[metric] for metric in ("mase", "crps")}
    return scores


def summarize(scores: dict[str, dict[str, float]]) -> dict[str, float]:
    """Geometric means of the relative errors, and the mean coverage."""
    table = {
        metric: np.array([row[metric] for row in scores.values()]) for metric in ("mase", "crps", "coverage")
    }
    return {
        m: float(values.mean() if m == "coverage" else np.exp(np.log(values).mean()))
        for m, values in table.items()
    }


def joint_gain(
    pipe: Any, tasks: list[ValidationTask], joint: dict[str, dict[str, float]]
) -> dict[str, float]:
    """The `joint` CRPS of the multivariate tasks, over that of one variate at a time."""
    tasks = [task for task in tasks if task.multivariate]
    if not tasks:
        return {}
    separate = summarize(score_tasks(pipe, tasks, separate_variates=True))
    together = summarize({task.name: joint[task.name] for task in tasks})
    return {"joint_over_separate": together["crps"] / separate["crps"]}
