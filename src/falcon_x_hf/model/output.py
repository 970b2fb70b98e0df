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
class FalconXOutput(ModelOutput):
    """`quantiles` is on the input's scale: [M, T, Q], or [entities, variates, T, Q] for 3-D arguments."""

    loss: Tensor | None = None
    quantiles: Tensor | None = None
    hidden_states: tuple[Tensor, ...] | None = None
    attentions: tuple[Tensor, ...] | None = None


@dataclass
class Trace:
    """With flip averaging, the sign-reversed copies follow the rows themselves in each tensor."""

    with_attentions: bool
    hidden_states: list[Tensor] = field(default_factory=list)  # [M, P, D]
    attentions: list[Tensor] = field(default_factory=list)  # [M, heads, P, P]

    def enter(self, layer: Any, hidden: Tensor, visible: Tensor | None, rotation: Tensor) -> None:
        """Record what a time layer is about to read."""
        self.hidden_states.append(hidden)
        if self.with_attentions:
            self.attentions.append(layer.attention_weights(hidden, visible, rotation))
