"""Side networks are no longer trained, but the checkpoints that have one still use it."""

import copy

import numpy as np
import pytest
import torch
from transformers import AutoModel, Trainer, TrainingArguments

import falcon_x_hf as fx
from falcon_x_hf.model.side.analogs import Analogs
from falcon_x_hf.model.side.member import SideForecast, blend_forecasts

_RHYTHM = np.tile(np.random.default_rng(0).standard_normal(5), 40)
SERIES = [10 + n + _RHYTHM + 0.05 * np.random.default_rng(n).standard_normal(200) for n in range(4)]
SIZES = {"side_lags": 9, "side_horizon": 3, "side_size": 4}


@pytest.fixture(scope="module")
def sided(small_config):
    torch.manual_seed(0)
    members = [{"lags": lags, "analogs": analogs} for lags, analogs in ((48, True), (48, False), (12, False))]
    members += [{"lags": 48, "period": 5, "long_period": 5}] * 2
    side = {"side_lags": 48, "side_horizon": 6, "side_size": 8, "side_share": 0.5, "side_members": members}
    model = fx.FalconXForForecasting(small_config(num_time_layers=1, num_entity_layers=1, **side)).eval()
    model.network.head.quantiles.bias.data.view(-1, 21).add_(torch.linspace(-1.5, 1.5, 21))  # honest bands
    for weight in model.side_network.buffers():
        weight += 0.02 * torch.randn_like(weight)
    return model


def with_and_without(model, values, horizon=6, **options):
    alone = copy.deepcopy(model)
    alone.config.side_share = 0.0
    with torch.no_grad():
        return [
            each(torch.as_tensor(values), prediction_length=horizon, **options).quantiles.numpy()
            for each in (model, alone)
        ]


def test_it_forecasts_its_own_horizon_only(sided):
    blended, alone = with_and_without(sided, SERIES[0][None], horizon=60)  # past one pass
    assert (blended[:, :6] != alone[:, :6]).all() and (np.diff(blended) >= 0).all()
    np.testing.assert_allclose(blended[:, 6:], alone[:, 6:])
    assert with_and_without(sided, SERIES[0][None], horizon=2)[0].shape == (1, 2, 21)


@pytest.mark.parametrize(("unit", "level"), [(1, 0), (1e-200, 0), (1e200, 0), (1, 1e9)])
def test_a_forecast_ignores_its_batch_its_padding_and_its_units(sided, unit, level):
    short = SERIES[0][-20:]
    batch = np.stack([np.r_[np.full(180, np.nan), short * unit + level], SERIES[1]])
    found = (with_and_without(sided, batch)[0][0] - level) / unit
    np.testing.assert_allclose(found, with_and_without(sided, short[None])[0][0], atol=1e-3)


def test_it_has_no_say_without_a_varied_window_and_little_with_a_sparse_one(sided):
    rows = np.tile(SERIES[0], (6, 1))
    rows[0], rows[1], rows[2, -100:], rows[3, -100:], rows[4, -100:-2] = 7, np.nan, np.nan, 10, np.nan
    blended, alone = with_and_without(sided, rows)
    np.testing.assert_allclose(blended[:4], alone[:4])
    assert np.abs(blended - alone)[4].mean() > 0
    history, wide = torch.tensor(rows[4:]), torch.linspace(-1e3, 1e3, 21).expand(2, 6, 21).double()
    forecasts = [member.forecast(history) for member in sided.side_network]
    weights = torch.stack([forecast.weight.flatten() for forecast in forecasts])
    expected = [[4 / lags, 1] for lags in (48, 48, 12, 48, 48)]  # two observed steps
    np.testing.assert_allclose(weights, expected)
    widths = sided.side_network.blend(wide, history, 0.5).diff().sum(-1).mean(1)
    np.testing.assert_allclose(1 - widths / 2e3, [1 / 4, 1 / 2], atol=0.01)  # odds of 1/3 and of 1


def test_it_leaves_a_much_surer_forecast_alone(sided):
    sure = 10 + 1e-4 * torch.linspace(-1, 1, 21, dtype=torch.float64).expand(1, 6, 21)
    blended = sided.side_network.blend(sure, torch.from_numpy(SERIES[0][None]), 0.5)
    torch.testing.assert_close(blended, sure, atol=1e-5, rtol=0)


def test_it_forecasts_what_covariates_leave(sided):
    effect = 5 * torch.randn(1, 206, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    values = torch.from_numpy(SERIES[0]) + effect[:, :200]
    found = with_and_without(sided, values, covariate_effect=effect, non_negative=False)[0]
    expected = with_and_without(sided, SERIES[0][None])[0] + effect[:, 200:, None].numpy()
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize(("period", "lags", "horizon"), [(17, 120, 9), (5, 60, 20), (31, 200, 1)])
def test_analogs_continue_a_rhythm_of_any_period(period, lags, horizon):
    values = np.resize(np.random.default_rng(period).standard_normal(period), lags + horizon)
    analogs = Analogs(lags, horizon)
    analogs.sharpness += 4
    paths = analogs(torch.tensor(values[None, :lags]).float())
    expected = np.tile(values[lags:] - values[lags - 1], (2, 1))
    np.testing.assert_allclose(paths[0, 1::2], expected, atol=1e-3)  # those that compare a long stretch


def test_a_member_without_a_forecast_leaves_the_say_to_the_others():
    main = torch.linspace(-1, 1, 3).expand(2, 4, 3)
    first = SideForecast(main + 2, torch.tensor([1.0, 0.0])[:, None, None])
    second = SideForecast(main + 4, torch.ones(2, 1, 1))
    moved = blend_forecasts(main, [first, second], 0.5) - main
    torch.testing.assert_close(moved, torch.tensor([1.5, 2.0])[:, None, None].expand_as(main))


def test_trainer_carries_it_along_untouched(sided, tmp_path):
    arguments = TrainingArguments(tmp_path, max_steps=1, use_cpu=True, report_to="none", weight_decay=0.5)
    model = copy.deepcopy(sided)
    Trainer(model, arguments, fx.FalconXDataCollator(6), [{"target": row} for row in SERIES]).train()
    saved = AutoModel.from_pretrained(tmp_path / "checkpoint-1").side_network
    assert not list(saved.parameters())
    torch.testing.assert_close(saved.state_dict(), sided.side_network.state_dict(), atol=0, rtol=0)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"side_share": 1.0}, "below 1"),
        ({"side_share": 0.3}, "side_lags"),
        ({"side_lags": 9}, "side_horizon"),
        ({"side_members": [{"lags": 9, "analogs": True}]}, "side_lags"),
        (SIZES | {"side_members": [{"lags": 9}]}, "'lags' and 'analogs'"),
        (SIZES | {"side_members": [{"lags": 10, "analogs": True}]}, "limited to 9"),
        (SIZES | {"side_members": [{"lags": 9, "period": 3}]}, "'long_period'"),
        (
            SIZES | {"side_members": [{"lags": 8, "period": 3, "long_period": 9}]},
            "long_period is limited to 8",
        ),
        (SIZES | {"side_members": [{"lags": 8, "period": 0, "long_period": 6}]}, "member's period"),
    ],
)
def test_an_incomplete_configuration_is_refused(fields, message, small_config):
    with pytest.raises(ValueError, match=message):
        small_config(**fields)
