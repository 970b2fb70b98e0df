"""ResPatchEmbed and Time Attention: each variate is encoded on its own, along time."""

import torch
from torch import Tensor, nn

from .configuration import FalconXConfig
from .hints.companions import Seating
from .layers import EncoderLayer, FeedForward, Projection, closing_norm
from .output import Trace
from .patching import patch_features
from .row_attention import RowAttention


class ResPatchEmbed(nn.Module):
    """A linear projection of each patch plus a non-linear one."""

    def __init__(self, config: FalconXConfig) -> None:
        super().__init__()
        features, width = patch_features(config), config.hidden_size
        self.linear = Projection(features, width, bias=True)
        self.non_linear = FeedForward(features, 2 * width, width, "gelu")

    def forward(self, features: Tensor) -> Tensor:
        return self.linear(features) + self.non_linear(features)


class TimeAttention(nn.Module):
    def __init__(self, config: FalconXConfig) -> None:
        super().__init__()
        self.config = config
        self.layers = nn.ModuleList(EncoderLayer(config) for _ in range(config.num_time_layers))
        self.row_attention = nn.ModuleDict(
            {str(layer): RowAttention(config) for layer in config.row_attention_after}
        )
        self.norm = closing_norm(config)

    def rotation(self, patches: int, device: torch.device) -> Tensor:
        """Rotary cosines and signed sines [2, P, H, d]. Not a buffer, which a cast to bf16 would round."""
        heads = self.config.num_attention_heads
        half = self.config.hidden_size // heads // 2
        frequencies = self.config.rope_theta ** -(torch.arange(half, device=device) / half)
        # Counted from the end, so that left padding moves nothing.
        angles = torch.arange(-patches, 0, device=device)[:, None, None] * frequencies
        cos, sin = angles.cos(), angles.sin()
        # Repeated for each head, so that applying them is one long loop instead of many short ones.
        return torch.stack([torch.cat([cos, cos], -1), torch.cat([-sin, sin], -1)]).repeat(1, 1, heads, 1)

    def _readable(self, hidden: Tensor, visible: Tensor | None, futures: int) -> Tensor | None:
        """The keys that each patch reads. With `causal_future`, later steps cannot change earlier ones."""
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
        seating: Seating | None = None,
        trace: Trace | None = None,
    ) -> Tensor:
        """H [M, P, D], whose last `futures` patches lie ahead, to H_T: the last `keep` patches, or all."""
        rotation = self.rotation(hidden.shape[1], hidden.device)
        readable = self._readable(hidden, visible, futures)
        for number, layer in enumerate(self.layers, 1):
            if trace is not None:
                trace.enter(layer, hidden, readable, rotation)
            hidden = layer(hidden, readable, rotation, keep if number == len(self.layers) else None)
            if seating is not None and str(number) in self.row_attention:
                hidden = self.row_attention[str(number)](hidden, visible, seating)
        return self.norm(hidden)
