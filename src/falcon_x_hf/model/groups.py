"""Which rows form an entity, and sums over them."""

from typing import NamedTuple

import torch
from torch import Tensor


class Groups(NamedTuple):
    """Groups assign each of M rows to one of N entities."""

    entity: Tensor  # [M], each row's entity, numbered from 0
    size: int  # N, the number of entities

    def sum(self, rows: Tensor) -> Tensor:
        """Add up each entity's rows: [M, ...] to [N, ...]."""
        totals = rows.new_zeros((self.size, *rows.shape[1:]))
        if torch.compiler.is_exporting():  # index_add becomes ScatterND, which is unsafe for repeated indices
            return totals.scatter_add(0, self.entity.view(-1, *[1] * (rows.ndim - 1)).expand_as(rows), rows)
        return totals.index_add(0, self.entity, rows)

    def sizes(self) -> Tensor:
        """Count each entity's rows [N]. That uses floats, since Apple's GPUs cannot `index_add` integers."""
        return self.sum(torch.ones_like(self.entity, dtype=torch.float32)).long()

    def order(self, priority: Tensor) -> tuple[Tensor, Tensor]:
        """Sort the rows by entity and falling `priority` [M]. Also return where each entity starts."""
        rows = torch.arange(priority.shape[0], device=priority.device)
        rank = torch.zeros_like(rows).scatter(0, priority.argsort(descending=True), rows)
        sizes = self.sizes()
        return (self.entity * rows.shape[0] + rank).argsort(), sizes.cumsum(0) - sizes


def members(groups: Groups, priority: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """List for each row the `width` rows of its entity with most `priority`, and mark the other rows."""
    order, first = groups.order(priority)
    rows = torch.arange(order.shape[0], device=order.device)
    slots = torch.arange(width, device=order.device)
    sizes = groups.sizes()[groups.entity, None]
    partners = order[(first[groups.entity, None] + slots).clamp(max=rows[-1])]
    return partners, (slots < sizes) & (partners != rows[:, None])


def group_rows(group_ids: Tensor | None, rows: int, device: torch.device) -> Groups:
    """Number the entities named by `group_ids` [M]. Without ids, each row is an entity of its own."""
    if group_ids is None:
        return Groups(torch.arange(rows, device=device), rows)
    if torch.compiler.is_exporting():
        # An exported graph cannot size a tensor by its data, so it has M entities, and some stay empty.
        ids, order = group_ids.sort()
        previous = ids[(torch.arange(rows, device=device) - 1).clamp(min=0)]
        return Groups(torch.zeros_like(order).scatter(0, order, (ids != previous).long().cumsum(0)), rows)
    ids, entity = torch.unique(group_ids.to(device), return_inverse=True)
    return Groups(entity, len(ids))
