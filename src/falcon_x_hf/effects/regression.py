"""Ridge regressions in batches, with a prior variance for each group of columns, set by the evidence."""

from typing import NamedTuple

import torch
from torch import Tensor

_VARIANCES = (1e-10, 25.0)
_ROUNDS = 3
_JITTER = 1e-4  # covers the rounding of a Gram matrix that was summed in float32


class Equations(NamedTuple):
    """Normal equations, scaled so that the noise has unit variance."""

    gram: Tensor  # [..., K, K]
    moments: Tensor  # [..., K]

    @classmethod
    def of(cls, weighted: Tensor) -> "Equations":
        """From `weighted` [..., L, K + 1], whose last column is the target."""
        products = weighted.mT @ weighted
        products.diagonal(dim1=-2, dim2=-1).mul_(1 + _JITTER)
        return cls(products[..., :-1, :-1], products[..., :-1, -1])

    def without(self, dropped: Tensor) -> "Equations":
        """As if the `dropped` [..., K] columns were zero."""
        kept = (~dropped).to(self.gram.dtype)
        return Equations((self.gram * kept[..., None]).mul_(kept[..., None, :]), self.moments * kept)

    def around(self, coefficients: Tensor) -> "Equations":
        """The equations for what `coefficients` leave to explain."""
        return self._replace(moments=self.moments - (self.gram @ coefficients[..., None])[..., 0])


class Posterior(NamedTuple):
    mean: Tensor  # [..., K]
    root: Tensor  # [..., K, K]: its product with itself, transposed first, is the covariance
    used: Tensor  # [..., K]: how far the data, and not the prior, decide each coefficient


def _precision(gram: Tensor, variances: Tensor) -> Tensor:
    precision = gram.clone()
    precision.diagonal(dim1=-2, dim2=-1).add_((1 / variances).to(gram.dtype))
    return precision.mT  # the same matrix, in the order that LAPACK reads


def ridge(equations: Equations, variances: Tensor) -> Tensor:
    """The coefficients [..., K] under prior `variances` [..., K]."""
    return torch.linalg.solve(_precision(equations.gram, variances), equations.moments[..., None])[..., 0]


def _posterior(equations: Equations, variances: Tensor) -> Posterior:
    factor = torch.linalg.cholesky(_precision(equations.gram, variances))
    root = torch.linalg.solve_triangular(factor, torch.eye(factor.shape[-1], dtype=factor.dtype), upper=False)
    mean = (equations.moments[..., None, :] @ root.mT @ root)[..., 0, :]
    return Posterior(mean, root, 1 - root.square().sum(-2) / variances)


def _group_sums(values: Tensor, groups: Tensor) -> Tensor:
    """For each column, the sum of `values` [..., K] over its group."""
    return torch.zeros_like(values).index_add_(-1, groups, values)[..., groups]


def _updated(squares: Tensor, used: Tensor, groups: Tensor) -> Tensor:
    """MacKay's step towards the variances under which the data are likeliest."""
    return (_group_sums(squares, groups) / _group_sums(used, groups).clamp(min=1e-7)).clamp(*_VARIANCES)


def group_variances(coefficients: Tensor, groups: Tensor) -> Tensor:
    """For each column, the mean square of the `coefficients` [..., K] of its group."""
    return _updated(coefficients.square(), torch.ones_like(coefficients), groups)


def by_evidence(equations: Equations, variances: Tensor, groups: Tensor) -> Posterior:
    """The posterior once `variances` [..., K] have moved to fit the evidence. A useless group dies away."""
    for _ in range(_ROUNDS):
        found = _posterior(equations, variances)
        variances = _updated(found.mean.square(), found.used, groups)
    return _posterior(equations, variances)


def pooled(equations: Equations, variances: Tensor, groups: Tensor) -> Posterior:
    """For rows [B, ...] of related series, whose coefficients scatter around shared ones."""
    rows = len(variances)
    # Related series share their shocks, so together they tell little more than one does.
    together = Equations(*(part.sum(0) * rows**-0.8 for part in equations))
    variances = variances.mean(0)
    shared = by_evidence(together, variances, groups).mean
    rest = equations.around(shared)
    sample = Equations(*(part[:: max(1, rows // 12)] for part in rest))
    for _ in range(_ROUNDS):
        found = _posterior(sample, variances)
        variances = _updated(found.mean.square().mean(0), found.used.mean(0), groups)
    # A row that plainly differs from the others gets more room.
    own = _posterior(rest, variances)
    own = _posterior(rest, (variances + _updated(own.mean.square(), own.used, groups)) / 2)
    return own._replace(mean=own.mean + shared)
