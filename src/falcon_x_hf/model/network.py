"""The Falcon-X network, from standardized values to normalized quantiles."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from .configuration import FalconXConfig
from .contrast_attention import ContrastVariateAttention
from .groups import Groups
from .head import QuantileHead
from .hints.anchors import Anchors
from .hints.leader import LeaderHints, leader_hints
from .hints.periods import find_periods
from .patching import align, flip_features, patch_rows, visible_patches
from .time_attention import ResPatchEmbed, TimeAttention
from .variate_attention import VariateAttention

# Patches in one chunk of rows at inference. On a CPU a chunk stays in cache; everywhere, the memory for
# Time Attention stays the same however wide an entity is.
CPU_CHUNK_PATCHES = 2048
ACCELERATOR_CHUNK_PATCHES = 65_536


class Encoded(NamedTuple):
    hidden: Tensor  # [copies, M, P, D]: the rows, then with flip averaging their sign-reversed copies
    anchors: Anchors | None  # of the rows themselves


class FalconXNetwork(nn.Module):
    def __init__(self, config: FalconXConfig) -> None:
        super().__init__()
        self.config = config
        self.embedding = ResPatchEmbed(config)
        self.time_attention = TimeAttention(config)
        self.variate_attention = (ContrastVariateAttention if config.fusion_size else VariateAttention)(
            config
        )
        self.head = QuantileHead(config)

    def _encode_rows(
        self,
        history: Tensor,
        future: Tensor,
        leader: LeaderHints | None,
        visible: Tensor | None,
        keep: int | None,
        flip: bool,
    ) -> Encoded:
        """Tokenization and Time Attention, which treat each row on its own."""
        config = self.config
        periods = find_periods(history) if config.seasonal_hints else None
        features, anchors = patch_rows(config, history.float(), future.float(), periods, leader)
        features = features.to(self.variate_attention.prototype_attention.positive_keys.dtype)
        if flip:
            features = torch.cat([features, flip_features(config, features)])
            visible = None if visible is None else visible.repeat(2, 1)
        hidden = self.time_attention(self.embedding(features), visible, keep)
        return Encoded(hidden.unflatten(0, (1 + flip, history.shape[0])), anchors)

    def _encode_in_chunks(
        self,
        history: Tensor,
        future: Tensor,
        leader: LeaderHints | None,
        visible: Tensor,
        keep: int | None,
        flip: bool,
    ) -> Encoded:
        if self.training or torch.compiler.is_exporting():
            return self._encode_rows(history, future, leader, visible, keep, flip)
        budget = CPU_CHUNK_PATCHES if history.device.type == "cpu" else ACCELERATOR_CHUNK_PATCHES
        size = math.ceil(len(history) / math.ceil(visible.numel() * (1 + flip) / budget))
        parts = []
        for start in range(0, len(history), size):
            rows = slice(start, start + size)
            own_leader = None if leader is None else LeaderHints(*(part[rows] for part in leader))
            mask = None if visible[rows].all() else visible[rows]
            parts.append(self._encode_rows(history[rows], future[rows], own_leader, mask, keep, flip))
        anchors = [part.anchors for part in parts if part.anchors is not None]
        joined = Anchors(*map(torch.cat, zip(*anchors, strict=True))) if anchors else None
        return Encoded(torch.cat([part.hidden for part in parts], 1), joined)

    def _encode(
        self,
        history: Tensor,
        future: Tensor,
        groups: Groups,
        horizons: Tensor | None,
        cross_learning: bool,
        flip: bool,
        future_only: bool,
    ) -> Encoded:
        """The fused hidden states H.

        The variate stage never mixes patch positions and the head reads future patches alone, so
        `future_only` changes no forecast.
        """
        history, future = align(self.config, history, future)
        num_future = future.shape[-1] // self.config.patch_length
        visible = visible_patches(self.config, history, future, horizons)
        leader = leader_hints(history, future, groups) if self.config.leader_hints else None
        temporal, anchors = self._encode_in_chunks(
            history, future, leader, visible, num_future if future_only else None, flip
        )

        copies, patches = temporal.shape[0], temporal.shape[2]
        active = visible[:, -patches:] & visible[:, :-num_future].any(-1, keepdim=True)
        # For the same reason the copies can pass side by side, as further patch positions.
        fused = self.variate_attention(
            torch.cat(temporal.unbind(), 1), groups, active.repeat(1, copies), cross_learning, history
        )
        return Encoded(fused.unflatten(1, (copies, patches)).transpose(0, 1), anchors)

    def embed(self, history: Tensor, future: Tensor, groups: Groups, cross_learning: bool) -> Tensor:
        return self._encode(
            history, future, groups, None, cross_learning, flip=False, future_only=False
        ).hidden[0]

    def forward(
        self,
        history: Tensor,
        future: Tensor,
        groups: Groups,
        horizons: Tensor | None,
        cross_learning: bool,
        flip: bool,
    ) -> Tensor:
        """Normalized quantiles [M, T, Q] from the standardized `history` [M, L] and known `future` [M, T].

        With `flip`, the result is averaged with that of the sign-reversed rows.
        """
        hidden, anchors = self._encode(
            history, future, groups, horizons, cross_learning, flip, future_only=True
        )
        quantiles = self.head(hidden[0], anchors)
        if flip:
            quantiles = (
                quantiles - self.head(hidden[1], None if anchors is None else anchors.flipped()).flip(-1)
            ) / 2
        return quantiles[:, : future.shape[1]]
