"""What the model returns."""

from dataclasses import dataclass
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
