"""Which rows form an entity, and sums over them."""

from typing import NamedTuple

import torch
from torch import Tensor


class Groups(NamedTuple):
    entity: Tensor  # [M], each row's entity, numbered from 0
    size: int  # N, the number of entities

    def sum(self, rows: Tensor) -> Tensor:
        """Segment sum: [M, ...] to [N, ...]."""
        return rows.new_zeros((self.size, *rows.shape[1:])).index_add(0, self.entity, rows)


def group_rows(group_ids: Tensor | None, rows: int, device: torch.device) -> Groups:
    """Number the entities named by `group_ids` [M]. Without ids, each row is an entity of its own."""
    if group_ids is None:
        return Groups(torch.arange(rows, device=device), rows)
    if torch.compiler.is_exporting():
        # An exported graph cannot size a tensor by its data: ids lie in [0, M), and unused ones stay empty.
        return Groups(group_ids, rows)
    ids, entity = torch.unique(group_ids.to(device), return_inverse=True)
    return Groups(entity, len(ids))
