"""Operations whose quickest form depends on the device."""

import functools
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel

_FEWEST_ROWS = 24  # below this, oneDNN's fixed cost outweighs its rate


@functools.cache
def _onednn_is_quicker() -> bool:
    """MKL, the default, leaves AVX-512 unused on AMD's processors, and so runs at half their rate."""
    features: dict[str, object] = getattr(torch.cpu, "get_capabilities", dict)()
    return (
        "AMD" in str(features.get("cpu_name"))
        and bool(features.get("avx512_f"))
        and hasattr(torch.ops.mkldnn, "_linear_pointwise")
    )


def linear(inputs: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    """Apply a linear map. Only plain inference may use oneDNN, whose kernel has no gradient."""
    if (
        not torch.compiler.is_compiling()
        and _onednn_is_quicker()
        and torch.is_inference_mode_enabled()
        and not torch.jit.is_tracing()
        and inputs.numel() >= _FEWEST_ROWS * weight.shape[1]
        and inputs.dtype == weight.dtype == torch.float32
        and inputs.is_cpu
        and type(weight) is nn.Parameter
        and not torch.is_autocast_enabled("cpu")
        and torch.backends.mkldnn.enabled
    ):
        return torch.ops.mkldnn._linear_pointwise(inputs, weight, bias, "none", [], "")
    return nn.functional.linear(inputs, weight, bias)


def attention_kernels(device: torch.device) -> AbstractContextManager[Any]:
    """Rule out cuDNN's attention, which builds a plan for each new shape. Ours change with each batch."""
    if device.type != "cuda":
        return nullcontext()
    return sdpa_kernel([SDPBackend.FLASH_ATTENTION, SDPBackend.EFFICIENT_ATTENTION, SDPBackend.MATH])


def constant(values: Sequence[float], device: torch.device, dtype: torch.dtype | None = None) -> Tensor:
    """Put `values` on `device` without waiting for a GPU's queued work, as `torch.tensor` would.

    Small constants are made where they are used. As buffers, a cast of the model would round them.
    """
    return torch.tensor(values, dtype=dtype).to(device, non_blocking=device.type == "cuda")
