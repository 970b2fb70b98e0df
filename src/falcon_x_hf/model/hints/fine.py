"""Finer hints: medians of earlier cycles, and how far the latest steps stray from them. An extension."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..scaling import asinh
from .anchors import weighted_mean
from .seasonal import cycle_means, earlier_step

NUM_FINE_HINTS = 3
NUM_CLOSE_UPS = 2
NUM_FINE_MOVES = NUM_FINE_HINTS + 11
_LONG_CYCLES = 16
_SCALE_STEPS = 512


class FineHints(NamedTuple):
    """The fine hints are further input channels, and further simple forecasts."""

    cycles: Tensor  # [M, NUM_FINE_HINTS, L + T]
    close_ups: Tensor  # [M, NUM_CLOSE_UPS, L + T], zero in the future
    moves: Tensor  # [M, T, NUM_FINE_MOVES], for the skip path


def _median_of_three(values: Tensor, observed: Tensor, period: Tensor, usual: Tensor) -> Tensor:
    """Take the median of the last three cycles, which one holiday does not move. `usual` fills gaps."""
    source = earlier_step(period, values.shape[-1], usual.shape[-1]) + 1
    values = pad(values, (1, 0))
    seen = pad(observed, (1, 0)) > 0
    steps = [(source - back * period).clamp(min=0) for back in range(3)]
    a, b, c = [torch.where(seen.gather(1, step), values.gather(1, step), usual) for step in steps]
    return torch.maximum(torch.minimum(a, b), torch.minimum(torch.maximum(a, b), c))


def fine_hints(values: Tensor, observed: Tensor, seasonal: Tensor, periods: Tensor) -> FineHints:
    """Build the hints for standardized `values` [M, L], zero unless `observed`, and their `seasonal` ones."""
    length = values.shape[-1]
    total = seasonal.shape[-1]
    main = periods[:, :1]
    longer = periods[:, 1:2]
    main_mean = seasonal[:, 1]
    longer_last = seasonal[:, 3]
    longer_mean = seasonal[:, 4]
    cycles = [
        _median_of_three(values, observed, main, main_mean),
        _median_of_three(values, observed, longer, longer_mean),
        *cycle_means(values, observed, longer, total, (_LONG_CYCLES,)),
    ]
    steps = torch.arange(length, device=values.device)
    latest = (steps * (observed > 0)).amax(-1, keepdim=True)
    age = latest - steps
    last = values.gather(1, latest)
    last_cycle = earlier_step(main, length, total)[:, length:].clamp(min=0)

    moves = [hint[:, length:] - last for hint in cycles]
    # With the day inside the week: what the last step, the last day and the same hour of it had to spare.
    for hint in (longer_last, cycles[1], cycles[2]):
        excess = (values - hint[:, :length]) * observed
        moves += [weighted_mean(excess, observed * (age < main)), excess.gather(1, last_cycle)]
    moves += [last - hint.gather(1, latest) for hint in cycles[1:]]
    # The head weighs these anew for each step, which makes any short autoregression.
    for back in (1, 2, 3):
        step = (latest - back).clamp(min=0)
        moves.append((last - values.gather(1, step)) * observed.gather(1, step) * (latest >= back))

    close_ups = []
    for hint in (main_mean, cycles[1]):
        excess = (values - hint[:, :length]) * observed
        size = weighted_mean(excess.abs(), observed * (age < _SCALE_STEPS))
        close_ups.append(pad(asinh(excess / (2 * size + 1e-3)), (0, total - length)))
    stacked = torch.stack([move.expand_as(last_cycle) for move in moves], -1)
    return FineHints(torch.stack(cycles, 1), torch.stack(close_ups, 1), stacked)
