"""Find each row's periods, as dips in the variogram of its detrended history."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..kernels import constant
from ..scaling import asinh

# Cycles of clocks and calendars at common sampling steps. They win near-ties, because in noise a lag
# that is one step off scores almost as well, and that error grows with every cycle forecast.
CALENDAR_PERIODS = (4, 5, 7, 12, 24, 48, 52, 60, 96, 144, 168, 288, 336, 360, 364, 672, 1008, 1440, 2016)
NUM_PERIODS = 3


class Periods(NamedTuple):
    """Each row has NUM_PERIODS periods, and a strength for each."""

    lengths: Tensor  # [M, 3]: the main period, a longer one and a spare; 1 for a history too short
    strength: Tensor  # [M, 3]


def fft_size(length: int) -> int:
    """Find the smallest 2^k or 3 * 2^k that holds `length` values."""
    power = 1 << (length - 1).bit_length()
    return power * 3 // 4 if power * 3 // 4 >= length else power


def _detrend(values: Tensor, observed: Tensor) -> Tensor:
    count = observed.sum(-1, keepdim=True).clamp(min=1)
    steps = torch.arange(-values.shape[-1], 0, device=values.device, dtype=values.dtype)
    time = (steps - (steps * observed).sum(-1, keepdim=True) / count) * observed
    centred = (values - values.sum(-1, keepdim=True) / count) * observed
    slope = (time * centred).sum(-1, keepdim=True) / time.square().sum(-1, keepdim=True).clamp(min=1e-6)
    residual = centred - slope * time
    return residual / (residual.square().sum(-1, keepdim=True) / count).sqrt().clamp(min=1e-4)


def _variogram(values: Tensor, observed: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Compute the mean squared difference at each lag, and the number of pairs behind it: both [M, L].

    This is the autocorrelation's mirror image, but exactly zero at a clean period, whatever the gaps.
    """
    spectra = torch.view_as_real(torch.fft.rfft(torch.stack([values, values.square(), observed]), size))
    real = spectra[..., 0]
    imaginary = spectra[..., 1]
    power = real[::2].square() + imaginary[::2].square()
    cross = real[1] * real[2] + imaginary[1] * imaginary[2]
    spectrum = torch.stack([2 * (cross - power[0]), power[1]])
    lagged = torch.fft.irfft(torch.complex(spectrum, torch.zeros_like(spectrum)), size)
    lagged = lagged[..., : values.shape[-1]]
    pairs = lagged[1].round()
    return lagged[0].clamp(min=0) / pairs.clamp(min=1), pairs


def _contrast(variogram: Tensor, pairs: Tensor) -> Tensor:
    """Measure how far the log variogram dips at each lag below its mean over the cycle around that lag.

    Trends and random walks have a smooth variogram, so they score about zero.
    """
    lags = torch.arange(variogram.shape[-1], device=variogram.device)
    usable = ((pairs >= (0.15 * pairs[:, :1] + 0.01).clamp(min=1.5)) & (lags > 0)).to(variogram.dtype)
    logarithm = torch.log(variogram + 1e-3)
    totals = torch.stack([logarithm * usable, usable]).cumsum(-1)
    upper = (lags + lags // 2).clamp(max=lags[-1])
    lower = ((lags + 1) // 2 - 1).clamp(min=0)
    window = totals.gather(-1, upper.expand_as(totals)) - totals.gather(-1, lower.expand_as(totals))
    return window[0] / window[1].clamp(min=1) - logarithm


def _best(score: Tensor, allowed: Tensor, fallback: Tensor) -> Tensor:
    top, lag = score.masked_fill(~allowed, -torch.inf).max(-1, keepdim=True)
    return torch.where(top > -torch.inf, lag, fallback)


def find_periods(history: Tensor) -> Periods:
    """Find the periods of the standardized `history` [M, L], in its own precision."""
    values = asinh(history.nan_to_num(0.0))
    observed = (~history.isnan()).to(history.dtype)
    size = 2 * values.shape[-1] if torch.compiler.is_exporting() else fft_size(2 * values.shape[-1])
    variogram, pairs = _variogram(_detrend(values, observed), observed, size)
    contrast = _contrast(variogram, pairs)

    lags = torch.arange(values.shape[-1], device=values.device)
    count = pairs[:, :1].clamp(min=1)
    calendar = (lags[:, None] == constant(CALENDAR_PERIODS, lags.device)).any(-1)
    dips = contrast > 1e-9  # not 0, or float64 rounding would choose the period of a constant row
    favoured = contrast + calendar * (0.2 * contrast.clamp(0, 1) + dips * 0.02)
    # A lag seen for few cycles dips by chance, and each multiple of a period dips as the period does.
    share = lags / count
    score = favoured / (1 + 2 * share.sqrt()) - 0.15 * share.sqrt() - 0.3 * share.square()
    # A period must have been seen nearly twice; a short one of the calendar, one and a half times.
    needed = torch.where(calendar & (lags <= 52), count / 3, 0.4617 * count)
    candidate = (lags > 1) & (pairs >= (needed + 0.1).clamp(min=3.5))

    best = _best(score, candidate, torch.ones_like(count, dtype=torch.long))
    shorter = _best(score, candidate & (3 * lags <= 2 * best), torch.ones_like(best))
    repeats = (
        favoured / (1 + 0.5 * share.sqrt())
        - 0.1 * share.sqrt()
        - 0.3 * share.square()
        + 0.08 * (lags % best == 0)
    )
    longer = _best(repeats, candidate & (2 * lags >= 3 * best), best)
    # A strong cycle inside the best one, such as the day in a week, has more repeats to average.
    inner = contrast.gather(1, shorter) * (shorter > 1)
    nested = inner > 0.3 * contrast.gather(1, best).clamp(min=0.1)
    # Failing a real shorter cycle, the spare is seven main ones: a week, if those are days.
    spare = torch.where(inner > 0.03, shorter, torch.where(longer == 7 * best, 2 * best, 7 * best))
    periods = torch.where(nested, torch.cat([shorter, best, longer], 1), torch.cat([best, longer, spare], 1))
    measured = periods.clamp(max=lags[-1])
    strength = (
        contrast.gather(1, measured).clamp(-1, 4) * candidate.gather(1, measured) * (periods == measured)
    )
    return Periods(periods, strength.float())
