"""Variate Attention that hands on only what the other variates add. An extension to the paper."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from .configuration import NetworkConfig
from .groups import Groups, group_rows
from .layers import FeedForward, Projection
from .scaling import asinh, unit_rows
from .variate_attention import PrototypeUse, VariateAttention

_WINDOW = 512  # latest steps that are correlated
_RECENT = 64
_SLOW_LAG = 8
NUM_CORRELATION_FEATURES = 9


def correlation_features(history: Tensor, groups: Groups) -> Tensor:
    """Describe how each row of the standardized `history` [M, L] has moved with the rest of its entity.

    The stage sees one patch position at a time, so by itself it cannot tell related variates from strangers.
    The features are a row's mean correlation with the others in four views, its entity's mean of those, and
    the others' share of the entity. They are zero for a row that stands alone.
    """
    if not torch.compiler.is_exporting() and groups.size == history.shape[0]:
        return history.new_zeros(history.shape[0], NUM_CORRELATION_FEATURES).float()
    levels = asinh(pad(history.float(), (_WINDOW, 0), value=torch.nan)[:, -_WINDOW:])
    present = (~levels.isnan()).any(-1, keepdim=True).float()
    members = groups.sum(present)[groups.entity].clamp(min=1)
    changes = [levels[:, lag:] - levels[:, :-lag] for lag in (1, _SLOW_LAG)]
    units = [unit_rows(view) for view in (levels, levels[:, -_RECENT:], *changes)]
    totals = [(unit * (groups.sum(unit)[groups.entity] - unit)).sum(-1) for unit in units]
    of_row = torch.stack(totals, 1) / (members - 1).clamp(min=1)
    return torch.cat([2 * of_row, 2 * groups.sum(of_row)[groups.entity] / members, 1 - 1 / members], 1)


class ContrastVariateAttention(VariateAttention):
    """This stage replaces Eq. 11 with H = H_T + FF(H_T, G(H_T) * (H_V - H_V of the row alone)).

    A small model learns to mute the paper's form, in which what the others say is mixed up with an echo of
    the row itself. The difference, the cross-variate residual, holds only what they add.
    """

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__(config)
        width = config.hidden_size
        # This projects the correlation features. Saved weights fix its name.
        self.kinship = Projection(NUM_CORRELATION_FEATURES, width, bias=True, gain=0.05)
        self.norm = nn.LayerNorm(width)
        self.fusion = FeedForward(2 * width, config.fusion_size, width, "gelu")

    def stage_input(self, temporal: Tensor, groups: Groups, history: Tensor) -> Tensor:
        """Add the correlation features to H_T, and normalize it."""
        correlations = self.kinship(correlation_features(history, groups).to(temporal.dtype))
        return self.norm(temporal + correlations[:, None])

    def _residual(self, states: Tensor, groups: Groups, active: Tensor, cross_learning: bool) -> Tensor:
        alone = self.routed(states, group_rows(None, states.shape[0], states.device), active, False)
        return self.router.gated(states, self.routed(states, groups, active, cross_learning) - alone)

    def forward(
        self,
        temporal: Tensor,
        groups: Groups,
        active: Tensor,
        cross_learning: bool,
        history: Tensor,
        use: PrototypeUse | None = None,
    ) -> Tensor:
        states = self.stage_input(temporal, groups, history)
        if use is not None:
            use.record(self.prototype_attention.maps(states), active)
        if cross_learning or torch.compiler.is_exporting():
            residual = self._residual(states, groups, active, cross_learning)
        else:
            # A row that stands alone has no residual. In training, every weight must still get a gradient.
            needed = groups.sizes()[groups.entity] > 1
            needed[0] |= self.training
            rows = needed.nonzero()[:, 0]
            residual = torch.zeros_like(states)
            if len(rows):
                entities = group_rows(groups.entity[rows], len(rows), states.device)
                found = self._residual(states[rows], entities, active[rows], False)
                residual[rows] = found.to(residual.dtype)
        return temporal + self.fusion(torch.cat([states, residual], -1))
