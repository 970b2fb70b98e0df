"""ResPatchEmbed and Time Attention: each variate is encoded on its own, along time."""

import torch
from torch import Tensor, nn

from .configuration import NetworkConfig
from .hints.attention_groups import GroupIndex
from .layers import EncoderLayer, FeedForward, Projection, closing_norm
from .output import Trace
from .patching import patch_features
from .row_attention import RowAttention


class ResPatchEmbed(nn.Module):
    """The embedding adds a linear and a non-linear projection of each patch (Eq. 4)."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        features = patch_features(config)
        width = config.hidden_size
        self.linear = Projection(features, width, bias=True)
        self.non_linear = FeedForward(features, 2 * width, width, "gelu")

    def forward(self, features: Tensor) -> Tensor:
        return self.linear(features) + self.non_linear(features)


class TimeAttention(nn.Module):
    """Time Attention lets each row's patches read each other (Eq. 5).

    It adds rotary positions, since a small model barely learns order from the time channel alone.
    """

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        self.config = config
        self.layers = nn.ModuleList(EncoderLayer(config) for _ in range(config.num_time_layers))
        self.row_attention = nn.ModuleDict(
            {str(layer): RowAttention(config) for layer in config.row_attention_after}
        )
        self.norm = closing_norm(config)

    def rotation(self, patches: int, device: torch.device) -> Tensor:
        """Compute the rotary cosines and signed sines [2, P, H, d]. A buffer would be rounded in bf16."""
        heads = self.config.num_attention_heads
        half = self.config.hidden_size // heads // 2
        frequencies = self.config.rope_theta ** -(torch.arange(half, device=device) / half)
        # Counted from the end, so that left padding moves nothing.
        angles = torch.arange(-patches, 0, device=device)[:, None, None] * frequencies
        cos = angles.cos()
        sin = angles.sin()
        # Repeated for each head, so that applying them is one long loop instead of many short ones.
        return torch.stack([torch.cat([cos, cos], -1), torch.cat([-sin, sin], -1)]).repeat(1, 1, heads, 1)

    def _readable(self, hidden: Tensor, visible: Tensor | None, futures: int) -> Tensor | None:
        """Mark the keys that each patch reads. With `causal_future`, none reads a later future patch."""
        keys = None if visible is None else visible[:, None]
        if not self.config.causal_future or (futures == 1 and not self.training):
            return keys
        patches = torch.arange(hidden.shape[1], device=hidden.device)
        reach = patches <= patches.clamp(min=hidden.shape[1] - futures)[None, :, None]
        return reach if keys is None else keys & reach

    def forward(
        self,
        hidden: Tensor,
        visible: Tensor | None,
        futures: int,
        keep: int | None,
        group_index: GroupIndex | None = None,
        trace: Trace | None = None,
    ) -> Tensor:
        """Map H [M, P, D], whose last `futures` patches lie ahead, to H_T: the last `keep`, or all."""
        rotation = self.rotation(hidden.shape[1], hidden.device)
        readable = self._readable(hidden, visible, futures)
        for number, layer in enumerate(self.layers, 1):
            if trace is not None:
                trace.enter(layer, hidden, readable, rotation)
            hidden = layer(hidden, readable, rotation, keep if number == len(self.layers) else None)
            if group_index is not None and str(number) in self.row_attention:
                hidden = self.row_attention[str(number)](hidden, visible, group_index)
        return self.norm(hidden)
