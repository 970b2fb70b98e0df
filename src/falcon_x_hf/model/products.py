"""The quicker of PyTorch's two libraries for float32 matrix products on this CPU."""

import functools

import torch
from torch import Tensor, nn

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
    """`torch.nn.functional.linear`. Only plain inference leaves it: the other kernel has no gradient."""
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
