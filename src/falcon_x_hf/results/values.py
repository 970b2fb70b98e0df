"""The numbers in a table of forecasts, in the order of `TableRequest.value_names`, or its sample paths."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..common.aggregations import combine, total_so_far, with_observed
from ..forecasting.distribution import Distribution
from ..forecasting.forecast import Forecasts
from ..forecasting.paths.marginals import Marginals
from ..forecasting.paths.sampling import sample_paths
from ..forecasting.paths.totals import variate_totals
from ..forecasting.request import TableRequest
from ..tables.column_values import listing

_SEED = 0  # each series still gets paths of its own, from its history


def thresholds_of(request: TableRequest, targets: Sequence[Hashable]) -> np.ndarray:
    """Each target's threshold, or NaN for none. Options by target must name no other column."""
    names = list(map(str, targets))
    for option in ("threshold", "aggregation"):
        given = getattr(request, option)
        unknown = [name for name in given if name not in names] if isinstance(given, dict) else []
        if unknown:
            raise ValueError(f"{option}= names {listing(unknown)}, but the targets are {listing(targets)}.")
    if isinstance(request.threshold, dict):
        return np.array([request.threshold.get(name, np.nan) for name in names])
    return np.full(len(names), request.threshold, dtype=np.float64)


def step_values(
    forecasts: Forecasts, effects: list[np.ndarray], request: TableRequest, thresholds: np.ndarray
) -> np.ndarray:
    """`[series, targets, steps, columns]`"""
    distributions = map(forecasts.distribution, range(len(forecasts)))
    if request.num_samples:
        paths = [sample_paths(distribution, request.num_samples, _SEED) for distribution in distributions]
        return np.moveaxis(np.array(paths), 1, -1)
    further = [forecasts.mean] if request.mean else []
    if request.threshold is not None:
        chances = [
            [Marginals(distribution, variate).chance_above(value) for variate, value in enumerate(thresholds)]
            for distribution in distributions
        ]
        further.append(np.array(chances))
    return _side_by_side(forecasts.median, forecasts.quantiles, further, effects)


def total_values(
    distribution: Distribution,
    effects: list[np.ndarray],
    request: TableRequest,
    thresholds: np.ndarray,
    kinds: Sequence[str],
    of_step: np.ndarray,
    observed: np.ndarray,
) -> np.ndarray:
    """`[targets, totals, columns]` of one series.

    Args:
        kinds: How each target's steps are combined.
        of_step: The total of each step of the horizon, or -1.
        observed: `[targets, steps]`: the values before the horizon that count for the first total.
    """
    paths = sample_paths(distribution, request.num_samples, _SEED) if request.num_samples else None
    rows = []
    for variate, kind in enumerate(kinds):
        so_far, count = total_so_far(observed[variate], kind)
        if paths is not None:
            rows.append(
                with_observed(combine(paths[:, variate], kind, of_step), kind, of_step, so_far, count).T
            )
            continue
        totals, chances = variate_totals(
            distribution,
            variate,
            kind,
            of_step,
            request.quantile_levels,
            (so_far, count),
            thresholds[variate],
        )
        further = [totals.mean] if request.mean else []
        if request.threshold is not None:
            further.append(chances)
        if request.with_actuals:
            later = 0.0 if kind == "sum" else np.nan
            further.append(np.r_[so_far, np.full(len(chances) - 1, later)])
        # What has been observed belongs to the baseline.
        parts = [
            with_observed(combine(effect[variate], kind, of_step), kind, of_step, 0.0, count)
            for effect in effects
        ]
        rows.append(_side_by_side(totals.median, totals.quantiles, further, parts))
    return np.array(rows)


def _side_by_side(
    median: np.ndarray, quantiles: np.ndarray, further: list[np.ndarray], effects: list[np.ndarray]
) -> np.ndarray:
    if effects:
        further = [*further, median - sum(effects), *effects]
    return np.concatenate([median[..., None], quantiles, *(column[..., None] for column in further)], -1)
