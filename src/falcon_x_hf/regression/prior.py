"""What a table as a whole teaches each of its series."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .calendars.holiday_calendar import HolidayCalendar
from .covariates.terms import Spreads
from .fit import Fit
from .ridge import (
    VARIANCES,
    Equations,
    Posterior,
    around_table,
    by_evidence,
    likelier_variances,
    posterior,
)
from .smoothing import TINY
from .terms import Key, Term

FEWEST_POOLED = 3
_OVERLAP = 0.8  # related series share their shocks: N of them tell as much as N ** (1 - this) others would
_FIRST_SCATTER = 0.1  # of an effect's variance, until the shared effects are known
_ROUNDING = 1e-9  # keeps a difference of precisions positive
_SCATTER_ROWS, _SCATTER_ROUNDS = 12, 2
_PLAINLY, _FAR_LESS, _MOST = 2, 0.4, 0.75  # standard errors; a share; the quantile that it is a share of
_SHARED_DOUBT = 0.25  # of a shared effect, in a series that has never shown it

Pool = tuple[int, bool]  # which target, and whether on the log scale: only like is pooled with like


class Shared(NamedTuple):
    """The effects of a pool, by column, as shares of each series' level."""

    columns: dict[Key, int]
    mean: Tensor
    scatter: Tensor  # the variance of the series around it


@dataclass(frozen=True)
class TablePrior:
    """Small, whatever the size of the table. The empty one leaves each series to itself."""

    categories: dict[Any, list[str]] = field(default_factory=dict)  # the levels of each text covariate
    spreads: Spreads = field(default_factory=dict)  # of the covariates that have varied
    calendars: dict[tuple[str, ...] | None, HolidayCalendar] = field(
        default_factory=dict
    )  # by the codes given, if any
    effects: dict[Pool, Shared] = field(default_factory=dict)

    def knows(self, pool: Pool, term: Term) -> bool:
        return pool in self.effects and any(key in self.effects[pool].columns for key in term.keys)

    def solve(self, fit: Fit, pools: Sequence[Pool]) -> Posterior:
        """For a `fit` whose rows belong to these `pools`."""
        if not (pooled := torch.tensor([pool in self.effects for pool in pools])).any():
            return fit.alone()
        keys, units = [key for term in fit.design.terms for key in term.keys], _units(fit)
        shared, scatter = torch.zeros_like(fit.variances), fit.variances.clone()
        for pool in set(pools) & self.effects.keys():
            known, rows = self.effects[pool], torch.tensor([own == pool for own in pools])
            at = torch.tensor([known.columns.get(key, -1) for key in keys])
            taught = rows[:, None] & (at >= 0) & ~fit.dropped
            shared = shared.where(~taught, (known.mean[at] * units).float())
            scatter = scatter.where(~taught, (known.scatter[at] * units**2).float())
        scatter = (scatter + fit.equations.unseen * (_SHARED_DOUBT * shared) ** 2).clamp(min=VARIANCES[0])
        found = around_table(fit.equations, shared, scatter, fit.design.groups())
        if not pooled.all():
            for part, own in zip(found, fit.alone(), strict=True):
                part[~pooled] = own[~pooled]
        return found


def _units(fit: Fit) -> Tensor:
    """[B, K]: each row's own coefficient for a shared one of 1."""
    is_share = fit.design.by_column([term.is_share for term in fit.design.terms])
    return torch.from_numpy(fit.histories.level).where(~is_share, 1.0)


class _Evidence(NamedTuple):
    """Of one row, in the pool's units."""

    keys: list[Key]
    equations: Equations
    variances: Tensor


def _related(rows: Sequence[_Evidence], shared: Shared) -> list[_Evidence]:
    """The `rows` without those that plainly show far less of the `shared` effects than most do."""
    effects = [shared.mean[[shared.columns[key] for key in row.keys]] for row in rows]
    pairs = list(zip(rows, effects, strict=True))
    precision = np.array([effect @ row.equations.gram @ effect for row, effect in pairs]) + TINY
    amounts = np.array([effect @ row.equations.moments for row, effect in pairs]) / precision
    margin = _PLAINLY / np.sqrt(precision)
    kept = amounts + margin >= _FAR_LESS * np.quantile(amounts - margin, _MOST).clip(0)
    return [row for row, is_kept in zip(rows, kept, strict=True) if is_kept]


def _pool(rows: Sequence[_Evidence]) -> Shared:
    related = _related(rows, shared := _shared(rows))
    return _shared(related) if 1 < len(related) < len(rows) else shared


def _shared(rows: Sequence[_Evidence]) -> Shared:
    columns = {key: at for at, key in enumerate(dict.fromkeys(key for row in rows for key in row.keys))}
    names: dict[Hashable, int] = {}
    groups = torch.tensor([names.setdefault(name, len(names)) for name, _ in columns])
    places = [torch.tensor([columns[key] for key in row.keys]) for row in rows]

    def summed(parts: Iterable[Tensor], every: int = 1) -> Tensor:
        return (
            torch.zeros(len(columns))
            .double()
            .index_add_(0, torch.cat(places[::every]), torch.cat(list(parts)))
        )

    counts = summed(torch.ones_like(row.variances) for row in rows)
    variances = (summed(row.variances.sqrt() for row in rows) / counts).square()
    gram, moments = torch.zeros(len(columns), len(columns)).double(), torch.zeros(len(columns)).double()
    for at, (_, own, _) in zip(places, rows, strict=True):
        # However exact a series is, it is only one draw around the shared effects.
        spread, overlap = _FIRST_SCATTER * variances[at], len(rows) ** _OVERLAP
        alone = posterior(own, spread / overlap)
        root = alone.root / spread
        gram[at[:, None], at] += torch.diag((1 + _ROUNDING) / spread) - overlap * root.T @ root
        moments[at] += alone.mean / spread
    mean = by_evidence(Equations(gram, moments), variances, groups).mean

    every, scatter = -(-len(rows) // _SCATTER_ROWS), variances
    for _ in range(_SCATTER_ROUNDS):
        pairs = zip(rows[::every], places[::every], strict=True)
        found = [posterior(row.equations.around(mean[at]), scatter[at]) for row, at in pairs]
        squares, used = (
            summed((own.mean.square() for own in found), every),
            summed((own.used for own in found), every),
        )
        scatter = likelier_variances(squares, used, groups).where(used > 0, scatter)
    return Shared(columns, mean, scatter)


@torch.inference_mode()
def shared_effects(fits: Iterable[tuple[Fit, Sequence[Pool]]]) -> dict[Pool, Shared]:
    """From the fits of a sample of the table, and the pool of each of their rows."""
    evidence: dict[Pool, list[_Evidence]] = defaultdict(list)
    for fit, pools in fits:
        keys, units = [key for term in fit.design.terms for key in term.keys], _units(fit)
        for row, pool in enumerate(pools):
            # Of a column that no history has shown, the table knows no more than a series does.
            if len(seen := np.flatnonzero(~fit.equations.unseen[row].numpy())):
                unit, gram, moments = units[row, seen], *(part[row, seen] for part in fit.equations)
                equations = Equations(gram[:, seen] * unit * unit[:, None], moments * unit)
                evidence[pool].append(
                    _Evidence([keys[at] for at in seen], equations, fit.variances[row, seen] / unit**2)
                )
    return {pool: _pool(rows) for pool, rows in evidence.items() if len(rows) > 1}
