"""Attention between related rows, the finer hints, and the causal future."""

import pytest
import torch

from falcon_x_hf import FalconXForForecasting
from falcon_x_hf.model import network
from falcon_x_hf.model.groups import group_rows
from falcon_x_hf.model.hints.attention_groups import MAX_GROUP_SIZE, attention_groups, index_groups
from falcon_x_hf.model.hints.fine import fine_hints
from falcon_x_hf.model.hints.seasonal import seasonal_hints

HINTS = {"seasonal_hints": True, "leader_hints": True, "skip_path": True}
PARTS = {"fine_hints": True, "row_attention_after": [1]}
IDS = torch.tensor([0] * 37 + [1, 2, 3, 2, 3, 3])


@pytest.fixture
def history():
    return torch.randn(len(IDS), 90, generator=torch.Generator().manual_seed(0)).double().cumsum(1)


@pytest.fixture
def attentive(small_config):
    torch.manual_seed(0)
    model = FalconXForForecasting(small_config(**HINTS, **PARTS)).eval().requires_grad_(False)
    model.network.time_attention.row_attention["1"].output.weight.normal_(0, 0.3)
    return model


@pytest.mark.parametrize("causal", [True, False])
def test_with_a_causal_future_later_steps_do_not_change_earlier_ones(attentive, history, causal):
    attentive.config.causal_future = causal
    whole = attentive(history, IDS, 48).quantiles
    changes = [(attentive(history, IDS, h).quantiles - whole[:, :h]).abs().max() for h in (1, 16, 20)]
    assert max(changes) < 1e-4 if causal else min(changes) > 1e-3


def test_only_rows_in_group_are_changed(attentive, history):
    heard = attentive(history, IDS, 20).quantiles
    attentive.network.time_attention.row_attention["1"].output.weight.zero_()
    change = (attentive(history, IDS, 20).quantiles - heard).abs().amax((1, 2))
    assert change[IDS == 1] == 0 and (change[IDS != 1] > 1e-3).all()


@pytest.mark.parametrize("flip", [False, True])
def test_order_batch_padding_and_chunks_change_nothing(attentive, history, monkeypatch, flip):
    attentive.config.flip_averaging = flip
    expected = attentive(history, IDS, 20).quantiles
    order = torch.randperm(len(IDS))
    order = order[IDS[order] != 2]
    padded = torch.nn.functional.pad(history, (40, 0), value=torch.nan)
    monkeypatch.setattr(network, "CPU_CHUNK_PATCHES", 50)
    found = attentive(padded[order], IDS[order], 20).quantiles
    torch.testing.assert_close(found, expected[order], atol=1e-3, rtol=1e-4)


def test_a_wide_entity_is_cut_into_even_groups(history):
    groups = attention_groups(history, group_rows(IDS, len(IDS), "cpu"))
    assert groups.entity.bincount().tolist() == [13, 12, 12, 1, 2, 3] and MAX_GROUP_SIZE == 16
    index = index_groups(history, groups)
    in_group = index.group >= 0
    assert (in_group == (IDS != 1)).all()
    places = index.group[in_group], index.slot[in_group]
    assert (index.rows[places] == in_group.nonzero()[:, 0]).all()
    assert index.mask[places].sum() == 13 * 12 + 2 * 12 * 11 + 2 + 6
    alike = IDS[index.rows[places[0]]] == IDS[in_group, None]
    assert alike[index.mask[places]].all()


def test_relations_tell_a_leader_from_its_follower():
    leader = torch.randn(301, generator=torch.Generator().manual_seed(0)).cumsum(0) / 20
    index = index_groups(torch.stack([leader[1:], leader[:-1]]), group_rows(torch.zeros(2), 2, "cpu"))
    assert index.relations[0, 0, 1, 4] < -0.8 and index.relations[0, 1, 0, 4] > 0.8


def test_the_median_hint_passes_over_one_odd_cycle():
    week = torch.arange(7.0).repeat(6)[None]
    values, observed, periods = week.clone(), torch.ones_like(week), torch.tensor([[7, 14, 49]])
    values[0, -3] = 100
    seasonal = seasonal_hints(values, observed, periods, 49)
    assert seasonal[0, 0, -3] == 100
    torch.testing.assert_close(fine_hints(values, observed, seasonal, periods).cycles[0, 0, -7:], week[0, :7])
