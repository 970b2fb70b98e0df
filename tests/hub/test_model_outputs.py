"""The arguments that every Transformers model takes."""

import numpy as np
import pytest
import torch
from accelerate import infer_auto_device_map
from hub_helpers import SERIES, forecast, perturbed, trainer_for
from transformers import BertConfig, BertModel

import falcon_x_hf as fx

VALUES, IDS = torch.tensor(SERIES), torch.tensor([0, 0])
EXTENDED = {"pre_norm": True, "flip_averaging": True, "fusion_size": 8, "row_attention_after": [1]}


@pytest.mark.parametrize("switches", [{}, EXTENDED])
def test_hidden_states_and_attentions(small_config, switches):
    model = perturbed(fx.FalconXForForecasting(small_config(**switches)))
    values = VALUES.clone()
    values[0, :12] = torch.nan  # all of its first patch
    plain = model(values, IDS, 16)
    assert list(plain) == ["quantiles"]

    attention, seen = model.network.time_attention.layers[0].attention, {}
    attention.v_proj.register_forward_hook(lambda _, __, output: seen.update(values=output[:2]))
    attention.o_proj.register_forward_pre_hook(lambda _, inputs: seen.update(mixed=inputs[0][:2]))
    output = model(values, IDS, 16, output_hidden_states=True, output_attentions=True)
    torch.testing.assert_close(output.quantiles, plain.quantiles, atol=1e-4, rtol=0)
    assert [state.shape for state in output.hidden_states] == [(2, 5, 32)] * 4
    assert [weights.shape for weights in output.attentions] == [(2, 2, 5, 5)] * 2
    assert (output.attentions[0][0, ..., 0] == 0).all()
    mixed = output.attentions[0] @ seen["values"].unflatten(-1, (2, -1)).transpose(1, 2)
    torch.testing.assert_close(mixed.transpose(1, 2).flatten(2), seen["mixed"])
    torch.testing.assert_close(output.hidden_states[-1], model.embed(values, IDS), atol=1e-4, rtol=0)

    stacked = model(values[None], prediction_length=16, output_attentions=True)
    assert stacked.hidden_states is None and stacked.attentions[0].shape == (1, 2, 2, 5, 5)


def test_the_configuration_sets_the_defaults(small, tmp_path):
    expected = forecast(small)
    small.config.output_hidden_states = True
    assert trainer_for(small, tmp_path).predict([{"target": SERIES}]).predictions.shape == (1, 2, 5, 21)
    small.config.return_dict = False
    quantiles, states = small(VALUES, IDS, 5)
    assert quantiles.shape == (2, 5, 21) and len(states) == 4
    assert list(small(VALUES, IDS, 5, return_dict=True, output_hidden_states=False)) == ["quantiles"]
    np.testing.assert_array_equal(forecast(small), expected)


def test_channels_last_is_refused_with_a_way_for_each_layout(small):
    values = torch.randn(2, 96, 7)
    with pytest.raises(ValueError, match=r"\[2, 96, 7\] looks transposed"):
        small(values, prediction_length=4)
    assert small(values.transpose(1, 2), prediction_length=4).quantiles.shape[:3] == (2, 7, 4)
    assert len(small(values.flatten(0, 1), torch.arange(192) // 96, 4).quantiles) == 192


@pytest.mark.parametrize("share", [0.5, 0.7, 0.9])
def test_a_device_map_keeps_the_variate_stage_whole(small_config, share):
    model = fx.FalconXForForecasting(small_config(**EXTENDED))
    memory = {0: int(4 * model.num_parameters() * share), 1: 10**9}
    places = infer_auto_device_map(model, memory, no_split_module_classes=list(model._no_split_modules))
    assert not [name for name in places if name.startswith("network.variate_attention.")]


@pytest.mark.parametrize("switches", [{}, EXTENDED])
@pytest.mark.parametrize("cross_learning", [False, True])
def test_variate_attentions_are_the_maps_that_the_stage_uses(small_config, switches, cross_learning):
    model = perturbed(fx.FalconXForForecasting(small_config(**switches | {"flip_averaging": False})))
    stage, calls = model.network.variate_attention, []
    stage.router.register_forward_hook(lambda _, inputs, routed: calls.append((*inputs, routed)))
    values, ids = torch.cat([VALUES, VALUES.square()]), torch.tensor([0, 0, 1, 1])
    maps = model(values, ids, 16, cross_learning=cross_learning, output_attentions=True).variate_attentions
    states, prototypes, groups, routed = calls[-1]
    context = stage.router.source_context(prototypes)[groups.entity]
    torch.testing.assert_close((maps.routing[..., None] * context).sum(2), routed)
    torch.testing.assert_close(maps.gate, stage.router.gate(states).sigmoid().mean(-1))
    for name in ("positive", "negative"):
        keys = getattr(stage.prototype_attention, f"{name}_keys")
        expected = (stage.prototype_attention.query(states) @ keys.T / 32**0.5).softmax(-1)
        torch.testing.assert_close(maps[name], expected)
    assert maps.positive.shape == (4, 5, 3) and maps.gate.shape == (4, 5)


def test_variate_attentions_follow_the_layout_and_the_ablations(small_config, tmp_path):
    config = small_config(negative_prototypes=False, gated_residual=False, flip_averaging=True)
    model = fx.FalconXForForecasting(config).eval()
    maps = model(VALUES[None], prediction_length=16, output_attentions=True).variate_attentions
    assert maps.negative is None and maps.gate is None
    assert maps.positive.shape == maps.routing.shape == (1, 2, 5, 3)
    model.config.update({"_attn_implementation": "eager", "output_attentions": True})
    assert trainer_for(model, tmp_path).predict([{"target": SERIES}]).predictions.shape == (1, 2, 5, 21)


def test_a_backtest_takes_a_loaded_model(small, lora):
    for model, inner in ((small, small), (lora, lora.get_base_model())):
        expected = fx.backtest(SERIES[0], fx.FalconXPipeline(inner), prediction_length=5).forecasts
        assert fx.backtest(SERIES[0], model, prediction_length=5).forecasts.equals(expected)
    other = BertModel(BertConfig(vocab_size=4, hidden_size=4, num_hidden_layers=1, num_attention_heads=1))
    with pytest.raises(TypeError, match="found BertModel"):
        fx.backtest(SERIES[0], other, prediction_length=5)
