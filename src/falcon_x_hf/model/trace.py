"""What `output_hidden_states` and `output_attentions` collect during a pass."""

from dataclasses import dataclass, field

from torch import Tensor

from .layers import EncoderLayer


@dataclass
class Trace:
    """With flip averaging, the sign-reversed copies follow the rows themselves in each tensor."""

    with_attentions: bool
    hidden_states: list[Tensor] = field(default_factory=list)  # [M, P, D]
    attentions: list[Tensor] = field(default_factory=list)  # [M, heads, P, P]

    def enter(self, layer: EncoderLayer, hidden: Tensor, visible: Tensor | None, rotation: Tensor) -> None:
        self.hidden_states.append(hidden)
        if self.with_attentions:
            self.attentions.append(layer.attention_weights(hidden, visible, rotation))
