"""Estimates the effects that a table's series share, by a hierarchical (random-effects) model.

Each series' coefficients are a draw around the pool's mean. That mean and the variance between series are
fitted by empirical Bayes, from the normal equations of a sample.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .fit import Fit
from .ridge import Equations, empirical_bayes, evidence_update, posterior
from .smoothing import TINY
from .terms import ColumnKey

_DEPENDENCE = 0.8  # related series share their shocks: N of them count as N ** (1 - this) independent ones
_FIRST_BETWEEN_SHARE = 0.1  # the variance between series, as a share of the prior's, until it is estimated
_JITTER = 1e-9  # keeps a difference of precisions positive
_VARIANCE_ROWS = 12  # the most rows from which the variance between series is estimated
_VARIANCE_ROUNDS = 2  # the evidence updates of that variance
_UNRELATED_MARGIN = 2  # in standard errors: how clearly a row must fall short to be left out of its pool
_UNRELATED_SHARE = 0.4  # it falls short if it shows less than this share of the effect in a strong row
_STRONG_QUANTILE = 0.75  # the quantile of the rows that stands for a strong one

Pool = tuple[int, bool]  # which of a series' targets, and whether on the log scale: only like rows are pooled


class PooledEffects(NamedTuple):
    """The coefficients that a pool shares, relative to each series' level."""

    columns: dict[ColumnKey, int]  # each column's index in the two tensors
    mean: Tensor
    variance: Tensor  # between series, around that mean


class _RowEvidence(NamedTuple):
    """One row's regression in the pool's units, over the columns that its history has shown."""

    keys: list[ColumnKey]
    equations: Equations
    variances: Tensor  # its prior variances


def pool_units(fit: Fit) -> Tensor:
    """The factors [rows, columns] that turn a pool's coefficients into those of each row."""
    is_unitless = fit.design.by_column([term.is_unitless for term in fit.design.terms])
    return torch.from_numpy(fit.targets.level).where(~is_unitless, 1.0)


@torch.inference_mode()
def pooled_effects(fits: Iterable[tuple[Fit, Sequence[Pool]]]) -> dict[Pool, PooledEffects]:
    """Estimate the effects of each pool that has several rows, from fits and their rows' pools."""
    evidence: dict[Pool, list[_RowEvidence]] = defaultdict(list)
    for fit, pools in fits:
        keys = fit.design.keys()
        units = pool_units(fit)
        for row, pool in enumerate(pools):
            # Of a column that no history has shown, the table knows no more than a series does.
            seen = np.flatnonzero(~fit.equations.unseen[row].numpy())
            if not len(seen):
                continue
            unit = units[row, seen]
            gram = fit.equations.gram[row, seen][:, seen] * unit * unit[:, None]
            equations = Equations(gram, fit.equations.moments[row, seen] * unit)
            seen_keys = [keys[column] for column in seen]
            evidence[pool].append(_RowEvidence(seen_keys, equations, fit.variances[row, seen] / unit**2))
    return {pool: _fit_related(rows) for pool, rows in evidence.items() if len(rows) > 1}


def _fit_related(rows: Sequence[_RowEvidence]) -> PooledEffects:
    """Fit the pool, and then again without the rows that clearly show far less of its effects than most."""
    pooled = _fit_pool(rows)
    effects = [pooled.mean[[pooled.columns[key] for key in row.keys]] for row in rows]
    pairs = list(zip(rows, effects, strict=True))
    # Each row's regression on the pooled effect as a single column.
    precisions = np.array([effect @ row.equations.gram @ effect for row, effect in pairs]) + TINY
    slopes = np.array([effect @ row.equations.moments for row, effect in pairs]) / precisions
    margins = _UNRELATED_MARGIN / np.sqrt(precisions)
    strong_slope = np.quantile(slopes - margins, _STRONG_QUANTILE).clip(0)
    related = list(compress(rows, slopes + margins >= _UNRELATED_SHARE * strong_slope))
    return _fit_pool(related) if 1 < len(related) < len(rows) else pooled


def _fit_pool(rows: Sequence[_RowEvidence]) -> PooledEffects:
    keys = dict.fromkeys(key for row in rows for key in row.keys)
    columns = {key: index for index, key in enumerate(keys)}
    group_numbers: dict[Hashable, int] = {}
    groups = torch.tensor([group_numbers.setdefault(name, len(group_numbers)) for name, _ in columns])
    row_columns = [torch.tensor([columns[key] for key in row.keys]) for row in rows]

    counts = _column_sums([torch.ones_like(row.variances) for row in rows], row_columns, len(columns))
    deviations = _column_sums([row.variances.sqrt() for row in rows], row_columns, len(columns))
    variances = (deviations / counts).square()
    mean = empirical_bayes(_equations_of_mean(rows, row_columns, variances), variances, groups).mean

    stride = -(-len(rows) // _VARIANCE_ROWS)
    between = _variance_between(rows[::stride], row_columns[::stride], mean, variances, groups)
    return PooledEffects(columns, mean, between)


def _column_sums(values: list[Tensor], row_columns: list[Tensor], width: int) -> Tensor:
    """Sum each row's `values` into the pool's columns, which `row_columns` gives for each of them."""
    return torch.zeros(width).double().index_add_(0, torch.cat(row_columns), torch.cat(values))


def _equations_of_mean(
    rows: Sequence[_RowEvidence], row_columns: list[Tensor], variances: Tensor
) -> Equations:
    """The normal equations of the pool's mean, with each row's deviation from it integrated out.

    However exact a series is, it then counts as only one draw around the mean.
    """
    gram = torch.zeros(len(variances), len(variances)).double()
    moments = torch.zeros(len(variances)).double()
    design_effect = len(rows) ** _DEPENDENCE
    for row, columns in zip(rows, row_columns, strict=True):
        between = _FIRST_BETWEEN_SHARE * variances[columns]
        alone = posterior(row.equations, between / design_effect)
        root = alone.root / between
        gram[columns[:, None], columns] += torch.diag((1 + _JITTER) / between) - design_effect * root.T @ root
        moments[columns] += alone.mean / between
    return Equations(gram, moments)


def _variance_between(
    rows: Sequence[_RowEvidence], row_columns: list[Tensor], mean: Tensor, variances: Tensor, groups: Tensor
) -> Tensor:
    """The variance of the rows' coefficients around the pool's `mean`, updated from `variances`."""
    for _ in range(_VARIANCE_ROUNDS):
        deviations = [
            posterior(row.equations.around(mean[columns]), variances[columns])
            for row, columns in zip(rows, row_columns, strict=True)
        ]
        squares = _column_sums([deviation.mean.square() for deviation in deviations], row_columns, len(mean))
        determined = _column_sums([deviation.determined for deviation in deviations], row_columns, len(mean))
        variances = evidence_update(squares, determined, groups).where(determined > 0, variances)
    return variances
