"""Which rows attend to each other, and how they have moved together. An extension to the paper."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..groups import Groups
from ..scaling import asinh, unit_rows

MAX_GROUP_SIZE = 16  # rows that see each other, which keeps the cost linear in an entity's width
NUM_RELATIONS = 7
_WINDOW = 256
_RECENT = 32
_SLOW_LAG = 7


class GroupIndex(NamedTuple):
    """The index lays rows out as G attention groups of two or more rows, each padded to W slots."""

    rows: Tensor  # [G, W]: the row in each slot
    mask: Tensor  # [G, W, W]: whether a slot attends to another, which must hold a row that is not empty
    relations: Tensor  # [G, W, W, NUM_RELATIONS], correlations
    group: Tensor  # [M]: each row's group, or -1 if it stands alone
    slot: Tensor  # [M]: each row's slot in its group

    def doubled(self) -> "GroupIndex":
        """Extend the index to the sign-reversed copies, which follow the rows and are related as they are."""
        group = torch.where(self.group < 0, -1, self.group + self.rows.shape[0])
        shifted = self._replace(rows=self.rows + self.slot.shape[0], group=group)
        return GroupIndex(*map(torch.cat, zip(self, shifted, strict=True)))


def _latest_levels(history: Tensor) -> Tensor:
    return asinh(pad(history, (_WINDOW, 0), value=torch.nan)[:, -_WINDOW:])


def attention_groups(history: Tensor, groups: Groups) -> Groups:
    """Cut wide entities into even parts. The rows' content decides, so that their order changes nothing."""
    sizes = groups.sizes()
    if not torch.compiler.is_exporting() and sizes.max() <= MAX_GROUP_SIZE:
        return groups
    unit = unit_rows(_latest_levels(history))
    order, first = groups.order((unit * groups.sum(unit)[groups.entity]).sum(-1))
    rows = torch.arange(history.shape[0], device=history.device)
    rank = torch.zeros_like(rows).scatter(0, order, rows) - first[groups.entity]
    parts = (sizes + MAX_GROUP_SIZE - 1) // MAX_GROUP_SIZE
    group = (parts.cumsum(0) - parts)[groups.entity] + rank * parts[groups.entity] // sizes[groups.entity]
    return Groups(group, history.shape[0] if torch.compiler.is_exporting() else int(parts.sum()))


def _relations(history: Tensor, rows: Tensor) -> Tensor:
    """Correlate each pair of rows in a group, with and without a lag."""
    levels = _latest_levels(history.float())
    changes = levels[:, 1:] - levels[:, :-1]
    slow = levels[:, _SLOW_LAG:] - levels[:, :-_SLOW_LAG]
    views = [unit_rows(view)[rows] for view in (levels, levels[:, -_RECENT:], slow, changes)]
    with torch.autocast(history.device.type, enabled=False):
        relations = [view @ view.transpose(1, 2) for view in views]
        # Whether the other row runs ahead of this one, or behind it.
        for view, lag in ((views[3], 1), (views[3], 2), (views[2], _SLOW_LAG)):
            follows = view[..., lag:] @ view[..., :-lag].transpose(1, 2)
            relations.append(follows - follows.transpose(1, 2))
    return torch.stack(relations, -1)


def index_groups(history: Tensor, groups: Groups) -> GroupIndex:
    """Lay out the rows of the standardized `history` [M, L] by their attention `groups`."""
    every = torch.arange(history.shape[0], device=history.device)
    order, first = groups.order(-every)
    sizes = groups.sizes()
    group = groups.entity
    width = MAX_GROUP_SIZE
    slot = torch.zeros_like(every).scatter(0, order, every) - first[group]
    if not torch.compiler.is_exporting():
        kept = sizes > 1
        kept[0] |= ~kept.any()  # in training, every weight needs a gradient
        group = torch.where(kept, kept.cumsum(0) - 1, -1)[group]
        width = int(sizes.max())
        chosen = kept.nonzero()[:, 0]
        sizes = sizes[chosen]
        first = first[chosen]
    slots = torch.arange(width, device=history.device)
    rows = order[(first[:, None] + slots).clamp(max=every[-1])]
    has_data = (slots < sizes[:, None]) & (~history.isnan()).any(-1)[rows]
    mask = has_data[:, None] & (slots[:, None] != slots)
    return GroupIndex(rows, mask, _relations(history, rows), group, slot)
