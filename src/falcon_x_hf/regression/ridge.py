"""Ridge regressions in batches, with a prior variance for each group of columns, set by the evidence."""

from typing import NamedTuple

import torch
from torch import Tensor

VARIANCES = (1e-10, 25.0)  # the least and the most
_UNSEEN = 1e-7  # of information about a coefficient
_ROUNDS = 3
_JITTER = 1e-4  # covers the rounding of a Gram matrix that was summed in float32
_SMALL, _AT_ONCE = 48, 32  # columns that are left to LAPACK, and that one step of a solve eliminates
_CACHED_ENTRIES = 1 << 20  # of the matrices that are solved at once
_TABLE_WEIGHT = 2.0  # of a table's variance against a series' own, in coefficients that the data decide


class Equations(NamedTuple):
    """Normal equations, scaled so that the noise has unit variance."""

    gram: Tensor  # [..., K, K]
    moments: Tensor  # [..., K]

    @classmethod
    def of(cls, products: Tensor) -> "Equations":
        """From the `products` of a constant, the columns and the target. The constant is solved for."""
        products.diagonal(dim1=-2, dim2=-1)[..., 1:].mul_(1 + _JITTER)
        sums = products[..., :1, 1:] / products[..., :1, :1].clamp(min=_UNSEEN).sqrt()
        products = products[..., 1:, 1:].addcmul_(sums.mT, sums, value=-1)
        return cls(products[..., :-1, :-1], products[..., :-1, -1])

    def without(self, dropped: Tensor) -> "Equations":
        """As if the `dropped` [..., K] columns were zero."""
        if not dropped.any():
            return self
        kept = (~dropped).to(self.gram.dtype)
        return Equations((self.gram * kept[..., None]).mul_(kept[..., None, :]), self.moments * kept)

    @property
    def unseen(self) -> Tensor:
        """[..., K]: the columns of which the history says nothing."""
        return self.gram.diagonal(dim1=-2, dim2=-1) < _UNSEEN

    def around(self, coefficients: Tensor) -> "Equations":
        """The equations for what `coefficients` leave to explain."""
        return self._replace(moments=self.moments - (self.gram @ coefficients[..., None])[..., 0])


class Posterior(NamedTuple):
    mean: Tensor  # [..., K]
    root: Tensor  # [..., K, K]: its product with itself, transposed first, is the covariance
    used: Tensor  # [..., K]: how far the data, and not the prior, decide each coefficient


def _precision(gram: Tensor, variances: Tensor) -> Tensor:
    precision = gram.clone()
    precision.diagonal(dim1=-2, dim2=-1).add_(1 / variances)
    return precision


def _eliminate(precision: Tensor, count: int) -> tuple[Tensor, Tensor, Tensor]:
    """The root of the first `count` columns, their link to the others, and what precision those have left.

    Threads share out a batch of products, but not one of LAPACK's Cholesky factors. They do share its LU,
    which can hang in MKL once `torch.set_num_threads` has been called.
    """
    root = _root(precision[..., :count, :count])
    link = root @ precision[..., :count, count:]
    return root, link, (link.mT @ link).neg_().add_(precision[..., count:, count:])


def _root(precision: Tensor) -> Tensor:
    """The inverse of Cholesky's factor."""
    if (size := precision.shape[-1]) <= _SMALL:
        factor = torch.linalg.cholesky(precision)
        return torch.linalg.solve_triangular(factor, torch.eye(size, dtype=factor.dtype), upper=False)
    first, link, rest = _eliminate(precision, half := size // 2)
    root, second = precision.new_zeros(precision.shape), _root(rest)
    root[..., :half, :half], root[..., half:, half:] = first, second
    root[..., half:, :half] = (second @ (link.mT @ first)).neg_()
    return root


def _solve(precision: Tensor, moments: Tensor) -> Tensor:
    """For `moments` [..., 1, K], as a row too."""
    if precision.shape[-1] <= _SMALL:
        return torch.cholesky_solve(moments.mT, torch.linalg.cholesky(precision)).mT
    root, link, rest = _eliminate(precision, _AT_ONCE)
    first = moments[..., :_AT_ONCE] @ root.mT
    second = _solve(rest, moments[..., _AT_ONCE:] - first @ link)
    return torch.cat([(first - second @ link.mT) @ root, second], -1)


def ridge(equations: Equations, variances: Tensor) -> Tensor:
    """[N, B, K]: the coefficients of B `equations` under each of N prior `variances` [N, K]."""
    size, found = max(_CACHED_ENTRIES // variances.numel() // variances.shape[1], 1), []
    for gram, moments in zip(*(part.split(size) for part in equations), strict=True):
        precision = _precision(gram.expand(len(variances), -1, -1, -1), variances[:, None])
        found.append(_solve(precision, moments[:, None])[:, :, 0])
    return torch.cat(found, 1)


def posterior(equations: Equations, variances: Tensor) -> Posterior:
    root = _root(_precision(equations.gram, variances))
    mean = (equations.moments[..., None, :] @ root.mT @ root)[..., 0, :]
    return Posterior(mean, root, 1 - root.square().sum(-2) / variances)


def _group_sums(values: Tensor, groups: Tensor) -> Tensor:
    """For each column, the sum of `values` [..., K] over its group."""
    return torch.zeros_like(values).index_add_(-1, groups, values)[..., groups]


def likelier_variances(squares: Tensor, used: Tensor, groups: Tensor) -> Tensor:
    """MacKay's step towards the variances under which the data are likeliest."""
    return (_group_sums(squares, groups) / _group_sums(used, groups).clamp(min=_UNSEEN)).clamp(*VARIANCES)


def group_variances(coefficients: Tensor, groups: Tensor) -> Tensor:
    """For each column, the mean square of the `coefficients` [..., K] of its group."""
    return likelier_variances(coefficients.square(), torch.ones_like(coefficients), groups)


def by_evidence(equations: Equations, variances: Tensor, groups: Tensor) -> Posterior:
    """The posterior once `variances` [..., K] have moved to fit the evidence.

    A useless group dies away, and one of which the history says nothing keeps its doubt.
    """
    unseen = _group_sums(~equations.unseen * 1.0, groups) == 0
    for _ in range(_ROUNDS):
        found = posterior(equations, variances)
        variances = variances.where(unseen, likelier_variances(found.mean.square(), found.used, groups))
    return posterior(equations, variances)


def around_table(equations: Equations, shared: Tensor, scatter: Tensor, groups: Tensor) -> Posterior:
    """For coefficients that `scatter` around a table's `shared` ones, both [B, K].

    A row may show more or less of a shared effect, down to none, and scatter more or less than the others.
    """
    centre, variances = shared, scatter
    for _ in range(_ROUNDS):
        found = posterior(equations.around(centre), variances)
        used = _group_sums(found.used, groups)
        own = likelier_variances(found.mean.square(), found.used, groups)
        along, size = (_group_sums(x * shared, groups) for x in (found.mean + centre, shared))
        centre = shared * ((along + variances) / (size + variances)).clamp(min=0)
        variances = scatter * (own / scatter) ** (used / (used + _TABLE_WEIGHT)).where(
            own < scatter, used.clamp(0, 1)
        )
    found = posterior(equations.around(centre), variances)
    return found._replace(mean=found.mean + centre)
