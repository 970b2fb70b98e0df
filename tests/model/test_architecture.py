"""The vectorized network against the paper's equations, and the presets."""

import math

import pytest
import torch
from torch.nn.functional import layer_norm

from falcon_x_hf import FalconXConfig, FalconXForForecasting
from falcon_x_hf.model.contrast_attention import correlation_features
from falcon_x_hf.model.groups import group_rows
from falcon_x_hf.model.patching import patch_rows

GROUP_IDS = torch.tensor([7, 2, 7, 5, 7, 2, 7, 9])  # widths 4, 2, 1 and 1, interleaved


def perturbed(config):
    torch.manual_seed(0)
    model = FalconXForForecasting(config)
    with torch.no_grad():
        for parameter in model.parameters():
            parameter.add_(0.1 * torch.randn_like(parameter))
    return model.eval()


def plain_layer(layer, tokens, heads):
    """LayerNorm(H + MHA(H)), then the feed-forward block, for tokens [S, D]."""
    attention, width = layer.attention, tokens.shape[-1]
    projected = [
        (tokens @ p.weight.T).chunk(heads, -1) for p in (attention.q_proj, attention.k_proj, attention.v_proj)
    ]
    mixed = [
        torch.softmax(q @ k.T / math.sqrt(width / heads), -1) @ v for q, k, v in zip(*projected, strict=True)
    ]
    tokens = tokens + torch.cat(mixed, -1) @ attention.o_proj.weight.T
    tokens = layer_norm(tokens, (width,), *layer.attention_norm.parameters())
    return layer_norm(tokens + layer.feed_forward(tokens), (width,), *layer.feed_forward_norm.parameters())


def plain_routing(stage, config, h_t, group_ids, cross_learning):
    """G(H_T) * H_V by the paper's equations, one entity and one patch at a time."""
    upda, router, root = stage.prototype_attention, stage.router, math.sqrt(config.hidden_size)
    entities = [(group_ids == name).nonzero()[:, 0] for name in group_ids.unique()]
    routed = torch.zeros_like(h_t)
    for patch in range(h_t.shape[1]):
        h_c = []
        for rows in entities:
            q, v = upda.query(h_t[rows, patch]), upda.value(h_t[rows, patch])
            a_pos = torch.softmax(q @ upda.positive_keys.T / root, -1)
            a_neg = torch.softmax(q @ upda.negative_keys.T / root, -1)
            h_c.append((a_pos - upda.negative_weight * a_neg).T @ v / len(rows))
        sequences = [torch.cat(h_c)] if cross_learning else h_c
        for layer in stage.entity_attention.layers:
            sequences = [plain_layer(layer, tokens, config.num_attention_heads) for tokens in sequences]
        for rows, refined in zip(entities, torch.cat(sequences).split(config.num_prototypes), strict=True):
            h = h_t[rows, patch]
            route = torch.softmax(router.routing_request(h) @ router.prototype_index(refined).T / root, -1)
            routed[rows, patch] = torch.sigmoid(router.gate(h)) * (route @ router.source_context(refined))
    return routed


@pytest.mark.parametrize("cross_learning", [False, True])
def test_network_equals_the_papers_equations_over_all_patches(small_config, cross_learning):
    config = small_config()
    network = perturbed(config).network
    history, future = torch.randn(8, 64), torch.full((8, 32), torch.nan)
    weights = torch.randn(8, 32, 21)

    fast = network(history, future, group_rows(GROUP_IDS, 8, "cpu"), None, cross_learning, False)
    features, _ = patch_rows(config, history, future, None, None)
    h_t = network.time_attention(network.embedding(features), None, 2, None)
    assert h_t.shape[1] == 6
    fused = h_t + plain_routing(network.variate_attention, config, h_t, GROUP_IDS, cross_learning)
    plain = network.head(fused[:, -2:], None)

    torch.testing.assert_close(fast, plain, atol=2e-5, rtol=1e-4)
    embedded = network.embed(history, future, group_rows(GROUP_IDS, 8, "cpu"), cross_learning)
    torch.testing.assert_close(embedded, fused, atol=2e-5, rtol=1e-4)
    gradients = [
        torch.autograd.grad((out * weights).sum(), list(network.parameters())) for out in (fast, plain)
    ]
    for ours, theirs in zip(*gradients, strict=True):
        assert theirs.abs().max() > 0
        torch.testing.assert_close(ours, theirs, atol=1e-4 * float(theirs.abs().max()) + 1e-5, rtol=1e-3)


