"""A rough first fit, which shows what the noise is like and which long cycles are real."""

from typing import NamedTuple

import torch
from torch import Tensor

from .filtered import Filtered
from .noise import centred, mean_size, step_weights
from .ridge import Equations, ridge
from .terms import Design

_FOLDS = 4
_LOOSENESS = (3.0, 0.2)  # factors on the prior variances, of which the held-out steps choose one
_LEAST_GAIN = 0.005
_HELD_OUT_SHARE = 0.7


class FirstFit(NamedTuple):
    coefficients: Tensor  # [B, K]
    residuals: Tensor  # [B, L]
    dropped: Tensor  # [B, K]: the columns of cycles that are not real


def _less_ramp(residuals: Tensor, observed: Tensor) -> Tensor:
    """A trend that bends leaves a ramp in `residuals` [B, N, L]. Fitting that does not make a cycle real."""
    ramp = centred(torch.linspace(-1, 1, observed.shape[1]).float().expand_as(observed), observed)[:, None]
    return residuals - ramp * (residuals * ramp).sum(-1, keepdim=True) / ramp.square().sum(-1, keepdim=True)


def first_fit(filtered: Filtered, observed: Tensor, design: Design) -> FirstFit:
    """A plain ridge.

    The residuals come mostly from blocks of time that were held out: those of a tight fit would still hold
    the effects, and those of a loose one would be too small.
    """
    rows, target, folds = len(observed), filtered.own[:, -1], filtered.split(_FOLDS)

    def held_out(coefficients: Tensor) -> Tensor:
        """[B, N, L], for `coefficients` [B, folds, N, K]."""
        return torch.cat(
            [fold.times(own) for fold, own in zip(folds, coefficients.unbind(1), strict=True)], -1
        )

    def error(residuals: Tensor) -> Tensor:
        return mean_size(centred(residuals, observed[:, None]), observed[:, None])[..., 0]

    weights = step_weights(centred(target, observed), observed).tensor_split(_FOLDS, -1)
    by_fold = torch.stack([fold.products(own) for fold, own in zip(folds, weights, strict=True)])
    # Summed anew for each fold: taking it from the total would leave only rounding of a column that it holds.
    others = Equations.of(((1 - torch.eye(_FOLDS).float()) @ by_fold.flatten(1)).view(-1, *by_fold.shape[2:]))
    variances = design.starting_variances() * torch.tensor(_LOOSENESS).float()[:, None]
    tried = ridge(others, variances).unflatten(1, (_FOLDS, rows)).permute(2, 1, 0, 3)
    left = target[:, None] - held_out(tried)
    every, best = torch.arange(rows), error(left).argmin(1)
    chosen, residuals = tried[every, :, best], left[every, best]

    # Over a few repeats, any wandering level looks like a long cycle. A real one also helps out of sample.
    names = dict.fromkeys(term.cycle for term in design.terms if term.cycle) or [""]
    cycles = design.by_column([[term.cycle == name for name in names] for term in design.terms])
    parts = held_out(chosen[:, :, None] * cycles.T)
    both = torch.cat([residuals[:, None], residuals[:, None] + parts], 1)
    misses, without = centred(_less_ramp(both, observed), observed[:, None]).abs().tensor_split([1], 1)
    gains = torch.stack([own.sum(-1) for own in (without - misses).tensor_split(_FOLDS, -1)], 1)
    chance = gains.std(1) * _FOLDS**0.5  # the standard error of their sum
    useless = gains.sum(1) <= torch.maximum(chance, _LEAST_GAIN * misses.sum(-1))
    residuals = residuals + (parts * useless[..., None]).sum(1)
    dropped = (cycles & useless[:, None]).any(-1)

    coefficients = chosen.mean(1) * ~dropped
    in_sample = target - filtered.times(coefficients[:, None])[:, 0]
    return FirstFit(coefficients, in_sample.lerp(residuals, _HELD_OUT_SHARE), dropped)
