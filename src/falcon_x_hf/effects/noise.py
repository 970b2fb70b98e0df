"""What the regression treats as noise: the level, the cycle, and whatever follows from the steps before.

The network forecasts those. Both sides of the regression are filtered alike, which takes them out.
"""

import numpy as np
import torch
from torch import Tensor

from .regression import Equations
from .smoothing import TINY, latest_observed, running_mean
from .timeline import Timeline

_HUBER = 3  # deviations, past which a step loses weight
_TAMED = 4  # mean sizes, at which a residual is cut off for the autoregression
_LEAST_NOISE = 1e-4  # of the series' deviation
_MOST_PERSISTENCE = 0.97
_LEVEL_MEMORY = 1.5  # times the timeline's


def without_level_and_cycle(columns: np.ndarray, observed: np.ndarray, timeline: Timeline) -> Tensor:
    """Filter `columns` [B or 1, L, K]. They are held over the gaps in `observed` [B, L], as a target is."""
    if observed.all():
        observed = observed[:1]
    else:
        rows = np.arange(len(observed))[:, None] % len(columns)
        columns = columns[rows, latest_observed(observed)]
    changes = torch.from_numpy(columns - running_mean(columns, _LEVEL_MEMORY * timeline.memory))
    changes.mul_(changes.abs() > TINY)  # denormal numbers would slow every product down
    if timeline.cycle == 1:
        return changes
    phase, weights = (
        torch.from_numpy(timeline.phase[: timeline.length]),
        torch.from_numpy(observed)[..., None],
    )
    totals, counts = (
        x.new_zeros(len(x), timeline.cycle, x.shape[2]).index_add_(1, phase, x)
        for x in (changes * weights, weights.float())
    )
    return changes.sub_((totals / counts.clamp(min=1)).index_select(1, phase))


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


def _innovations(columns: Tensor, coefficients: dict[int, Tensor]) -> Tensor:
    """`columns` [B, L, K], less what the autoregression foretells."""
    result = columns.clone() if coefficients else columns
    for lag, coefficient in coefficients.items():
        result[:, lag:].addcmul_(columns[:, :-lag], coefficient, value=-1)
    return result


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


def weigh(columns: Tensor, weights: Tensor) -> Tensor:
    """`columns` [B, L, K], centred and scaled so that their plain products are the weighted ones."""
    means = (weights / weights.sum(1, keepdim=True))[:, None] @ columns
    return (columns - means).mul_(weights.sqrt()[..., None])


def noise_equations(filtered: Tensor, residuals: Tensor, observed: Tensor, lags: list[int]) -> Equations:
    """The equations of `filtered` [B, L, K + 1], for noise like `residuals` [B, L].

    They are the mean over two readings of that noise: as an autoregression, and as plain errors in runs.
    """
    residuals, readings = centred(residuals, observed), []
    for whitening in (_autoregression(residuals, observed, lags), {}):
        errors = _innovations(residuals[..., None], whitening)[..., 0]
        weights = step_weights(errors, observed) * _independence(errors, observed) / 2
        readings.append(Equations.of(weigh(_innovations(filtered, whitening), weights)))
    return Equations(*(part.double() for part in map(torch.add, *readings)))
