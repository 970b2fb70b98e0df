"""Kinship: how closely each row has moved with the rest of its entity. An extension to the paper.

Variate Attention sees one patch position at a time, so it cannot tell related variates from strangers.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..groups import Groups
from ..scaling import asinh

_WINDOW = 512  # latest steps that are correlated
_RECENT = 64
_SLOW_LAG = 8
NUM_KINSHIP = 9


def unit_rows(values: Tensor) -> Tensor:
    """Centred and of unit norm, with zeros where `values` is missing."""
    seen = ~values.isnan()
    values = values.nan_to_num(0.0)
    values = (values - values.sum(-1, keepdim=True) / seen.sum(-1, keepdim=True).clamp(min=1)) * seen
    return values / (values.square().sum(-1, keepdim=True) + 1e-4).sqrt()


def kinship(history: Tensor, groups: Groups) -> Tensor:
    """[M, NUM_KINSHIP] for the standardized `history` [M, L]; zero for a row that stands alone.

    A row's mean correlation with the others in four views, its entity's mean of those, and the others' share.
    """
    if not torch.compiler.is_exporting() and groups.size == history.shape[0]:
        return history.new_zeros(history.shape[0], NUM_KINSHIP).float()
    levels = asinh(pad(history.float(), (_WINDOW, 0), value=torch.nan)[:, -_WINDOW:])
    present = (~levels.isnan()).any(-1, keepdim=True).float()
    members = groups.sum(present)[groups.entity].clamp(min=1)
    changes = [levels[:, lag:] - levels[:, :-lag] for lag in (1, _SLOW_LAG)]
    units = [unit_rows(view) for view in (levels, levels[:, -_RECENT:], *changes)]
    totals = [(unit * (groups.sum(unit)[groups.entity] - unit)).sum(-1) for unit in units]
    own = torch.stack(totals, 1) / (members - 1).clamp(min=1)
    return torch.cat([2 * own, 2 * groups.sum(own)[groups.entity] / members, 1 - 1 / members], 1)
