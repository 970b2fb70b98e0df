"""Move weights that were trained with the paper's variate stage to the one with a fusion block."""

import copy
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from ..model.modeling import FalconXForForecasting


def _mean_states(model: FalconXForForecasting, batches: Iterable[dict[str, Any]]) -> Tensor:
    """[2, D]: the mean hidden state before the variate stage, and after it."""
    means: list[Tensor] = []

    def record(_: Any, inputs: tuple[Tensor, ...], fused: Tensor) -> None:
        means.append(torch.stack([inputs[0], fused]).mean((1, 2)))

    with model.network.variate_attention.register_forward_hook(record):
        for batch in batches:
            model(**batch)
    return torch.stack(means).mean(0)


@torch.no_grad()
def with_fusion(
    source: FalconXForForecasting, fusion_size: int, batches: Iterable[dict[str, Any]]
) -> FalconXForForecasting:
    """A model with a new variate stage, and all the other weights of `source`."""
    config = copy.deepcopy(source.config)
    config.fusion_size = fusion_size
    model = FalconXForForecasting(config)
    kept = {name: weight for name, weight in source.state_dict().items() if ".variate_attention." not in name}
    model.load_state_dict(kept, strict=False)
    if config.pre_norm:
        # The head keeps the mean that it is used to, and the new stage reads the states without it:
        # that mean is several times the signal, and would drown what tells variates apart.
        temporal, fused = _mean_states(source, batches)
        model.get_parameter("network.time_attention.norm.bias").add_(fused - temporal)
        model.get_parameter("network.variate_attention.kinship.bias").copy_(-fused)
    return model
