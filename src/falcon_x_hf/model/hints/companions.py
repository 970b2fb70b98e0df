"""Which rows attend to each other, and how they have moved together. An extension to the paper."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..groups import Groups, members
from ..scaling import asinh
from .kinship import unit_rows

MAX_COMPANY = 16  # rows that see each other, which keeps the cost linear in an entity's width
NUM_RELATIONS = 7
_WINDOW = 256
_RECENT = 32
_SLOW_LAG = 7


class Pairs(NamedTuple):
    """Ordered pairs of different rows of one company."""

    row: Tensor  # [E]
    other: Tensor  # [E]
    real: Tensor  # [E], False if the other row is empty, or the pair only pads an exported graph
    relations: Tensor  # [E, NUM_RELATIONS], correlations

    def doubled(self, rows: int) -> "Pairs":
        """Also for the sign-reversed copies, which follow the rows and are related as they are."""
        shifted = self._replace(row=self.row + rows, other=self.other + rows)
        return Pairs(*map(torch.cat, zip(self, shifted, strict=True)))


def _latest_levels(history: Tensor) -> Tensor:
    return asinh(pad(history, (_WINDOW, 0), value=torch.nan)[:, -_WINDOW:])


def companies(history: Tensor, groups: Groups) -> Groups:
    """The entities, with wide ones cut into even parts. Rows that follow their entity alike stay together."""
    sizes = groups.sum(torch.ones_like(groups.entity))
    if not torch.compiler.is_exporting() and sizes.max() <= MAX_COMPANY:
        return groups
    unit = unit_rows(_latest_levels(history))
    order, first = groups.order((unit * groups.sum(unit)[groups.entity]).sum(-1))
    rows = torch.arange(history.shape[0], device=history.device)
    rank = torch.zeros_like(rows).scatter(0, order, rows) - first[groups.entity]
    parts = (sizes + MAX_COMPANY - 1) // MAX_COMPANY
    company = (parts.cumsum(0) - parts)[groups.entity] + rank * parts[groups.entity] // sizes[groups.entity]
    return Groups(company, history.shape[0] if torch.compiler.is_exporting() else int(parts.sum()))


def pair_rows(history: Tensor, company: Groups) -> Pairs:
    """The pairs in each company of the standardized `history` [M, L]."""
    partners, exists = members(company, -torch.arange(history.shape[0], device=history.device), MAX_COMPANY)
    slots = torch.arange(exists.numel(), device=history.device)
    if not torch.compiler.is_exporting():
        slots = slots[exists.flatten()]
    row, other = slots // MAX_COMPANY, partners.flatten()[slots]

    levels = _latest_levels(history.float())
    changes, slow = (levels[:, lag:] - levels[:, :-lag] for lag in (1, _SLOW_LAG))
    views = [unit_rows(view) for view in (levels, levels[:, -_RECENT:], slow, changes)]
    relations = [(view[row] * view[other]).sum(-1) for view in views]
    # Whether the other row runs ahead of this one, or behind it.
    for view, lag in ((views[3], 1), (views[3], 2), (views[2], _SLOW_LAG)):
        own, theirs = view[row], view[other]
        relations.append((own[:, lag:] * theirs[:, :-lag] - own[:, :-lag] * theirs[:, lag:]).sum(-1))
    observed = (~history.isnan()).any(-1)
    return Pairs(row, other, exists.flatten()[slots] & observed[other], torch.stack(relations, 1))
