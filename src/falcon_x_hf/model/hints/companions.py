"""Which rows attend to each other, and how they have moved together. An extension to the paper."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..groups import Groups
from ..scaling import asinh
from .kinship import unit_rows

MAX_COMPANY = 16  # rows that see each other, which keeps the cost linear in an entity's width
NUM_RELATIONS = 7
_WINDOW = 256
_RECENT = 32
_SLOW_LAG = 7


class Seating(NamedTuple):
    """The C companies of two or more rows, each padded to W seats."""

    rows: Tensor  # [C, W]: the row on each seat
    hears: Tensor  # [C, W, W]: whether a seat hears another, which must hold a row that is not empty
    relations: Tensor  # [C, W, W, NUM_RELATIONS], correlations
    company: Tensor  # [M]: that of each row, or -1 if it stands alone
    seat: Tensor  # [M]

    def doubled(self) -> "Seating":
        """Also for the sign-reversed copies, which follow the rows and are related as they are."""
        company = torch.where(self.company < 0, -1, self.company + self.rows.shape[0])
        shifted = self._replace(rows=self.rows + self.seat.shape[0], company=company)
        return Seating(*map(torch.cat, zip(self, shifted, strict=True)))


def _latest_levels(history: Tensor) -> Tensor:
    return asinh(pad(history, (_WINDOW, 0), value=torch.nan)[:, -_WINDOW:])


def companies(history: Tensor, groups: Groups) -> Groups:
    """The entities, with wide ones cut into even parts. Rows that follow their entity alike stay together."""
    sizes = groups.sizes()
    if not torch.compiler.is_exporting() and sizes.max() <= MAX_COMPANY:
        return groups
    unit = unit_rows(_latest_levels(history))
    order, first = groups.order((unit * groups.sum(unit)[groups.entity]).sum(-1))
    rows = torch.arange(history.shape[0], device=history.device)
    rank = torch.zeros_like(rows).scatter(0, order, rows) - first[groups.entity]
    parts = (sizes + MAX_COMPANY - 1) // MAX_COMPANY
    company = (parts.cumsum(0) - parts)[groups.entity] + rank * parts[groups.entity] // sizes[groups.entity]
    return Groups(company, history.shape[0] if torch.compiler.is_exporting() else int(parts.sum()))


def _relations(history: Tensor, rows: Tensor) -> Tensor:
    levels = _latest_levels(history.float())
    changes, slow = (levels[:, lag:] - levels[:, :-lag] for lag in (1, _SLOW_LAG))
    views = [unit_rows(view)[rows] for view in (levels, levels[:, -_RECENT:], slow, changes)]
    with torch.autocast(history.device.type, enabled=False):
        relations = [view @ view.transpose(1, 2) for view in views]
        # Whether the other row runs ahead of this one, or behind it.
        for view, lag in ((views[3], 1), (views[3], 2), (views[2], _SLOW_LAG)):
            follows = view[..., lag:] @ view[..., :-lag].transpose(1, 2)
            relations.append(follows - follows.transpose(1, 2))
    return torch.stack(relations, -1)


def seat_rows(history: Tensor, company: Groups) -> Seating:
    """Seat the rows of the standardized `history` [M, L] by `company`."""
    every = torch.arange(history.shape[0], device=history.device)
    order, first = company.order(-every)
    sizes, number, width = company.sizes(), company.entity, MAX_COMPANY
    seat = torch.zeros_like(every).scatter(0, order, every) - first[number]
    if not torch.compiler.is_exporting():
        seated = sizes > 1
        seated[0] |= ~seated.any()  # in training, every weight needs a gradient
        number = torch.where(seated, seated.cumsum(0) - 1, -1)[number]
        width = int(sizes.max())
        chosen = seated.nonzero()[:, 0]
        sizes, first = sizes[chosen], first[chosen]
    seats = torch.arange(width, device=history.device)
    rows = order[(first[:, None] + seats).clamp(max=every[-1])]
    speaks = (seats < sizes[:, None]) & (~history.isnan()).any(-1)[rows]
    hears = speaks[:, None] & (seats[:, None] != seats)
    return Seating(rows, hears, _relations(history, rows), number, seat)
