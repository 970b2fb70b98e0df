"""Run a model over panels, a chunk of series at a time."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any

import numpy as np

from ..common.notes import note
from ..effects.places import Place
from ..effects.prior import TablePrior
from ..tables.panel import Panel
from .allocator import reuse_freed_memory
from .batches import Run, batches_of, network_quantiles
from .constants import band_of_constant
from .distribution import interpolate_levels
from .forecast import Forecasts
from .in_context import forecast_in_context, rows_without_calendar
from .pooling import learn_prior
from .request import Request

# A chunk holds this many batches, among which like lengths are found, unless its values fill 64 MB first.
_CHUNK_BATCHES = 16
_CHUNK_VALUES = 1 << 23


def in_chunks(panels: Iterable[Panel], batch_size: int) -> Iterator[list[Panel]]:
    """Lists of bounded size, which join small panels and part large ones."""
    chunk: list[Panel] = []
    rows = values = 0
    for panel in panels:
        first, width = 0, len(panel.targets)
        for end, length in enumerate(panel.lengths.tolist(), 1):
            rows, values = rows + width, values + width * length * (1 + len(panel.covariates))
            if rows >= _CHUNK_BATCHES * batch_size or values >= _CHUNK_VALUES:
                yield [*chunk, panel.take(range(first, end))]
                chunk, first, rows, values = [], end, 0, 0
        if first < len(panel):
            chunk.append(panel.take(range(first, len(panel))) if first else panel)
    if chunk:
        yield chunk


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


def _survey_rows(chunk: Sequence[tuple[Panel, int]], context: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's lowest finite value, and its observations in the context. Warns of rows that have none."""
    lowest, counts, infinite, empty = [], [], [], []
    for panel, series in chunk:
        target = panel.targets[:, (cells := panel.cells(series))]
        counts.append((finite := np.isfinite(target))[:, -context:].sum(1))
        if not finite.all():
            infinite += [panel.describe(series, v) for v in np.flatnonzero(np.isinf(target).any(1)).tolist()]
            empty += [panel.describe(series, v) for v in np.flatnonzero(counts[-1] == 0).tolist()]
            target = np.where(finite, target, np.inf)
        lowest.append(target.min(1))
        for columns, own in ((panel.covariates, cells), (panel.plan, series)):
            infinite += [
                f"{panel.describe(series)} (covariate {name!r})"
                for name, values in columns.items()
                if values.dtype.kind == "f" and np.isinf(values[own]).any()
            ]
    if infinite:
        note("infinite values", f"missing, in {_listed(infinite)}")
    if empty:
        problem = f"The forecast is NaN where the last {context:,} steps hold no observation"
        warnings.warn(f"{problem}: {_listed(empty)}.", stacklevel=2)
    return np.concatenate(lowest), np.concatenate(counts)


def _through_stage(
    run: Run,
    config: Any,
    chunk: Sequence[tuple[Panel, int]],
    request: Request,
    prior: TablePrior,
    advance: Callable[[int], object],
) -> tuple[np.ndarray, dict[Hashable, np.ndarray], np.ndarray, list[Place]]:
    """For all rows, the quantiles at the model's levels, the named effects and the log scale's share. For all
    series, their holidays."""
    context = request.context(config)
    shapes = [(len(panel.targets), min(int(panel.lengths[series]), context)) for panel, series in chunk]
    bounds = np.cumsum([0, *(width for width, _ in shapes)])
    quantiles = np.empty((bounds[-1], request.prediction_length, len(config.quantile_levels)))
    effects: dict[Hashable, np.ndarray] = defaultdict(lambda: np.zeros(quantiles.shape[:2]))
    log_share, places = np.empty(bounds[-1]), [Place()] * len(chunk)
    for batch in batches_of(shapes, request):
        for cohort, restored in forecast_in_context(
            run, config, [chunk[index] for index in batch], request, prior
        ):
            for at in cohort.spans:
                places[batch[at]] = cohort.place
            rows = [row for place in cohort.spans for row in range(*bounds[batch[place] :][:2])]
            quantiles[rows], log_share[rows] = restored.quantiles, restored.log_share
            for cause, part in restored.effects.items():
                effects[cause.name if cause.kind == "covariate" else cause.kind][rows] += part
        advance(len(batch))
    return quantiles, dict(effects), log_share, places


def floored_effects(effects: dict[Hashable, np.ndarray], lift: np.ndarray) -> dict[Hashable, np.ndarray]:
    """`lift` is what the floor at zero added to the median. The negative effects give that up: none can take
    away more than there was."""
    if not (effects and (lift > 0).any()):
        return effects
    taken = -sum(effect.clip(max=0) for effect in effects.values())
    kept = 1 - np.minimum(lift, taken) / np.where(taken > 0, taken, 1)
    return {name: np.where(effect < 0, kept * effect, effect) for name, effect in effects.items()}


def with_priors(
    panels: Iterable[Panel], request: Request, config: Any, given: TablePrior | None
) -> Iterator[tuple[list[Panel], TablePrior]]:
    """Chunks, and what their table teaches. Lone series learn from their chunk under cross-learning only."""
    for is_table, group in groupby(panels, lambda panel: len(panel) > 1):
        for own in ([panel] for panel in group) if is_table else [group]:
            prior = given or (learn_prior(own, request, config) if is_table else None)
            for chunk in in_chunks(own, request.batch_size):
                yield chunk, prior or learn_prior(chunk if request.cross_learning else [], request, config)


def forecast_chunk(
    run: Run,
    config: Any,
    panels: Sequence[Panel],
    request: Request,
    prior: TablePrior,
    advance: Callable[[int], object],
) -> Iterator[Forecasts]:
    """The forecasts of each panel. `advance` is told how many series each batch completes."""
    reuse_freed_memory()
    context, levels = request.context(config), config.quantile_levels
    chunk = [(panel, series) for panel in panels for series in range(len(panel))]
    lowest, counts = _survey_rows(chunk, context)
    if staged := request.uses_stage(config):
        native, effects, log_share, places = _through_stage(run, config, chunk, request, prior, advance)
    else:
        rows = rows_without_calendar(chunk, context, request.prediction_length)
        native, effects, log_share = network_quantiles(run, rows, request, advance), {}, np.zeros(len(lowest))
        places = []
    band_of_constant(native, counts, levels)
    floored = (lowest >= 0) & request.non_negative
    asked = interpolate_levels(native, levels, [*request.quantile_levels, 0.5])
    asked[floored[:, None, None] & (asked < 0)] = 0.0
    effects = floored_effects(effects, asked[..., -1] - native[..., list(levels).index(0.5)])

    end, their_places = 0, iter(places)
    for panel in panels:
        own = np.arange(end, end := end + len(panel) * len(panel.targets)).reshape(len(panel), -1)
        yield Forecasts(
            panel,
            context,
            asked[own, :, :-1],
            asked[own, :, -1],
            request.quantile_levels,
            native[own],
            levels,
            floored[own],
            {name: part[own] for name, part in effects.items() if part[own].any()} if staged else None,
            log_share[own],
            list(islice(their_places, len(panel))),
            prior=prior,
        )
