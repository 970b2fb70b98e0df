"""Tokenization: standardized rows become patches of value, time and mask channels, plus any hints.

Each group of channels declares its widths where it is built. Saved weights rely on the groups' order.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from .configuration import NetworkConfig
from .hints.anchors import Anchors, build_anchors
from .hints.fine import NUM_CLOSE_UPS, NUM_FINE_HINTS, FineHints, fine_hints
from .hints.leader import LeaderHints
from .hints.periods import NUM_PERIODS, Periods
from .hints.seasonal import NUM_HINTS, seasonal_hints
from .scaling import asinh


class Rows(NamedTuple):
    """The channels are built from these rows and their hints. A hint that is switched off is None."""

    config: NetworkConfig
    length: int  # L, the steps of history
    values: Tensor  # [M, L + T], zero where not observed
    observed: Tensor  # [M, L + T]
    paired: Tensor  # [M, L + T], 1 where the step before was observed too
    periods: Periods | None
    seasonal: Tensor | None
    leader: LeaderHints | None
    anchors: Anchors | None
    fine: FineHints | None


class Channels(NamedTuple):
    """A group's channels come in three kinds."""

    signed: Sequence[Tensor] = ()  # each [M, L + T], and changes sign with the series
    unsigned: Sequence[Tensor] = ()  # each [M, L + T]
    summaries: Sequence[Tensor] = ()  # each [M, P] or [M, 1]: one number for a patch


Builder = Callable[[Rows], Channels]


class ChannelGroup(NamedTuple):
    """A group has a builder, and says how many channels of each kind it builds."""

    build: Builder
    switch: str | None  # the configuration's field that turns it on
    signed: int
    unsigned: int
    summaries: int


CHANNEL_GROUPS: list[ChannelGroup] = []


def _channel_group(
    switch: str | None, signed: int = 0, unsigned: int = 0, summaries: int = 0
) -> Callable[[Builder], Builder]:
    def register(build: Builder) -> Builder:
        CHANNEL_GROUPS.append(ChannelGroup(build, switch, signed, unsigned, summaries))
        return build

    return register


def _groups_in_use(config: NetworkConfig) -> list[ChannelGroup]:
    return [group for group in CHANNEL_GROUPS if group.switch is None or getattr(config, group.switch)]


def signed_features(config: NetworkConfig) -> int:
    """Count a patch's leading features, which change sign with the series."""
    return sum(group.signed for group in _groups_in_use(config)) * config.patch_length


def patch_features(config: NetworkConfig) -> int:
    """Count all features of one patch."""
    return sum(
        (group.signed + group.unsigned) * config.patch_length + group.summaries
        for group in _groups_in_use(config)
    )


def _log_size(size: Tensor) -> Tensor:
    """Errors span orders of magnitude, so the network reads their logarithm, brought near [-1, 1]."""
    return torch.log(size + 1e-3) / 3 + 0.5


def _patch_error(error: Tensor, weights: Tensor, patch_length: int) -> Tensor:
    """Reduce `error` [M, K, L + T] to each patch's log mean size [M, K, P], or 0 if none is observed."""
    count = weights.unflatten(-1, (-1, patch_length)).sum(-1)[:, None]
    total = (error.abs() * weights[:, None]).unflatten(-1, (-1, patch_length)).sum(-1)
    return _log_size(total / count.clamp(min=1)) * (count > 0)


def _change(values: Tensor) -> Tensor:
    return values - pad(values, (1, 0))[:, :-1]


@_channel_group(None, signed=1)
def _value_channel(rows: Rows) -> Channels:
    return Channels(signed=[asinh(rows.values)])


@_channel_group("time_channel", unsigned=1)
def _time_channel(rows: Rows) -> Channels:
    """Number the steps (Eq. 3), over the longest lengths. The batch's would let padding change a forecast."""
    steps = torch.arange(rows.values.shape[-1], device=rows.values.device) - rows.length
    longest = rows.config.context_length + rows.config.max_prediction_length
    return Channels(unsigned=[(steps / longest).expand_as(rows.values)])


@_channel_group("mask_channel", unsigned=1)
def _mask_channel(rows: Rows) -> Channels:
    return Channels(unsigned=[rows.observed])


@_channel_group("seasonal_hints", signed=NUM_HINTS, summaries=NUM_HINTS + 2 * NUM_PERIODS)
def _seasonal_channels(rows: Rows) -> Channels:
    """Show the means of earlier cycles, their errors so far, and each period's length and strength."""
    assert rows.seasonal is not None and rows.periods is not None
    errors = _patch_error(rows.values[:, None] - rows.seasonal, rows.observed, rows.config.patch_length)
    periods = torch.cat([rows.periods.lengths.float().log() / 4, rows.periods.strength / 2], 1)
    summaries = [*errors.unbind(1), *periods.split(1, 1)]
    return Channels(signed=asinh(rows.seasonal).unbind(1), summaries=summaries)


@_channel_group("leader_hints", signed=1, unsigned=1, summaries=2)
def _leader_channels(rows: Rows) -> Channels:
    """Show the leading variate, where it was observed, its error so far, and the strength of the link."""
    leader = rows.leader
    assert leader is not None
    change = _change(rows.values - leader.values)
    error = _patch_error(change[:, None], rows.paired, rows.config.patch_length)[:, 0]
    summaries = [error * (leader.strength > 0), 2 * leader.strength]
    return Channels([asinh(leader.values)], [leader.available], summaries)


