"""Muon, with all matrices of one shape orthogonalized together. A GPU then needs few launches for a step."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

from .precision import has_fast_bf16

_MOMENTUM = 0.95
_COEFFICIENTS = (3.4445, -4.775, 2.0315)  # of the Newton-Schulz iteration, as in torch.optim.Muon
_ITERATIONS = 5


def orthogonalize(matrices: Tensor) -> Tensor:
    """Bring the singular values of each of `matrices` [K, rows, columns] near 1. Rows are the short side."""
    linear, cubic, quintic = _COEFFICIENTS
    matrices = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp(min=1e-7)
    for _ in range(_ITERATIONS):
        gram = matrices @ matrices.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=cubic, alpha=quintic)
        matrices = torch.baddbmm(matrices, polynomial, matrices, beta=linear)
    return matrices


def _wide(matrix: Tensor) -> Tensor:
    return matrix.T if matrix.shape[0] > matrix.shape[1] else matrix


class Muon(torch.optim.Optimizer):
    """This steps as `torch.optim.Muon` does with `adjust_lr_fn="match_rms_adamw"`, at AdamW's rate."""

    def __init__(self, matrices: Iterable[nn.Parameter], lr: float, weight_decay: float) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})

    def _nesterov_updates(self, weights: list[Tensor]) -> list[Tensor]:
        for weight in weights:
            if "momentum_buffer" not in self.state[weight]:
                self.state[weight]["momentum_buffer"] = torch.zeros_like(weight)
        momenta = [self.state[weight]["momentum_buffer"] for weight in weights]
        gradients: list[Any] = [weight.grad for weight in weights]
        torch._foreach_lerp_(momenta, gradients, 1 - _MOMENTUM)
        return list(torch._foreach_lerp(gradients, momenta, _MOMENTUM))

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            weights = [weight for weight in group["params"] if weight.grad is not None]
            if not weights:
                continue
            dtype = torch.bfloat16 if has_fast_bf16(weights[0].is_cpu) else torch.float32
            updates = self._nesterov_updates(weights)
            by_shape = defaultdict(list)
            for update in map(_wide, updates):
                by_shape[update.shape].append(update)
            for shape, alike in by_shape.items():
                orthogonal = orthogonalize(torch.stack(alike).to(dtype)).to(alike[0].dtype)
                torch._foreach_copy_(alike, (orthogonal * (0.2 * shape[1] ** 0.5)).unbind())
            torch._foreach_mul_(weights, 1 - group["lr"] * group["weight_decay"])
            torch._foreach_add_(weights, updates, alpha=-group["lr"])
