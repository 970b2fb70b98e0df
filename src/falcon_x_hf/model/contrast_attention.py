"""Variate Attention that hands on only what the other variates add. An extension to the paper."""

import torch
from torch import Tensor, nn

from .configuration import FalconXConfig
from .groups import Groups, group_rows
from .hints.kinship import NUM_KINSHIP, kinship
from .layers import FeedForward, Projection
from .variate_attention import PrototypeUse, VariateAttention


class ContrastVariateAttention(VariateAttention):
    """H = H_T + FF(H_T, G(H_T) * (H_V - H_V of the row alone)).

    A small model learns to mute the paper's form, in which what the others say is mixed up with an echo of
    the row itself. The difference holds only their news, and the feed-forward block weighs it.
    """

    def __init__(self, config: FalconXConfig) -> None:
        super().__init__(config)
        width = config.hidden_size
        self.kinship = Projection(NUM_KINSHIP, width, bias=True, gain=0.05)
        self.norm = nn.LayerNorm(width)
        self.fusion = FeedForward(2 * width, config.fusion_size, width, "gelu")

    def _news(self, temporal: Tensor, groups: Groups, active: Tensor, cross_learning: bool) -> Tensor:
        alone = self.routed(temporal, group_rows(None, temporal.shape[0], temporal.device), active, False)
        return self.router.gated(temporal, self.routed(temporal, groups, active, cross_learning) - alone)

    def forward(
        self,
        temporal: Tensor,
        groups: Groups,
        active: Tensor,
        cross_learning: bool,
        history: Tensor,
        use: PrototypeUse | None = None,
    ) -> Tensor:
        related = self.kinship(kinship(history, groups).to(temporal.dtype))
        own = self.norm(temporal + related[:, None])
        if use is not None:
            use.record(self.prototype_attention.maps(own), active)
        if cross_learning or torch.compiler.is_exporting():
            news = self._news(own, groups, active, cross_learning)
        else:
            # A row that stands alone has no news. In training, every weight must still get a gradient.
            needed = groups.sizes()[groups.entity] > 1
            needed[0] |= self.training
            rows, news = needed.nonzero()[:, 0], torch.zeros_like(own)
            if len(rows):
                company = group_rows(groups.entity[rows], len(rows), own.device)
                news[rows] = self._news(own[rows], company, active[rows], False).to(news.dtype)
        return temporal + self.fusion(torch.cat([own, news], -1))