@_channel_group("skip_path", signed=2, summaries=3)
def _magnified_channels(rows: Rows) -> Channels:
    """Magnify the changes and the distance from the last value, which can be tiny beside the spread."""
    anchors = rows.anchors
    assert anchors is not None
    unit = 2 * anchors.step + 1e-3
    change = _change(rows.values)
    signed = [
        asinh(change / unit) * rows.paired,
        asinh((rows.values - anchors.last) / (2 * unit)) * rows.observed / 2,
    ]
    summaries = [
        _patch_error(change[:, None], rows.paired, rows.config.patch_length)[:, 0],
        _log_size(anchors.step),
        rows.observed[:, : rows.length].sum(-1, keepdim=True).log1p() / 4 - 1,
    ]
    return Channels(signed=signed, summaries=summaries)


@_channel_group("fine_hints", signed=NUM_FINE_HINTS + NUM_CLOSE_UPS, summaries=NUM_FINE_HINTS)
def _fine_channels(rows: Rows) -> Channels:
    """Show the medians of earlier cycles, how far the series strays from them, and their errors so far."""
    fine = rows.fine
    assert fine is not None
    errors = _patch_error(rows.values[:, None] - fine.cycles, rows.observed, rows.config.patch_length)
    signed = [*asinh(fine.cycles).unbind(1), *fine.close_ups.unbind(1)]
    return Channels(signed=signed, summaries=errors.unbind(1))


def _with_hints(
    config: NetworkConfig,
    history: Tensor,
    future: Tensor,
    periods: Periods | None,
    leader: LeaderHints | None,
) -> Rows:
    length = history.shape[-1]
    series = torch.cat([history, future], 1)
    observed = (~series.isnan()).float()
    values = series.nan_to_num(0.0)
    paired = observed * pad(observed, (1, 0))[:, :-1]
    seasonal = anchors = fine = None
    if periods is not None:
        past = values[:, :length]
        past_observed = observed[:, :length]
        seasonal = seasonal_hints(past, past_observed, periods.lengths, series.shape[-1])
        if config.skip_path:
            anchors = build_anchors(past, past_observed, seasonal, periods.lengths[:, :1], leader)
        if config.fine_hints and anchors is not None:
            fine = fine_hints(past, past_observed, seasonal, periods.lengths)
            anchors = anchors._replace(moves=torch.cat([anchors.moves, fine.moves], -1))
    return Rows(config, length, values, observed, paired, periods, seasonal, leader, anchors, fine)


def patch_rows(
    config: NetworkConfig,
    history: Tensor,
    future: Tensor,
    periods: Periods | None,
    leader: LeaderHints | None,
) -> tuple[Tensor, Anchors | None]:
    """Cut Concat(X, T, M) of Eq. 4 and the hints into patches, for `history` [M, L] and `future` [M, T]."""
    rows = _with_hints(config, history, future, periods, leader)
    groups = [group.build(rows) for group in _groups_in_use(config)]
    channels = [channel for group in groups for channel in group.signed]
    channels += [channel for group in groups for channel in group.unsigned]
    patched = [channel.unflatten(-1, (-1, config.patch_length)) for channel in channels]
    patched += [summary.expand(patched[0].shape[:2])[..., None] for g in groups for summary in g.summaries]
    return torch.cat(patched, -1), rows.anchors


def align(config: NetworkConfig, history: Tensor, future: Tensor) -> tuple[Tensor, Tensor]:
    """Pad to whole patches with NaN, so that a patch boundary falls at the forecast start."""
    size = config.patch_length
    left = (history.shape[-1] + size - 1) // size * size - history.shape[-1]
    right = (future.shape[-1] + size - 1) // size * size - future.shape[-1]
    return pad(history, (left, 0), value=torch.nan), pad(future, (0, right), value=torch.nan)


def visible_patches(
    config: NetworkConfig, history: Tensor, future: Tensor, horizons: Tensor | None
) -> Tensor:
    """Mark the patches [M, P] that may be read: those with an observation, or within a row's horizon."""
    past = (~history.isnan()).unflatten(-1, (-1, config.patch_length)).any(-1)
    starts = torch.arange(0, future.shape[-1], config.patch_length, device=future.device).expand(
        future.shape[0], -1
    )
    return torch.cat([past, starts >= 0 if horizons is None else starts < horizons[:, None]], 1)


def flip_features(config: NetworkConfig, features: Tensor) -> Tensor:
    """Return the features that the sign-reversed series would have."""
    signed = torch.arange(features.shape[-1], device=features.device) < signed_features(config)
    return features * torch.where(signed, -1.0, 1.0).to(features.dtype)


def latest_steps(values: Tensor, count: int) -> Tensor:
    """Take the last `count` steps, padded with NaN. A traced slice would fit only the example's length."""
    steps = values.shape[1] - count + torch.arange(count, device=values.device)
    return values.index_select(1, steps.clamp(min=0)).masked_fill(steps < 0, torch.nan)
