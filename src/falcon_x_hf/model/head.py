"""The forecasting head and the quantile loss."""

from collections.abc import Sequence

from torch import Tensor, nn

from .configuration import NetworkConfig
from .hints.anchors import NUM_LEADER_MOVES, NUM_SEASONAL_MOVES, Anchors
from .hints.fine import NUM_FINE_MOVES
from .kernels import constant
from .layers import FeedForward, Projection
from .scaling import asinh


class QuantileHead(nn.Module):
    """The head maps each future patch linearly to its steps' quantiles, in normalized space.

    With the skip path, it blends simple forecasts instead, and puts logistic quantiles of a learned width and
    shape around the blend.
    """

    def __init__(self, config: NetworkConfig) -> None:
        super().__init__()
        width = config.hidden_size
        self.patch_length = config.patch_length
        self.levels = tuple(config.quantile_levels)
        self.feed_forward = self.blend = self.spread = None
        if config.head_intermediate_size:
            self.feed_forward = FeedForward(width, config.head_intermediate_size, width, config.hidden_act)
        self.quantiles = Projection(width, self.patch_length * len(self.levels), bias=True, gain=0.05)
        if config.skip_path:
            moves = NUM_SEASONAL_MOVES + NUM_LEADER_MOVES * config.leader_hints
            moves += NUM_FINE_MOVES * config.fine_hints
            self.blend = Projection(width, self.patch_length * moves, bias=True, gain=0.02)
            self.spread = Projection(width, self.patch_length, bias=True, gain=0.05)

    def forward(self, hidden: Tensor, anchors: Anchors | None) -> Tensor:
        """Map H [M, F, D] to quantiles [M, F * patch_length, Q], in float32."""
        if self.feed_forward is not None:
            hidden = hidden + self.feed_forward(hidden)
        steps = (hidden.shape[0], hidden.shape[1] * self.patch_length, -1)
        quantiles = self.quantiles(hidden).float().view(steps)
        if anchors is None or self.blend is None or self.spread is None:
            return quantiles
        blend = 0.3 * self.blend(hidden).float().view(steps)
        centre = anchors.last[..., None] + (blend * anchors.moves).sum(-1, keepdim=True)
        spread = (
            self.spread(hidden).float().view(steps).clamp(-10, 6).exp()
            * (anchors.step[..., None] + 1e-3).sqrt()
        )
        logistic = constant(self.levels, hidden.device).logit() / 2
        return asinh(centre + spread * (logistic + quantiles))


def pinball_loss(quantiles: Tensor, labels: Tensor, levels: Sequence[float]) -> Tensor:
    """Compute the pinball loss [M, T] of `quantiles` [M, T, Q] at each step, as a mean over the levels."""
    error = labels[..., None] - quantiles
    level = constant(levels, error.device, error.dtype)
    return (error * (level - (error < 0).to(error.dtype))).mean(-1)


class QuantileLoss(nn.Module):
    """The quantile loss is the paper's L_pred (Eq. 12)."""

    def __init__(self, levels: Sequence[float]) -> None:
        super().__init__()
        self.levels = tuple(levels)

    def by_step(self, predicted: Tensor, labels: Tensor) -> Tensor:
        """Compute each step's loss [M, T], which is finite but meaningless where the label is missing."""
        return pinball_loss(predicted, labels.nan_to_num(0.0), self.levels)

    def forward(self, predicted: Tensor, labels: Tensor) -> Tensor:
        """Average the loss of `predicted` [M, T, Q] over the observed `labels` [M, T], both normalized."""
        observed = (~labels.isnan()).float()
        return (self.by_step(predicted, labels) * observed).sum() / observed.sum().clamp(min=1)
