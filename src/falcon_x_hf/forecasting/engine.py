"""Run a model over entities: forecast them, and hand the results back in order."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..tables.notes import note
from .allocator import reuse_freed_memory
from .distribution import Distribution
from .explanation import named_effects
from .forecast import Forecast
from .in_context import Outcome, forecast_in_context
from .inputs import Entity
from .levels import interpolate_levels
from .options import Options
from .passes import Run, batches_of, network_quantiles
from .rows import entity_rows

# A stream is read this many batches ahead, to find like lengths, unless its values fill 64 MB first.
_BATCHES_AHEAD = 16
_VALUES_AHEAD = 1 << 23


def read_ahead(entities: Iterable[Entity], budget: int) -> Iterator[list[Entity]]:
    """Cut a stream into lists of bounded size."""
    chunk: list[Entity] = []
    rows = values = 0
    for entity in entities:
        chunk.append(entity)
        rows += len(entity.target)
        values += entity.target.size * (1 + len(entity.past_covariates))
        if rows >= _BATCHES_AHEAD * budget or values >= _VALUES_AHEAD:
            yield chunk
            chunk, rows, values = [], 0, 0
    if chunk:
        yield chunk


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


def _lowest_values(entities: Sequence[Entity], context: int) -> list[np.ndarray]:
    """Each variate's lowest finite value. Warns of variates with no observation."""
    lowest, infinite, empty = [], [], []
    for entity in entities:
        target = entity.target
        if not (finite := np.isfinite(target)).all():
            infinite += [entity.describe(v) for v in np.flatnonzero(np.isinf(target).any(1))]
            empty += [entity.describe(v) for v in np.flatnonzero(~finite[:, -context:].any(1))]
            target = np.where(finite, target, np.inf)
        lowest.append(target.min(1))
        for column, values in (*entity.past_covariates.items(), *entity.future_covariates.items()):
            if values.dtype.kind == "f" and np.isinf(values).any():
                infinite.append(f"{entity.name} (covariate {column!r})")
    if infinite:
        note("infinite values", f"missing, in {_listed(infinite)}")
    if empty:
        problem = f"The forecast is NaN where the last {context:,} steps hold no observation"
        warnings.warn(f"{problem}: {_listed(empty)}.", stacklevel=2)
    return lowest


def _outcomes(
    run: Run, config: Any, entities: Sequence[Entity], options: Options, advance: Callable[[int], object]
) -> list[Outcome]:
    context = options.context(config)
    if not options.uses_stage(config):
        rows = [entity_rows(entity, context, options.prediction_length) for entity in entities]
        return [
            Outcome(own, {}, np.zeros(len(own))) for own in network_quantiles(run, rows, options, advance)
        ]
    outcomes: dict[int, Outcome] = {}
    holidays = options.places(config)
    shapes = [(len(entity.target), min(entity.target.shape[1], context)) for entity in entities]
    for batch in batches_of(shapes, options):
        found = forecast_in_context(run, config, [entities[index] for index in batch], options, holidays)
        outcomes.update(zip(batch, found, strict=True))
        advance(len(batch))
    return [outcomes[index] for index in range(len(entities))]


def forecast_entities(
    run: Run, config: Any, entities: Sequence[Entity], options: Options, advance: Callable[[int], object]
) -> list[Forecast]:
    """Forecast `entities`, and tell `advance` how many each batch completes."""
    reuse_freed_memory()
    context, levels = options.context(config), config.quantile_levels
    floored = (np.concatenate(_lowest_values(entities, context)) >= 0) & options.non_negative
    outcomes = _outcomes(run, config, entities, options, advance)
    native = np.concatenate([outcome.quantiles for outcome in outcomes])
    results = interpolate_levels(native, levels, [*options.quantile_levels, 0.5])
    results[floored[:, None, None] & (results < 0)] = 0.0
    lift = results[..., -1] - interpolate_levels(native, levels, [0.5])[..., 0]

    forecasts, end, staged = [], 0, options.uses_stage(config)
    for entity, outcome in zip(entities, outcomes, strict=True):
        span = slice(end, end := end + len(entity.target))
        rows = 0 if entity.flat else slice(None)
        own, effects = results[span][rows], named_effects(outcome.effects, lift[span])
        history, moved = entity.target[:, -context:], np.zeros(len(entity.target))
        if effects:
            moved = np.abs(sum(effects.values())).max(1)
        forecast = Forecast(
            own[..., :-1].copy(),
            own[..., -1].copy(),
            options.quantile_levels,
            distribution=Distribution.keep(levels, outcome.quantiles, floored[span], history, moved),
            effects={name: effect[rows] for name, effect in effects.items()} if staged else None,
            log_share=np.array(outcome.logarithmic[rows]) if staged else None,
        )
        forecasts.append(forecast)
    return forecasts
