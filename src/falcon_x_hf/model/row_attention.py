"""Direct attention between related rows, between two layers of Time Attention. An extension to the paper.

Variate Attention comes after the last time layer, so what one row says can no longer be moved along time.
"""

import torch
from torch import Tensor, nn

from .configuration import FalconXConfig
from .hints.companions import NUM_RELATIONS, Seating
from .layers import FeedForward, Projection

_HEAD_WIDTH = 32
_LARGEST_SCORE = 10.0  # bounded scores need no maximum taken out before the exponential


class RowAttention(nn.Module):
    """At each patch, a row reads its companions, or nobody: a row that stands alone is left as it is."""

    def __init__(self, config: FalconXConfig) -> None:
        super().__init__()
        width, heads = config.hidden_size, config.num_attention_heads
        inner = heads * _HEAD_WIDTH
        self.norm = nn.LayerNorm(width)
        self.own, self.other = Projection(width, 3 * inner, bias=True), Projection(width, 2 * inner)
        self.relation = FeedForward(2 * NUM_RELATIONS, _HEAD_WIDTH, heads + inner, "gelu")
        self.output = Projection(inner, width, gain=0.0)

    def forward(self, hidden: Tensor, visible: Tensor | None, seating: Seating) -> Tensor:
        """Update `hidden` [M, P, D]. A patch that is not `visible` [M, P] tells the others nothing."""

        def seated(rows: Tensor) -> Tensor:
            """[M, P, H, d] to [C, P, H, W, d], in a layout that products read without a copy."""
            chosen = rows.index_select(0, seating.rows.transpose(0, 1).flatten())
            return chosen.unflatten(0, (seating.rows.shape[1], -1)).permute(1, 2, 3, 0, 4)

        normed = self.norm(hidden)
        query, gate, own_value = self.own(normed).unflatten(-1, (3, -1, _HEAD_WIDTH)).unbind(2)
        key, value = self.other(normed).unflatten(-1, (2, -1, _HEAD_WIDTH)).unbind(2)  # [M, P, H, d]
        heads = query.shape[2]
        relations = 3 * torch.cat([seating.relations, seating.relations.abs()], -1).to(hidden.dtype)
        affinity, role = self.relation(relations).tensor_split([heads], -1)

        products = seated(query) @ seated(key).transpose(-1, -2)  # [C, P, H, W, W]
        scores = products.float() * _HEAD_WIDTH**-0.5 + 4 * affinity.permute(0, 3, 1, 2)[:, None]
        heard = seating.hears[:, None, None]
        if visible is not None:
            heard = heard & visible[seating.rows].transpose(1, 2)[:, :, None, None]
        weights = (_LARGEST_SCORE * torch.tanh(scores / _LARGEST_SCORE)).exp() * heard
        shares = (weights / (1 + weights.sum(-1, keepdim=True))).to(value.dtype)
        roles = role.unflatten(-1, (heads, _HEAD_WIDTH)).permute(0, 1, 3, 2, 4)  # [C, W, H, W, d]
        by_listener = shares.permute(0, 3, 2, 1, 4)  # [C, W, H, P, W]
        said = (by_listener @ roles).transpose(2, 3) + (shares @ seated(value)).permute(0, 3, 1, 2, 4)

        place = seating.company.clamp(min=0) * seating.rows.shape[1] + seating.seat
        said, attention = (
            part.flatten(0, 1).index_select(0, place)
            for part in (said, by_listener.sum(-1, keepdim=True).transpose(2, 3))
        )
        news = (said - own_value * attention) * gate.sigmoid() * (seating.company >= 0)[:, None, None, None]
        return hidden + self.output(news.flatten(2))
