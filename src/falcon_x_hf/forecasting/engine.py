"""Run a model over entities: batch them, forecast, and hand the results back in order."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ..limits import check_count, check_horizon, check_levels
from ..model.scaling import floor_at_zero
from .distribution import Distribution
from .forecast import Forecast
from .inputs import Entity
from .levels import interpolate_levels
from .rows import Rows, entity_rows, plan_batches, stack_rows

# A stream is read this many batches ahead, to find like lengths, unless its values fill 64 MB first.
_BATCHES_AHEAD = 16
_VALUES_AHEAD = 1 << 23
_OUTPUT_STEPS = 1 << 18  # per batch: with a very long horizon, the result is what takes memory

Run = Callable[[dict[str, Any]], torch.Tensor]  # from the model's arguments to its quantiles


@dataclass
class Options:
    """The options of a forecast, checked on construction. docs/forecasting.md describes them."""

    prediction_length: int = 24
    quantile_levels: Any = None
    cross_learning: bool = False
    separate_variates: bool = False
    non_negative: bool = True
    batch_size: int = 256
    context_length: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        self.prediction_length = check_horizon(self.prediction_length)
        self.quantile_levels = check_levels(self.quantile_levels)
        self.quantile_levels.flags.writeable = False  # every forecast shares it
        self.batch_size = check_count("batch_size", self.batch_size)
        if self.context_length is not None:
            self.context_length = check_count("context_length", self.context_length)

    def context(self, config: Any) -> int:
        return min(self.context_length or config.context_length, config.context_length)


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


def _warn(problem: str, names: Sequence[str]) -> None:
    if names:
        more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
        warnings.warn(f"{problem}: {', '.join(names[:5])}{more}.", stacklevel=2)


def _lowest_values(entities: Sequence[Entity], context: int) -> list[np.ndarray]:
    """Each variate's lowest finite value. Warns of infinite values and of variates with no observation."""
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
    _warn("Infinite values are treated as missing", infinite)
    _warn(f"The forecast is NaN where the last {context:,} steps hold no observation", empty)
    return lowest


def _separate(rows: Rows) -> list[Rows]:
    """One entity per target, each with the covariates."""
    covariates = list(range(rows.targets, len(rows.history)))
    return [
        Rows(
            rows.history[[variate, *covariates]],
            1,
            None if rows.effect is None else rows.effect[variate, None],
        )
        for variate in range(rows.targets)
    ]


def _target_quantiles(run: Run, units: Sequence[Rows], options: Options) -> np.ndarray:
    """One batch through the model, without the rows of covariates."""
    settings = {"prediction_length": options.prediction_length, "cross_learning": options.cross_learning}
    quantiles = run(stack_rows(units, options.prediction_length) | settings).numpy()
    is_target = [row < rows.targets for rows in units for row in range(len(rows.history))]
    return quantiles if all(is_target) else quantiles[is_target]


def forecast_entities(
    run: Run, config: Any, entities: Sequence[Entity], options: Options, advance: Callable[[int], object]
) -> list[Forecast]:
    """Forecast `entities`, and tell `advance` how many each batch completes."""
    horizon, context = options.prediction_length, options.context(config)
    lowest = torch.from_numpy(np.concatenate(_lowest_values(entities, context), dtype=np.float64))[:, None]
    units = [entity_rows(entity, context, horizon) for entity in entities]
    if options.separate_variates:
        units = [single for rows in units for single in _separate(rows)]
    unit_ends = np.cumsum([rows.targets for rows in units])
    entity_ends = np.cumsum([len(entity.target) for entity in entities])

    wanted = [*options.quantile_levels, 0.5]
    results = np.empty((unit_ends[-1], horizon, len(wanted)))
    native = np.empty((unit_ends[-1], horizon, len(config.quantile_levels)))
    budget = options.batch_size
    if not options.cross_learning:
        budget = min(budget, _OUTPUT_STEPS // horizon)
    for batch in plan_batches([rows.history.shape for rows in units], budget, options.cross_learning):
        quantiles = _target_quantiles(run, [units[index] for index in batch], options)
        places = [row for i in batch for row in range(unit_ends[i] - units[i].targets, unit_ends[i])]
        native[places] = quantiles
        quantiles = interpolate_levels(quantiles, config.quantile_levels, wanted)
        if options.non_negative:
            quantiles = floor_at_zero(torch.from_numpy(quantiles), lowest[places]).numpy()
        results[places] = quantiles
        advance(int(np.isin(unit_ends[batch], entity_ends).sum()))

    forecasts = []
    levels, floored = config.quantile_levels, (lowest[:, 0].numpy() >= 0) & options.non_negative
    for entity, end in zip(entities, entity_ends, strict=True):
        span = slice(end - len(entity.target), end)
        own = results[end - 1] if entity.flat else results[span]
        whole = Distribution.keep(levels, native[span], floored[span], entity.target[:, -context:])
        forecasts.append(
            Forecast(own[..., :-1].copy(), own[..., -1].copy(), options.quantile_levels, distribution=whole)
        )
    return forecasts
