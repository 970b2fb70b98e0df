"""What `output_hidden_states` and `output_attentions` collect during a pass."""

from dataclasses import dataclass, field
from typing import Any

from torch import Tensor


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
