"""Normalization (Eq. 2) and its inverse (Eq. 13), from each row's observed values, in float64.

The paper writes arcsin, which is undefined beyond one standard deviation, so asinh stands for it.
"""

from typing import NamedTuple

import torch
from torch import Tensor

# sinh(30) is 5e12 standard deviations: far past any forecast, and still finite in float32.
_LARGEST_NORMALIZED = 30.0


class Scale(NamedTuple):
    mean: Tensor  # [M, 1]; NaN for a row with no observation
    deviation: Tensor  # [M, 1]; exactly 0 for a constant row


def mark_missing(values: Tensor) -> Tensor:
    """Convert raw values to the widest float that the device has, and turn infinities into NaN."""
    values = values.to(torch.float32 if values.device.type == "mps" else torch.float64)
    return torch.where(values.abs() < torch.inf, values, torch.nan)


def fit_scale(history: Tensor) -> Scale:
    """Compute the mean and standard deviation of each row of `history` [M, L], skipping NaN."""
    missing = history.isnan()
    count = (~missing).sum(-1, keepdim=True)
    # Centring on an observed value makes a constant row exactly zero, at any level.
    top = history.masked_fill(missing, -torch.inf).amax(-1, keepdim=True)
    below = (history - top).masked_fill(missing, 0.0)
    # Dividing by the range first keeps the squares from overflowing or vanishing.
    span = -below.amin(-1, keepdim=True)
    unit = below / torch.where(span > 0, span, 1.0)
    centre = unit.sum(-1, keepdim=True) / count
    variance = (unit - centre).masked_fill(missing, 0.0).square().sum(-1, keepdim=True) / count.clamp(min=1)
    return Scale(top + centre * span, variance.sqrt() * span)


def standardize(values: Tensor, scale: Scale) -> Tensor:
    """Compute (X - mu) / sigma. A constant row becomes zeros, and NaN stays NaN."""
    standard = (values - scale.mean) / torch.where(scale.deviation > 0, scale.deviation, torch.inf)
    return standard.clamp(-1e12, 1e12)


def asinh(values: Tensor) -> Tensor:
    """Compute `torch.asinh` from operations that are vectorized on every CPU and in ONNX."""
    return values.sign() * torch.log(values.abs() + torch.sqrt(values * values + 1))


def unit_rows(values: Tensor) -> Tensor:
    """Centre each row and give it unit norm, so that products of rows are correlations. NaN becomes 0."""
    seen = ~values.isnan()
    values = values.nan_to_num(0.0)
    values = (values - values.sum(-1, keepdim=True) / seen.sum(-1, keepdim=True).clamp(min=1)) * seen
    return values / (values.square().sum(-1, keepdim=True) + 1e-4).sqrt()


def denormalize(normalized: Tensor, scale: Scale) -> Tensor:
    """Compute sigma * sinh(Y) + mu (Eq. 13) for `normalized` [M, T, Q]."""
    bounded = (
        normalized.to(scale.mean.device).to(scale.mean.dtype).clamp(-_LARGEST_NORMALIZED, _LARGEST_NORMALIZED)
    )
    growth = bounded.exp()
    return (growth - 1 / growth) * (scale.deviation[..., None] / 2) + scale.mean[..., None]


def floor_at_zero(quantiles: Tensor, history: Tensor) -> Tensor:
    """Clip `quantiles` [M, T, Q] at zero in the rows whose `history` [M, L] has no negative value."""
    signed = (history < 0).any(-1)[:, None, None]
    return torch.where(signed | ~(quantiles < 0), quantiles, 0.0)
