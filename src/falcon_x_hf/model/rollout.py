"""Horizons longer than one pass."""

from collections.abc import Callable

import torch
from torch import Tensor


def roll_out(
    one_pass: Callable[[Tensor, Tensor], Tensor], history: Tensor, future: Tensor, first: Tensor
) -> Tensor:
    """Extend `first` [M, S, Q], the quantiles of the first pass, over all of `future` [M, T].

    Each later pass continues the median. That path is smoother than data, so the model would be too
    sure of it. The bands are therefore held at least as wide as the first pass left them, and their
    variance keeps growing at the rate it had there: not at all for noise, linearly for a random walk.
    """
    size = first.shape[1]
    middle = first.shape[2] // 2
    quarter = max(size // 4, 1)
    offsets = first - first[..., middle, None]
    late = offsets[:, -quarter:].mean(1, keepdim=True)  # [M, 1, Q]
    earlier = offsets[:, -2 * quarter :][:, :quarter].mean(1, keepdim=True)
    ratio = earlier.abs().sum(-1, keepdim=True) / late.abs().sum(-1, keepdim=True)
    growth = (1 - ratio.nan_to_num(1.0).square()).clamp(0, 0.5) / quarter

    passes = [first]
    for start in range(size, future.shape[1], size):
        known = future[:, start - size : start]
        history = torch.cat([history, torch.where(known.isnan(), passes[-1][..., middle], known)], 1)
        quantiles = one_pass(history, future[:, start : start + size])
        median = quantiles[..., middle, None]
        elapsed = torch.arange(quantiles.shape[1], device=first.device)[:, None] + (
            start - size + quarter / 2
        )
        carried = late * (1 + growth * elapsed).sqrt()
        passes.append(median + carried.sign() * torch.maximum(carried.abs(), (quantiles - median).abs()))
    return torch.cat(passes, 1)
