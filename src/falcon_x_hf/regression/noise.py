"""What a regression's noise is like: how large, how wild, and how much follows from the steps before."""

import numpy as np
import torch
from torch import Tensor

from .filtered import Filtered, innovations
from .ridge import Equations
from .smoothing import TINY

_HUBER = 3  # deviations, past which a step loses weight
_TAMED = 4  # mean sizes, at which a residual is cut off for the autoregression
_LEAST_NOISE = 1e-4  # of the series' deviation
_MOST_PERSISTENCE = 0.97


def centred(residuals: Tensor, observed: Tensor) -> Tensor:
    """`residuals` [..., L] less their median, and zero in the gaps."""
    seen = residuals.masked_fill(~observed, torch.nan).numpy()
    middle = np.maximum((~np.isnan(seen)).sum(-1, keepdims=True) - 1, 0) // 2
    # NumPy's vectorized sort is quicker than PyTorch's selection.
    return (residuals - torch.from_numpy(np.take_along_axis(np.sort(seen), middle, -1))) * observed


def mean_size(residuals: Tensor, observed: Tensor) -> Tensor:
    return (residuals.abs() * observed).sum(-1, keepdim=True) / observed.sum(-1, keepdim=True)


def _autoregression(residuals: Tensor, observed: Tensor, lags: list[int]) -> dict[int, Tensor]:
    """By lag, the coefficients [B, 1, 1] that foretell the centred `residuals` [B, L]."""
    bound = _TAMED * mean_size(residuals, observed)
    tamed, first = residuals.clamp(-bound, bound).double(), max(lags)
    earlier = torch.stack([tamed[:, first - lag : -lag] for lag in lags], 1)
    gram = earlier @ earlier.mT
    gram += torch.eye(len(lags)) * (2 * gram[:, :1, :1] / earlier.shape[-1] + TINY)
    coefficients = torch.linalg.solve(gram, earlier @ tamed[:, first:, None]).float()
    return dict(zip(lags, coefficients.split(1, 1), strict=True))


def _bound(errors: Tensor, observed: Tensor) -> Tensor:
    return _HUBER * ((np.pi / 2) ** 0.5 * mean_size(errors, observed) + _LEAST_NOISE)


def step_weights(errors: Tensor, observed: Tensor) -> Tensor:
    """The precision [B, L] of each step, given the `errors` that a fit leaves."""
    bound = _bound(errors, observed)
    weights = observed * bound / torch.maximum(errors.abs(), bound) * (_HUBER / bound) ** 2
    weights[:, 0] = 0  # nothing came before it to filter it by
    return weights


def _independence(errors: Tensor, observed: Tensor) -> Tensor:
    """[B, 1]: errors that come in runs count as the fewer independent ones that they amount to."""
    bound = _bound(errors, observed)
    tamed = errors.clamp(-bound, bound) * observed
    runs = (tamed[:, 1:] * tamed[:, :-1]).sum(1, keepdim=True) / (tamed.square().sum(1, keepdim=True) + TINY)
    runs = runs.clamp(0, _MOST_PERSISTENCE)
    return (1 - runs) / (1 + runs)


def noise_equations(filtered: Filtered, residuals: Tensor, observed: Tensor, lags: list[int]) -> Equations:
    """For noise like `residuals` [B, L].

    They are the mean over two readings of that noise: as an autoregression, and as plain errors in runs.
    """
    residuals = centred(residuals, observed)
    autoregression = _autoregression(residuals, observed, lags)
    whitened = filtered.whitened(autoregression), innovations(residuals[:, None], autoregression)[:, 0]
    readings = [
        Equations.of(columns.products(step_weights(errors, observed) * _independence(errors, observed) / 2))
        for columns, errors in (whitened, (filtered, residuals))
    ]
    return Equations(*map(torch.add, *readings))