@pytest.mark.parametrize("cross_learning", [False, True])
def test_fusion_reads_the_routed_state_less_that_of_the_row_alone(small_config, cross_learning):
    config, groups = small_config(fusion_size=16), group_rows(GROUP_IDS, 8, "cpu")
    stage = perturbed(config).network.variate_attention
    h_t, history = torch.randn(8, 2, 32), torch.randn(8, 40)
    states = stage.norm(h_t + stage.kinship(correlation_features(history, groups))[:, None])
    residual = plain_routing(stage, config, states, GROUP_IDS, cross_learning)
    residual = residual - plain_routing(stage, config, states, torch.arange(8), False)
    assert residual.abs().max() > 0.01
    fused = stage(h_t, groups, torch.ones(8, 2, dtype=torch.bool), cross_learning, history)
    torch.testing.assert_close(
        fused, h_t + stage.fusion(torch.cat([states, residual], -1)), atol=2e-5, rtol=1e-4
    )


def test_correlation_features_tell_twins_from_opposites_and_strangers():
    a, b, absent = (
        *torch.randn(2, 600, generator=torch.Generator().manual_seed(0)),
        torch.full((600,), torch.nan),
    )
    groups = group_rows(torch.tensor([0, 0, 0, 1, 1, 2, 2, 3]), 8, "cpu")
    found = correlation_features(torch.stack([a, a, absent, a, -a, a, b, a]), groups)
    expected = torch.tensor([2.0, -2.0, 0.0])[:, None].expand(3, 8)
    torch.testing.assert_close(found[[0, 3, 5], :8], expected, atol=0.5, rtol=0)
    assert found[[0, 3, 5], 8].tolist() == [0.5] * 3 and not found[7].any()


def test_loss_is_the_pinball_loss_in_normalized_space_plus_orthogonality(small_config):
    model = perturbed(small_config(orthogonality_weight=0.3))
    history, labels = 5 + 3 * torch.randn(3, 40, dtype=torch.float64), torch.randn(3, 10, dtype=torch.float64)
    labels[0, 4:] = torch.nan
    mean, deviation = history.mean(1, keepdim=True), history.std(1, correction=0, keepdim=True)
    future = torch.full((3, 10), torch.nan)
    predicted = model.network(
        (history - mean) / deviation, future, group_rows(None, 3, "cpu"), None, False, False
    )
    error = torch.asinh((labels - mean) / deviation)[..., None] - predicted
    levels = torch.tensor(model.config.quantile_levels)
    upda = model.network.variate_attention.prototype_attention
    cosines = torch.cosine_similarity(upda.positive_keys[:, None], upda.negative_keys[None], dim=-1)
    expected = torch.maximum(levels * error, (levels - 1) * error).nanmean() + 0.3 * cosines.square().mean()

    output = model(past_values=history, labels=labels, non_negative=False)
    torch.testing.assert_close(output.loss, expected.float())
    restored = deviation[..., None] * torch.sinh(predicted.double().sort().values) + mean[..., None]
    torch.testing.assert_close(output.quantiles, restored)


@pytest.mark.parametrize(("name", "millions"), [("small", 59), ("base", 253), ("large", 591)])
def test_presets_have_the_papers_sizes(name, millions):
    with torch.device("meta"):
        model = FalconXForForecasting(FalconXConfig.from_preset(name))
    assert model.num_parameters() == pytest.approx(millions * 1e6, rel=0.03)
    config = model.config
    assert (config.context_length, config.max_prediction_length, len(config.quantile_levels)) == (
        8192,
        480,
        21,
    )
    assert not (config.pre_norm or config.seasonal_hints or config.leader_hints or config.skip_path)


def test_full_context_and_horizon_take_one_pass(small_config):
    model = perturbed(small_config(context_length=8192, max_prediction_length=480))
    seen = []
    model.network.embedding.register_forward_hook(lambda _, inputs, output: seen.append(output.shape[1]))
    assert model(past_values=torch.randn(2, 9000), prediction_length=480).quantiles.shape == (2, 480, 21)
    assert seen == [512 + 30]


