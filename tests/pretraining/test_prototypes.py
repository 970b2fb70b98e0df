"""The balance loss, and the revival of prototypes that have fallen out of use."""

import math

import pytest
import torch

from falcon_x_hf import FalconXForForecasting
from falcon_x_hf.model.variate_attention import PrototypeUse
from falcon_x_hf.pretraining.prototypes import attention_maps, recorded_queries, revive_prototypes


@pytest.fixture
def batch():
    torch.manual_seed(0)
    values = torch.randn(12, 112).cumsum(1)
    return {"past_values": values[:, :96], "labels": values[:, 96:], "group_ids": torch.arange(12) // 3}


def collapse(model, batch):
    """Turn the first positive key towards the mean query, as training without the balance loss does."""
    with torch.no_grad(), recorded_queries(model) as queries:
        model(**batch)
        mean = torch.cat(queries).mean(0)
        keys = model.network.variate_attention.prototype_attention.positive_keys
        keys[0] += 12 * len(mean) ** 0.5 * mean / mean.square().sum()


def largest_share(model, batch):
    with recorded_queries(model) as queries:
        model(**batch)
    return attention_maps(model, queries).mean(1).max()


def test_the_balance_loss_counts_the_mean_use_by_active_rows():
    maps = torch.eye(4)[:, None, None]  # each of four rows attends to one prototype
    for active, divergence in (([1, 1, 1, 1], 0), ([1, 1, 0, 0], math.log(2)), ([0, 1, 0, 0], math.log(4))):
        use = PrototypeUse()
        use.record(maps, torch.tensor(active).bool()[:, None])
        assert use.balance_loss().item() == pytest.approx(divergence, abs=1e-4)


@pytest.mark.parametrize("fusion_size", [0, 8])
def test_only_training_pays_for_collapsed_prototypes(small_config, batch, fusion_size):
    model = FalconXForForecasting(small_config(fusion_size=fusion_size, num_prototypes=4))
    collapse(model, batch)
    plain = {mode: model.train(mode)(**batch).loss.item() for mode in (True, False)}
    model.config.balance_weight = 1.0
    assert model.eval()(**batch).loss.item() == plain[False]
    assert model.train()(**batch).loss.item() - plain[True] > 0.9 * math.log(4)


def test_collapsed_prototypes_are_revived_and_living_ones_are_left_alone(small_config, batch):
    model = FalconXForForecasting(small_config(num_prototypes=4)).eval()
    collapse(model, batch)
    assert largest_share(model, batch) > 0.95
    assert revive_prototypes(model, [batch]) and largest_share(model, batch) < 0.4
    assert not revive_prototypes(model, [batch])
