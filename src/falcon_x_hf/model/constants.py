"""Small constant tensors, made where they are used. As buffers, a cast of the model would round them."""

from collections.abc import Sequence

import torch
from torch import Tensor


def constant(values: Sequence[float], device: torch.device) -> Tensor:
    """`values` on `device`. `torch.tensor(values, device=...)` would wait for all of a GPU's queued work."""
    return torch.tensor(values).to(device, non_blocking=device.type == "cuda")