@pytest.mark.parametrize(
    "switches",
    [
        {"negative_prototypes": False},
        {"gated_residual": False},
        {"time_channel": False, "mask_channel": False},
        {"pre_norm": True, "seasonal_hints": True},
        {"leader_hints": True},
        {"fusion_size": 16},
        {"seasonal_hints": True, "leader_hints": True, "skip_path": True, "head_intermediate_size": 16},
        {"seasonal_hints": True, "skip_path": True, "fine_hints": True, "row_attention_after": [1]},
    ],
)
def test_every_variant_trains_all_its_weights(small_config, switches):
    model = perturbed(small_config(**switches)).train()
    assert model.num_parameters() != FalconXForForecasting(small_config()).num_parameters()
    model(past_values=torch.randn(8, 50), group_ids=GROUP_IDS, labels=torch.randn(8, 20)).loss.backward()
    assert all(p.grad.isfinite().all() and p.grad.abs().max() > 0 for p in model.parameters())


def test_sdpa_eager_and_checkpointing_agree(small_config):
    history, labels = torch.randn(8, 70), torch.randn(8, 20)
    history[1, :40] = torch.nan
    gradients = []
    for attention, checkpointing in [("sdpa", False), ("eager", False), ("sdpa", True)]:
        model = perturbed(small_config(attn_implementation=attention)).train()
        assert model.config._attn_implementation == attention
        calls = []
        model.network.time_attention.layers[0].attention.register_forward_pre_hook(
            lambda *_, c=calls: c.append(1)
        )
        if checkpointing:
            model.activation_checkpointing_enable()
        model(past_values=history, group_ids=GROUP_IDS, labels=labels, cross_learning=True).loss.backward()
        assert len(calls) == 1 + checkpointing
        gradients.append(torch.cat([p.grad.flatten() for p in model.parameters()]))
    torch.testing.assert_close(gradients[1], gradients[0], atol=1e-6, rtol=1e-4)
    torch.testing.assert_close(gradients[2], gradients[0])


def test_right_padding_is_masked(small_config):
    model = perturbed(small_config())
    history = torch.randn(8, 50)
    short = model(past_values=history, group_ids=GROUP_IDS, prediction_length=16).quantiles
    padded = model(
        past_values=history, group_ids=GROUP_IDS, prediction_length=48, horizons=torch.full((8,), 16)
    )
    torch.testing.assert_close(padded.quantiles[:, :16], short, atol=1e-4, rtol=1e-4)


def test_flip_averaging_is_the_mean_with_the_reversed_series(small_config):
    model = perturbed(small_config(seasonal_hints=True, leader_hints=True, skip_path=True))
    leader = torch.randn(120, dtype=torch.float64)
    history, future = (
        torch.stack([leader[5:], -leader[:-5]]),
        torch.full((2, 20), torch.nan, dtype=torch.float64),
    )
    groups = group_rows(torch.zeros(2), 2, "cpu")
    upright, flipped = (model.network(sign * history, future, groups, None, False, False) for sign in (1, -1))
    averaged = model.network(history, future, groups, None, False, True)
    torch.testing.assert_close(averaged, (upright - flipped.flip(-1)) / 2, atol=1e-5, rtol=1e-4)


def test_runs_on_another_device(small_config):
    """The meta device refuses any tensor that was left on the CPU by mistake."""
    config = small_config(seasonal_hints=True, skip_path=True, leader_hints=True)
    model = FalconXForForecasting(config).to("meta")
    output = model(past_values=torch.empty(3, 40, device="meta"), labels=torch.empty(3, 60, device="meta"))
    assert output.quantiles.shape == (3, 60, 21) and output.loss.device.type == "meta"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FalconXConfig.from_preset("huge"), "tiny, small, base, large"),
        (lambda: FalconXConfig.from_preset("tiny", hiden_size=8), "hiden_size"),
        (lambda: FalconXConfig(hidden_size=100), "multiple"),
        (lambda: FalconXConfig(num_prototypes=0), "num_prototypes"),
        (lambda: FalconXConfig(quantile_levels=[0.1, 0.5, 0.8]), "symmetric"),
        (lambda: FalconXConfig(skip_path=True), "seasonal_hints"),
    ],
)
def test_bad_configurations_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"past_values": torch.ones(5), "prediction_length": 3}, r"\[rows, time\]"),
        ({"past_values": torch.ones(2, 5)}, "prediction_length"),
        ({"past_values": torch.ones(2, 5), "prediction_length": 3, "group_ids": torch.ones(3)}, "group_ids"),
        ({"past_values": torch.ones(2, 5), "prediction_length": 3, "labels": torch.ones(2, 4)}, "labels"),
        ({"target": torch.ones(2, 5)}, "FalconXDataCollator"),
    ],
)
def test_bad_model_arguments_are_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model(**arguments)
