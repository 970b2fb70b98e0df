"""Muon for the hidden matrices and AdamW for the rest, as one optimiser that Trainer can save."""

from collections.abc import Callable
from typing import Any

import torch
from torch import nn

from .muon import Muon

_VARIATE_PARTS = (".prototype_attention.", ".entity_attention.", ".router.")


class MuonWithAdamW(torch.optim.Optimizer):
    """This optimizer gives each parameter to Muon or to AdamW, and holds the state of both."""

    def __init__(
        self,
        model: nn.Module,
        lr: float,
        weight_decay: float,
        betas: tuple[float, float],
        variate_rate: float | None = None,
    ) -> None:
        """With `variate_rate`, AdamW trains the variate stage at that share of `lr`."""
        matrices: list[nn.Parameter] = []
        variate: list[nn.Parameter] = []
        others: list[nn.Parameter] = []
        for name, parameter in model.named_parameters():
            # The output layers and the prototypes are lists of separate vectors rather than linear maps.
            is_output = ".head." in name and "feed_forward" not in name
            is_hidden = parameter.ndim == 2 and name.endswith(".weight") and not is_output
            is_variate = variate_rate is not None and any(part in name for part in _VARIATE_PARTS)
            if parameter.requires_grad:
                usual_group = matrices if is_hidden else others
                (variate if is_variate else usual_group).append(parameter)
        self._parts: list[torch.optim.Optimizer] = [
            Muon(matrices, lr, weight_decay),
            torch.optim.AdamW(others, lr=lr, weight_decay=0.0, betas=betas, fused=True),
        ]
        if variate_rate is not None:
            self._parts.append(
                torch.optim.AdamW(variate, lr * variate_rate, betas, weight_decay=0.0, fused=True)
            )
        super().__init__([part.param_groups[0] for part in self._parts], {"lr": lr})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else closure()
        # Loading a state replaces the groups and the state, so the parts are pointed at them each time.
        for part, group in zip(self._parts, self.param_groups, strict=True):
            part.param_groups = [group]
            part.state = self.state
            part.step()
        return loss
