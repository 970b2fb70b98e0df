"""Leader hints: the variate that best foretells each row, shifted into line. An extension to the paper.

Variate Attention mixes variates at one patch position, so it cannot compare two histories to learn
how far one runs ahead of the other. A cross-correlation can.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..groups import Groups, members
from ..scaling import asinh

WINDOW = 512  # latest steps that are correlated
MAX_CANDIDATES = 16  # per entity, which keeps the cost linear in its variates
# On a CPU, a chunk's spectra stay in the cache. On a GPU, each chunk costs launches.
_CPU_PAIRS_AT_ONCE = 512
_ACCELERATOR_PAIRS_AT_ONCE = 32_768


class LeaderHints(NamedTuple):
    """These hints show each row its leader, the variate that runs ahead of it."""

    values: Tensor  # [M, L + T], the leader's shifted values times the regression slope
    available: Tensor  # [M, L + T], 1 where they come from an observation
    strength: Tensor  # [M, 1], the absolute correlation; 0 for a row without a leader


def _unit_changes(history: Tensor) -> tuple[Tensor, Tensor]:
    """Return the latest step-to-step changes, centred, compressed and of unit norm, and their number."""
    recent = pad(history, (WINDOW + 1, 0), value=torch.nan)[:, -WINDOW - 1 :]
    change = recent[:, 1:] - recent[:, :-1]
    seen = ~change.isnan()
    count = seen.sum(-1, keepdim=True).clamp(min=1).to(history.dtype)
    change = change.nan_to_num(0.0)
    change = (change - change.sum(-1, keepdim=True) / count) * seen
    change = asinh(change / (2 * change.abs().sum(-1, keepdim=True) / count + 1e-5))
    return change / change.square().sum(-1, keepdim=True).sqrt().clamp(min=1.0), count


def _fft_size(max_lag: int) -> int:
    """Choose a round size at which no lag wraps around the window."""
    return (WINDOW + max_lag + 127) // 128 * 128


def _correlate(left: Tensor, right: Tensor, max_lag: int) -> Tensor:
    """Correlate left[t] with right[t - lag] for each lag, from spectra [..., frequencies, 2]."""
    product = torch.view_as_complex(left) * torch.view_as_complex(right).conj()
    return torch.fft.irfft(product, _fft_size(max_lag))[..., : max_lag + 1].abs()


def _correlate_pairs(spectra: Tensor, left: Tensor, right: Tensor, max_lag: int) -> Tensor:
    if torch.compiler.is_exporting():
        return _correlate(spectra[left], spectra[right], max_lag)
    size = _CPU_PAIRS_AT_ONCE if spectra.is_cpu else _ACCELERATOR_PAIRS_AT_ONCE
    chunks = zip(left.split(size), right.split(size), strict=True)
    return torch.cat([_correlate(spectra[rows], spectra[others], max_lag) for rows, others in chunks])


def _find_leaders(
    history: Tensor, known: Tensor, groups: Groups, max_lag: int
) -> tuple[Tensor, Tensor, Tensor]:
    """Find each row's leader, its lag and the strength of the link, all [M, 1]."""
    changes, count = _unit_changes(history)
    spectra = torch.view_as_real(torch.fft.rfft(changes, _fft_size(max_lag)))
    autocorrelation = _correlate(spectra, spectra, max_lag)
    # The choice among many variates rests on their content, so that their order changes nothing.
    partners, exists = members(groups, 2 * known + autocorrelation[:, 1], MAX_CANDIDATES)
    pairs = torch.arange(exists.numel(), device=history.device)
    # A GPU plans its FFT anew for each number of pairs, so there the absent ones are correlated too.
    if history.is_cpu and not torch.compiler.is_exporting():
        pairs = pairs[exists.flatten()]
    follower = pairs // MAX_CANDIDATES
    leader = partners.flatten()[pairs]
    linked = _correlate_pairs(spectra, follower, leader, max_lag)

    # A leader must tell more than the row's own past at that lag, and more than chance does. The same
    # step counts only for a leader whose future is known.
    unknown = (~known[leader, None]).to(linked.dtype)
    explained = autocorrelation[follower, 1:] + 0.5 * unknown * linked[:, :1] * autocorrelation[leader, 1:]
    gain = linked - torch.cat([2 * unknown, explained], 1)
    gain, lag = gain.max(-1)
    chance = 4.2 / torch.minimum(count[follower, 0], count[leader, 0]).add(12).sqrt()
    table = history.new_zeros(exists.numel(), 3)
    found = torch.stack([gain - chance, lag.to(gain.dtype), linked.gather(1, lag[:, None])[:, 0]], 1)
    table = table.index_copy(0, pairs, found).view(-1, MAX_CANDIDATES, 3) * exists[..., None]
    margin, slot = table[..., 0].max(-1, keepdim=True)
    strength = table[..., 2].gather(1, slot) * (margin > 0)
    return partners.gather(1, slot), table[..., 1].gather(1, slot).long(), strength


def leader_hints(history: Tensor, future: Tensor, groups: Groups, max_lag: int) -> LeaderHints:
    """Build hints for the standardized `history` [M, L] and `future` [M, T], which is NaN unless known."""
    length = history.shape[-1]
    series = torch.cat([history.float(), future.float()], 1)
    if not torch.compiler.is_exporting() and groups.size == series.shape[0]:
        nothing = torch.zeros_like(series)
        return LeaderHints(nothing, nothing.clone(), torch.zeros_like(series[:, :1]))
    known = (~future.isnan()).any(-1)
    leader, lag, strength = _find_leaders(history, known, groups, max_lag)

    strength = strength.float()
    steps = torch.arange(series.shape[-1], device=series.device)
    shifted = pad(series, (1, 0), value=torch.nan)[leader[:, 0]].gather(1, (steps + 1 - lag).clamp(min=0))
    available = ~shifted.isnan() & (strength > 0)

    both = torch.stack([series[:, :length], shifted[:, :length]])
    changes = pad(both[..., 1:] - both[..., :-1], (WINDOW, 0), value=torch.nan)[..., -WINDOW:]
    changes = changes.masked_fill(changes.isnan().any(0), 0.0)
    slope = (changes[0] * changes[1]).sum(-1, keepdim=True) / (
        changes[1].square().sum(-1, keepdim=True) + 1e-6
    )

    # Once the leader's observations run out, its last value is held.
    latest = (steps * available).amax(-1, keepdim=True)
    held = torch.where(steps > latest, shifted.gather(1, latest), shifted).nan_to_num(0.0)
    return LeaderHints(held * slope.clamp(-20, 20) * (strength > 0), available.float(), strength)
