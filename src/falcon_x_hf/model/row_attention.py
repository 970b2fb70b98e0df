"""Direct attention between related rows, between two layers of Time Attention. An extension to the paper.

Variate Attention comes after the last time layer, so what one row says can no longer be moved along time.
"""

import torch
from torch import Tensor, nn

from .configuration import FalconXConfig
from .groups import Groups
from .hints.companions import NUM_RELATIONS, Pairs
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

    def forward(self, hidden: Tensor, visible: Tensor | None, pairs: Pairs) -> Tensor:
        """Update `hidden` [M, P, D]. A patch that is not `visible` [M, P] tells the others nothing."""
        normed = self.norm(hidden)
        query, gate, own_value = self.own(normed).unflatten(-1, (3, -1, _HEAD_WIDTH)).unbind(2)
        key, value = self.other(normed).unflatten(-1, (2, -1, _HEAD_WIDTH)).unbind(2)  # [M, P, H, d]
        heads = query.shape[2]
        relations = 3 * torch.cat([pairs.relations, pairs.relations.abs()], 1).to(hidden.dtype)
        affinity, role = self.relation(relations)[:, None].tensor_split([heads], -1)

        products = (query.index_select(0, pairs.row) * key.index_select(0, pairs.other)).sum(-1)
        scores = products.float() * _HEAD_WIDTH**-0.5 + 4 * affinity  # [E, P, H]
        heard = pairs.real[:, None] if visible is None else pairs.real[:, None] & visible[pairs.other]
        weights = (_LARGEST_SCORE * torch.tanh(scores / _LARGEST_SCORE)).exp() * heard[..., None]
        listeners = Groups(pairs.row, hidden.shape[0])
        totals = listeners.sum(weights)
        shares = (weights / (1 + totals).index_select(0, pairs.row))[..., None].to(value.dtype)
        said = value.index_select(0, pairs.other) + role.unflatten(-1, (heads, _HEAD_WIDTH))
        news = listeners.sum(shares * said) - own_value * (totals / (1 + totals))[..., None].to(value.dtype)
        return hidden + self.output((news * gate.sigmoid()).flatten(2))
