"""Seasonal hints: what earlier cycles say about every past and future step. An extension to the paper."""

import torch
from torch import Tensor
from torch.nn.functional import pad

# For the main, the longer and the spare period: how many earlier cycles each hint averages.
CYCLES = ((1, 8, 32), (1, 4), (4,))
NUM_HINTS = sum(map(len, CYCLES))


def earlier_step(period: Tensor, length: int, total: int) -> Tensor:
    """Find the step one `period` [M, 1] before each of `total` steps. Future ones read the last cycle."""
    steps = torch.arange(total, device=period.device)
    past = steps[:length].expand(period.shape[0], -1)
    future = length + (steps[length:] - length) % period
    return torch.cat([past, future], 1) - period


def _read(sums: Tensor, steps: Tensor) -> Tensor:
    """Gather `steps` [M, S] from `sums` [M, 2, 1 + L], whose first column stands for all earlier time."""
    return sums.gather(2, (steps + 1).clamp(min=0)[:, None].expand(-1, 2, -1))


def cycle_means(
    values: Tensor, observed: Tensor, period: Tensor, total: int, counts: tuple[int, ...]
) -> list[Tensor]:
    """For each of `counts`, rising powers of two, compute the mean [M, total] of so many earlier cycles."""
    length = values.shape[-1]
    steps = torch.arange(-1, length, device=values.device)
    source = earlier_step(period, length, total)
    sums = pad(torch.stack([values, observed], 1), (1, 0))
    cycles = 1
    found = []
    for count in counts:
        while cycles < count:  # doubling sums 2^k cycles in k reads
            sums = sums + _read(sums, steps - cycles * period)
            cycles *= 2
        found.append(_read(sums, source))
    # A gap in the latest cycles falls back on the longer mean.
    mean = values.new_zeros(())
    means = []
    for read in reversed(found):
        mean = read[:, 0] / read[:, 1].clamp(min=1) + (1 - read[:, 1].clamp(max=1)) * mean
        means.append(mean)
    return means[::-1]


def seasonal_hints(values: Tensor, observed: Tensor, periods: Tensor, total: int) -> Tensor:
    """Average the observed values at the same phase of earlier cycles: [M, NUM_HINTS, total].

    `values` [M, L] is zero where `observed` is zero, and so is a hint with no observation behind it.
    """
    hints: list[Tensor] = []
    for slot, counts in enumerate(CYCLES):
        hints += cycle_means(values, observed, periods[:, slot, None], total, counts)
    return torch.stack(hints, 1)
