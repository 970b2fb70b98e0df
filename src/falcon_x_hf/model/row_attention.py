"""Direct attention between related rows, between two layers of Time Attention. An extension to the paper.

Variate Attention comes after the last time layer, so what one row says can no longer be moved along time.
"""

import torch
from torch import Tensor, nn

from .configuration import NetworkConfig
from .hints.attention_groups import NUM_RELATIONS, GroupIndex
from .layers import FeedForward, Projection

_HEAD_WIDTH = 32
_LARGEST_SCORE = 10.0  # bounded scores need no maximum taken out before the exponential


class RowAttention(nn.Module):
    """At each patch, a row attends to the others of its group, or to none. A lone row is left as it is."""

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        width = config.hidden_size
        heads = config.num_attention_heads
        inner = heads * _HEAD_WIDTH
        self.norm = nn.LayerNorm(width)
        # Saved weights fix these two names.
        self.own = Projection(width, 3 * inner, bias=True)  # a row's query, gate and baseline value
        self.other = Projection(width, 2 * inner)  # its key and value for the other rows
        self.relation = FeedForward(2 * NUM_RELATIONS, _HEAD_WIDTH, heads + inner, "gelu")
        self.output = Projection(inner, width, gain=0.0)

    def forward(self, hidden: Tensor, visible: Tensor | None, index: GroupIndex) -> Tensor:
        """Update `hidden` [M, P, D]. A patch that is not `visible` [M, P] tells the others nothing."""

        def grouped(rows: Tensor) -> Tensor:
            """Gather [M, P, H, d] into [G, P, H, W, d], in a layout that products read without a copy."""
            chosen = rows.index_select(0, index.rows.transpose(0, 1).flatten())
            return chosen.unflatten(0, (index.rows.shape[1], -1)).permute(1, 2, 3, 0, 4)

        normed = self.norm(hidden)
        query, gate, baseline = self.own(normed).unflatten(-1, (3, -1, _HEAD_WIDTH)).unbind(2)
        key, value = self.other(normed).unflatten(-1, (2, -1, _HEAD_WIDTH)).unbind(2)  # [M, P, H, d]
        heads = query.shape[2]
        relations = 3 * torch.cat([index.relations, index.relations.abs()], -1).to(hidden.dtype)
        affinity, role = self.relation(relations).tensor_split([heads], -1)

        products = grouped(query) @ grouped(key).transpose(-1, -2)  # [G, P, H, W, W]
        scores = products.float() * _HEAD_WIDTH**-0.5 + 4 * affinity.permute(0, 3, 1, 2)[:, None]
        mask = index.mask[:, None, None]
        if visible is not None:
            mask = mask & visible[index.rows].transpose(1, 2)[:, :, None, None]
        weights = (_LARGEST_SCORE * torch.tanh(scores / _LARGEST_SCORE)).exp() * mask
        shares = (weights / (1 + weights.sum(-1, keepdim=True))).to(value.dtype)
        roles = role.unflatten(-1, (heads, _HEAD_WIDTH)).permute(0, 1, 3, 2, 4)  # [G, W, H, W, d]
        by_query = shares.permute(0, 3, 2, 1, 4)  # [G, W, H, P, W]
        mixed = (by_query @ roles).transpose(2, 3) + (shares @ grouped(value)).permute(0, 3, 1, 2, 4)

        place = index.group.clamp(min=0) * index.rows.shape[1] + index.slot
        mixed = mixed.flatten(0, 1).index_select(0, place)
        attention = by_query.sum(-1, keepdim=True).transpose(2, 3).flatten(0, 1).index_select(0, place)
        in_group = (index.group >= 0)[:, None, None, None]
        residual = (mixed - baseline * attention) * gate.sigmoid() * in_group
        return hidden + self.output(residual.flatten(2))
