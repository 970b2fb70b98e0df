"""Where bf16 pays. A CPU that has to emulate it multiplies some 25 times slower than in float32."""

from collections.abc import Callable
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

_PRODUCTS = (torch.addmm, torch.Tensor.matmul, torch.Tensor.__matmul__)


def has_fast_bf16(on_cpu: bool) -> bool:
    if on_cpu and not hasattr(torch.cpu, "get_capabilities"):  # an older torch
        return torch.cpu._is_avx512_bf16_supported()
    if on_cpu:
        features = torch.cpu.get_capabilities()
        return bool(features.get("amx_bf16") or features.get("avx512_bf16"))
    return torch.cuda.is_available() and torch.cuda.is_bf16_supported(including_emulation=False)


class Float32Products(TorchFunctionMode):
    """Works out matrix products in float32 and rounds the result, as bf16 hardware does."""

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: Any,
        args: tuple[Any, ...] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> Any:
        if func in _PRODUCTS:
            return func(*(matrix.float() for matrix in args), **kwargs or {}).to(args[0].dtype)
        return func(*args, **kwargs or {})
