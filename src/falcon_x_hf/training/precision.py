"""Where bf16 pays. A CPU that has to emulate it multiplies some 25 times slower than in float32."""

import torch


def has_fast_bf16(on_cpu: bool) -> bool:
    """Tell whether the CPU, or else the CUDA device, multiplies in bf16 natively."""
    if on_cpu and not hasattr(torch.cpu, "get_capabilities"):  # an older torch
        return torch.cpu._is_avx512_bf16_supported()
    if on_cpu:
        features = torch.cpu.get_capabilities()
        return bool(features.get("amx_bf16") or features.get("avx512_bf16"))
    return torch.cuda.is_available() and torch.cuda.is_bf16_supported(including_emulation=False)
