"""Tokenization: standardized rows become patches of value, time and mask channels, plus any hints."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from .configuration import FalconXConfig
from .hints.anchors import Anchors, build_anchors
from .hints.fine import NUM_CLOSE_UPS, NUM_FINE_HINTS, fine_hints
from .hints.leader import LeaderHints
from .hints.periods import Periods
from .hints.seasonal import NUM_HINTS, seasonal_hints
from .scaling import asinh


def signed_features(config: FalconXConfig) -> int:
    channels = 1 + NUM_HINTS * config.seasonal_hints + config.leader_hints + 2 * config.skip_path
    return (channels + (NUM_FINE_HINTS + NUM_CLOSE_UPS) * config.fine_hints) * config.patch_length


def patch_features(config: FalconXConfig) -> int:
    """The width of one patch's input."""
    channels = config.time_channel + config.mask_channel + config.leader_hints
    summaries = (NUM_HINTS + 6) * config.seasonal_hints + 2 * config.leader_hints + 3 * config.skip_path
    summaries += NUM_FINE_HINTS * config.fine_hints
    return signed_features(config) + channels * config.patch_length + summaries


def _log_size(size: Tensor) -> Tensor:
    """Errors span orders of magnitude, so the network reads their logarithm, brought near [-1, 1]."""
    return torch.log(size + 1e-3) / 3 + 0.5


def _patch_error(error: Tensor, weights: Tensor, patch_length: int) -> Tensor:
    """The log mean absolute `error` [M, K, L + T] per patch, as [M, K, P]; 0 where nothing is observed."""
    count = weights.unflatten(-1, (-1, patch_length)).sum(-1)[:, None]
    total = (error.abs() * weights[:, None]).unflatten(-1, (-1, patch_length)).sum(-1)
    return _log_size(total / count.clamp(min=1)) * (count > 0)


def _change(values: Tensor) -> Tensor:
    return values - pad(values, (1, 0))[:, :-1]


def patch_rows(
    config: FalconXConfig,
    history: Tensor,
    future: Tensor,
    periods: Periods | None,
    leader: LeaderHints | None,
) -> tuple[Tensor, Anchors | None]:
    """Concat(X, T, M) and the hints, for `history` [M, L] and `future` [M, T], cut into patches."""
    size, length, series = config.patch_length, history.shape[-1], torch.cat([history, future], 1)
    observed = (~series.isnan()).float()
    values = series.nan_to_num(0.0)
    paired = observed * pad(observed, (1, 0))[:, :-1]
    # Signed channels change sign with the series; the other channels and the summaries do not.
    signed, channels, anchors = [asinh(values)], [], None
    summaries: list[Tensor] = []
    if config.time_channel:
        steps = torch.arange(series.shape[-1], device=series.device) - length
        channels.append((steps / (config.context_length + config.max_prediction_length)).expand_as(values))
    if config.mask_channel:
        channels.append(observed)
    if periods is not None:
        seasonal = seasonal_hints(values[:, :length], observed[:, :length], periods.lengths, series.shape[-1])
        signed += asinh(seasonal).unbind(1)
        summaries += _patch_error(values[:, None] - seasonal, observed, size).unbind(1)
        summaries += torch.cat([periods.lengths.float().log() / 4, periods.strength / 2], 1).split(1, 1)
    if leader is not None:
        signed.append(asinh(leader.values))
        channels.append(leader.available)
        miss = _patch_error(_change(values - leader.values)[:, None], paired, size)[:, 0]
        summaries += [miss * (leader.strength > 0), 2 * leader.strength]
    if config.skip_path and periods is not None:
        anchors = build_anchors(
            values[:, :length], observed[:, :length], seasonal, periods.lengths[:, :1], leader
        )
        # Two close-up views, for a signal that is tiny beside the spread of the whole history.
        unit = 2 * anchors.step + 1e-3
        signed.append(asinh(_change(values) / unit) * paired)
        signed.append(asinh((values - anchors.last) / (2 * unit)) * observed / 2)
        summaries.append(_patch_error(_change(values)[:, None], paired, size)[:, 0])
        summaries += [_log_size(anchors.step), observed[:, :length].sum(-1, keepdim=True).log1p() / 4 - 1]
        if config.fine_hints:
            fine = fine_hints(values[:, :length], observed[:, :length], seasonal, periods.lengths)
            signed += [*asinh(fine.cycles).unbind(1), *fine.close_ups.unbind(1)]
            summaries += _patch_error(values[:, None] - fine.cycles, observed, size).unbind(1)
            anchors = anchors._replace(moves=torch.cat([anchors.moves, fine.moves], -1))
    patched = [channel.unflatten(-1, (-1, size)) for channel in signed + channels]
    patched += [summary.expand(patched[0].shape[:2])[..., None] for summary in summaries]
    return torch.cat(patched, -1), anchors


def align(config: FalconXConfig, history: Tensor, future: Tensor) -> tuple[Tensor, Tensor]:
    """Pad to whole patches with NaN, so that a patch boundary falls at the forecast start."""
    size = config.patch_length
    left, right = ((x.shape[-1] + size - 1) // size * size - x.shape[-1] for x in (history, future))
    return pad(history, (left, 0), value=torch.nan), pad(future, (0, right), value=torch.nan)


def visible_patches(
    config: FalconXConfig, history: Tensor, future: Tensor, horizons: Tensor | None
) -> Tensor:
    """[M, P], False for the patches masked as keys: with no observation, or past a row's horizon."""
    past = (~history.isnan()).unflatten(-1, (-1, config.patch_length)).any(-1)
    starts = torch.arange(0, future.shape[-1], config.patch_length, device=future.device).expand(
        future.shape[0], -1
    )
    return torch.cat([past, starts >= 0 if horizons is None else starts < horizons[:, None]], 1)


def flip_features(config: FalconXConfig, features: Tensor) -> Tensor:
    """The features that the sign-reversed series would have."""
    signed = torch.arange(features.shape[-1], device=features.device) < signed_features(config)
    return features * torch.where(signed, -1.0, 1.0).to(features.dtype)


def latest_steps(values: Tensor, count: int) -> Tensor:
    """The last `count` steps, padded with NaN. A traced slice would hold only for the example's length."""
    steps = values.shape[1] - count + torch.arange(count, device=values.device)
    return values.index_select(1, steps.clamp(min=0)).masked_fill(steps < 0, torch.nan)
