"""Measures how evenly a model uses its prototypes, and brings idle ones back into use."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from ..hub.modeling import FalconXForForecasting

COLLAPSED = 0.9  # if one prototype gets this share of the attention, the others get hardly any gradient


@contextmanager
def recorded_queries(model: FalconXForForecasting) -> Iterator[list[Tensor]]:
    """Collect the prototype attention's queries, each [tokens, hidden size], while the model runs."""
    queries: list[Tensor] = []
    layer = model.network.variate_attention.prototype_attention.query
    hook = layer.register_forward_hook(lambda _, __, query: queries.append(query.detach().flatten(0, -2)))
    try:
        yield queries
    finally:
        hook.remove()


def _keys(model: FalconXForForecasting) -> list[Tensor]:
    attention = model.network.variate_attention.prototype_attention
    return [keys for keys in (attention.positive_keys, attention.negative_keys) if keys is not None]


@torch.no_grad()
def attention_maps(model: FalconXForForecasting, queries: list[Tensor]) -> Tensor:
    """The positive and the negative attention of `queries`, as [1 or 2, tokens, prototypes]."""
    stacked = torch.cat(queries).float()
    logits = torch.stack([stacked @ keys.float().T for keys in _keys(model)])
    return (logits * stacked.shape[-1] ** -0.5).softmax(-1)


@torch.no_grad()
def revive_prototypes(model: FalconXForForecasting, batches: Iterable[dict[str, Any]]) -> bool:
    """If one prototype takes nearly all attention on `batches`, project the mean query out of the keys.

    What is left of the logits is the part that differs between variates. Returns whether the keys changed.
    """
    with recorded_queries(model) as queries:
        for batch in batches:
            model(**batch)
    if not queries or attention_maps(model, queries).mean(1).max() < COLLAPSED:
        return False
    direction = torch.nn.functional.normalize(torch.cat(queries).float().mean(0), dim=0)
    for keys in _keys(model):
        keys -= (keys @ direction)[:, None] * direction
    return True
