"""Make the means of a hierarchy add up. Each node keeps its own band, moved to its new mean."""

from __future__ import annotations

import importlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...tables.pandas_import import pd
from ...tables.spec import Names
from ..forecast import Forecasts
from .nodes import find_nodes


class Moments(NamedTuple):
    """What reconciling needs of some series' forecasts."""

    means: np.ndarray  # [series, variates, horizon]
    spreads: np.ndarray  # [series, variates]
    ranges: np.ndarray  # [series, variates, 2]: the lowest and the highest mean that is allowed
    is_new: np.ndarray  # [series]: without history

    @classmethod
    def of(cls, parts: Sequence[Forecasts]) -> Moments:
        return cls.join([cls._of(part) for part in parts])

    @classmethod
    def join(cls, parts: Sequence[Moments]) -> Moments:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def _of(cls, forecasts: Forecasts) -> Moments:
        native = forecasts.native
        spreads = np.sqrt(np.square(np.abs(native - native.mean(-1, keepdims=True)).mean(-1)).mean(-1))
        ranges = np.where(forecasts.non_negative[..., None], [0, np.inf], [-np.inf, np.inf])
        if forecasts.bounds is not None:
            ranges = ranges.clip(forecasts.bounds[..., :1], forecasts.bounds[..., 1:])
        return cls(forecasts.mean, spreads, ranges, forecasts.panel.lengths == 0)


def _least_squares(
    summing: Any, gaps: np.ndarray, node_spreads: np.ndarray, spreads: np.ndarray
) -> np.ndarray:
    """The moves [items, horizon] that best close the `gaps` [nodes, horizon] between nodes and items."""
    sparse, solvers = (importlib.import_module(name) for name in ("scipy.sparse", "scipy.sparse.linalg"))
    unit = max(spreads.max(), node_spreads.max()) or 1.0
    variances = np.square(spreads / unit) + 1e-18
    # A node's own band is set against that of its items' sum: either alone is too often too sure.
    node_variances = (node_spreads / unit + 1e-9) * np.sqrt(summing @ variances)
    system = sparse.diags_array(node_variances) + summing @ sparse.diags_array(variances) @ summing.T
    jacobi = sparse.diags_array(1 / system.diagonal())
    pulls = np.stack([solvers.cg(system, gap, rtol=1e-9, M=jacobi)[0] for gap in gaps.T / unit], 1)
    return unit * variances[:, None] * (summing.T @ pulls)


def reconcile(
    nodes: Moments, node_keys: pd.DataFrame, items: Moments, item_keys: pd.DataFrame, levels: Sequence[Names]
) -> tuple[Moments, Moments]:
    """The nodes and the items with means that add up, by weighted least squares."""
    found, summing = find_nodes(item_keys, levels)
    both = pd.concat([found, node_keys], ignore_index=True)
    rows = both.groupby(list(both), dropna=False, observed=True, sort=False).ngroup().to_numpy()[len(found) :]
    summing = summing.tocsr()
    summing.resize((len(both), summing.shape[1]))  # a node may have no item left
    summing, means = summing[rows], np.nan_to_num(items.means)
    old = summing.multiply(~items.is_new).tocsr()  # a node's history says nothing of its new items
    for variate in range(means.shape[1]):
        used = (old.sum(1) > 0) & np.isfinite(nodes.spreads[:, variate])
        if used.any():
            gaps = nodes.means[used, variate] - old[used] @ means[:, variate]
            spreads = np.nan_to_num(items.spreads[:, variate])
            means[:, variate] += _least_squares(old[used], gaps, nodes.spreads[used, variate], spreads)
    means = np.where(np.isnan(items.means), np.nan, means.clip(items.ranges[..., :1], items.ranges[..., 1:]))

    def summed(values: np.ndarray) -> np.ndarray:
        return (summing @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    above = nodes._replace(means=summed(np.nan_to_num(means)), ranges=summed(items.ranges))
    return above, items._replace(means=means)


def moved(parts: Sequence[Forecasts], old: Moments, new: Moments) -> Iterator[Forecasts]:
    """The forecasts with their `new` means. Amounts are scaled, so that zeros stay; all else is shifted."""
    scales = (new.ranges[..., :1] >= 0) & (old.means > 1e-9 * new.means) & (old.means > 0)
    factors = np.divide(new.means, old.means, out=np.ones_like(old.means), where=scales)
    shifts, end = np.where(scales, 0, new.means - old.means), 0
    for part in parts:
        own = slice(end, end := end + len(part))
        native = part.native * factors[own, ..., None] + shifts[own, ..., None]
        effects = part.effects and {name: effect * factors[own] for name, effect in part.effects.items()}
        yield replace(part, native=native, effects=effects, means=new.means[own], bounds=new.ranges[own])
