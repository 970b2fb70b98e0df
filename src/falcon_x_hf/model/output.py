"""What a pass gives: its quantiles, and on request its hidden states and attentions."""

from dataclasses import dataclass, field
from typing import Any

from torch import Tensor
from transformers.utils import ModelOutput

# The arguments that give unclipped `quantiles` and nothing else, whatever a configuration asks for.
QUANTILES_ALONE: dict[str, Any] = {
    "non_negative": False,
    "return_dict": True,
    "output_hidden_states": False,
    "output_attentions": False,
}


@dataclass
class VariateAttentions(ModelOutput):
    """These are the attention maps of the variate stage. The history's patches come before the horizon's.

    Attributes:
        positive: A_pos of Eq. 6, [rows, patches, prototypes].
        negative: A_neg of Eq. 6, of the same shape. It is None without `negative_prototypes`.
        routing: The softmax of Eq. 10, of the same shape, by which each row reads the prototypes back.
        gate: The mean over the features of G(H_T) in Eq. 11, [rows, patches]. It is None without
            `gated_residual`.
    """

    positive: Tensor | None = None
    negative: Tensor | None = None
    routing: Tensor | None = None
    gate: Tensor | None = None


@dataclass
class FalconXOutput(ModelOutput):
    """`quantiles` is on the input's scale: [M, T, Q], or [entities, variates, T, Q] for 3-D arguments."""

    loss: Tensor | None = None
    quantiles: Tensor | None = None
    hidden_states: tuple[Tensor, ...] | None = None
    attentions: tuple[Tensor, ...] | None = None
    variate_attentions: VariateAttentions | None = None


@dataclass
class Trace:
    """A trace collects a pass's inner values. With flip averaging, the reversed copies follow the rows."""

    with_attentions: bool
    hidden_states: list[Tensor] = field(default_factory=list)  # [M, P, D]
    attentions: list[Tensor] = field(default_factory=list)  # [M, heads, P, P]
    variate_attentions: VariateAttentions | None = None

    def enter(self, layer: Any, hidden: Tensor, visible: Tensor | None, rotation: Tensor) -> None:
        """Record what a time layer is about to read."""
        self.hidden_states.append(hidden)
        if self.with_attentions:
            self.attentions.append(layer.attention_weights(hidden, visible, rotation))
