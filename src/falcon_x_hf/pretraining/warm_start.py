"""Move trained weights into a model with further parts."""

import copy
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from ..model.modeling import FalconXForForecasting
from ..model.patching import signed_features

GROWTH_FIELDS = ("fine_hints", "row_attention_after")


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


@torch.no_grad()
def grown(source: FalconXForForecasting, fields: dict[str, Any]) -> FalconXForForecasting:
    """A model with the parts that `fields` add. They start silent, so it forecasts as `source` does."""
    config = copy.deepcopy(source.config)
    config.update(fields)
    model = FalconXForForecasting(config)
    weights, signed = model.state_dict(), signed_features(source.config)
    for name, old in source.state_dict().items():
        if name not in weights or old.numel() > weights[name].numel():
            raise ValueError(f"The recipe's config has no room for {name} of the starting weights.")
        new = weights[name].zero_()
        if new.shape == old.shape:
            new.copy_(old)
        elif ".embedding." in name:  # new signed channels follow the old ones, and new summaries all else
            new[:, :signed] = old[:, :signed]
            new[:, signed_features(config) :][:, : old.shape[1] - signed] = old[:, signed:]
        else:  # the skip path's blend, in which each step's new moves come last
            old, new = (blend.unflatten(0, (config.patch_length, -1)) for blend in (old, new))
            new[:, : old.shape[1]] = old
    return model
