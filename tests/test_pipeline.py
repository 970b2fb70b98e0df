import itertools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import datasets
import numpy as np
import pandas as pd
import pytest
import torch
from transformers import pipeline

import falcon_x_hf as fx
from falcon_x_hf.forecasting.network import plan_batches

ENTITY = np.random.default_rng(0).standard_normal((3, 90)).cumsum(1)


def test_default_pipeline_is_the_bundled_checkpoint(pipe):
    default = pipeline("time-series-forecasting", prediction_length=7, quantile_levels=[0.2, 0.8])
    assert isinstance(default, fx.FalconXPipeline)
    np.testing.assert_array_equal(default(ENTITY).quantiles, pipe(ENTITY, 7, [0.2, 0.8]).quantiles)
    assert default(ENTITY, prediction_length=3).quantiles.shape == (3, 3, 2)
    assert default.model.num_parameters() <= 8_000_000
    assert Path(fx.DEFAULT_CHECKPOINT, "model.safetensors").stat().st_size <= 16_000_000


def test_options_of_the_pipeline_hold_for_tables(model):
    table = pd.DataFrame({"timestamp": pd.date_range("2024", periods=90), "target": ENTITY[0]})
    preset = fx.FalconXPipeline(model, prediction_length=7, quantile_levels=[0.25])
    for forecast in (preset(table), preset.predict_df(table)):
        assert len(forecast) == 7 and forecast.columns[-2:].tolist() == ["predictions", "0.25"]
    assert preset(table["target"]).quantiles.shape == (7, 1)
    assert len(preset(table.set_index("timestamp")["target"], 3)) == 3


def test_an_adapter_is_never_passed_over(model, tmp_path, monkeypatch):
    model.save_pretrained(tmp_path)
    assert (tmp_path / "model.safetensors").stat().st_mode == (tmp_path / "config.json").stat().st_mode
    (tmp_path / "adapter_config.json").write_text("{}")
    monkeypatch.setattr("falcon_x_hf.hub.modeling.is_peft_available", lambda: False)
    with pytest.raises(ImportError, match="peft"):
        fx.FalconXForForecasting.from_pretrained(tmp_path)


def test_forms_and_shapes(pipe):
    flat, wide = pipe(ENTITY[0], 5), pipe(ENTITY, 5)
    assert (flat.quantiles.shape, flat.median.shape, flat.quantiles.dtype) == ((5, 9), (5,), np.float64)
    assert (wide.quantiles.shape, wide.median.shape) == ((3, 5, 9), (3, 5))
    assert flat.quantile_levels.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
    table = datasets.Dataset.from_dict({"target": [ENTITY.tolist()] * 2, "start": ["a", "b"]})
    for many in (
        np.stack([ENTITY] * 2),
        torch.tensor(np.stack([ENTITY] * 2)),
        [ENTITY, {"target": ENTITY}],
        table,
    ):
        forecasts = pipe(many, 5)
        assert isinstance(forecasts, list) and len(forecasts) == 2
        np.testing.assert_allclose(forecasts[1].quantiles, wide.quantiles, atol=1e-3)
    assert [f.median.shape for f in pipe([[1, 2, 3], ENTITY, ENTITY[:1]], 5)] == [(5,), (3, 5), (1, 5)]


def test_a_generator_is_read_lazily(pipe):
    drawn = itertools.count()
    stream = pipe((ENTITY[0] + n for n in drawn), 2, batch_size=4)
    assert len(list(itertools.islice(stream, 3))) == 3
    assert next(drawn) < 100


def test_model_and_pipeline_give_the_same_numbers(pipe, model):
    entity = np.abs(ENTITY) + 1e6
    with torch.no_grad():
        direct = model(
            past_values=torch.tensor(entity), group_ids=torch.zeros(3), prediction_length=24
        ).quantiles
        stacked = model(past_values=torch.tensor(entity)[None], prediction_length=24).quantiles
    np.testing.assert_allclose(
        pipe(entity, 24, model.config.quantile_levels, in_context=False).quantiles, direct, rtol=1e-12
    )
    torch.testing.assert_close(stacked[0], direct)


def test_separate_variates_and_cross_learning(pipe):
    alone = np.stack([forecast.quantiles for forecast in pipe(list(ENTITY), 5)])
    np.testing.assert_allclose(pipe(ENTITY, 5, separate_variates=True).quantiles, alone, atol=1e-3)
    assert np.abs(pipe(ENTITY, 5).quantiles - alone).max() > 0.01
    crossed = np.stack([forecast.quantiles for forecast in pipe(list(ENTITY), 5, cross_learning=True)])
    assert 0.003 < np.abs(crossed - alone).max() < ENTITY.std()


def test_the_bundled_variate_stage_pools_noisy_views_of_one_signal(pipe):
    """No view leads another, so only the variate stage can carry anything between them."""
    rng = np.random.default_rng(0)
    signals = 0.4 * rng.standard_normal((40, 1, 104)).cumsum(-1)
    views = signals + 1.5 * rng.standard_normal((40, 8, 104))
    errors = [
        np.abs(
            [f.median for f in pipe(views[..., :96], 8, separate_variates=apart)] - signals[..., 96:]
        ).mean()
        for apart in (False, True)
    ]
    assert errors[0] < 0.97 * errors[1]


def test_context_length_keeps_the_latest_steps(pipe):
    np.testing.assert_array_equal(pipe(ENTITY, 5, context_length=40).median, pipe(ENTITY[:, -40:], 5).median)


def test_batches_fit_the_budget_and_hold_like_lengths():
    shapes = [(1, 20), (3, 8000), (1, 30), (50, 100), (3, 7900), (4, 25), (3, 7950)]
    batches = list(plan_batches(shapes, 8, keep_order=False))
    assert batches == [[1, 6], [4], [3], [2, 5, 0]]
    assert list(plan_batches([(4, 8000), (4, 20)], 8, keep_order=False)) == [[0], [1]]


def test_quantile_predict_is_the_clients_call(pipe):
    levels, mask = pipe.model.config.quantile_levels, np.ones_like(ENTITY)
    mask[1, -10:] = 0
    masked = np.where(mask == 1, ENTITY, np.nan)
    result = pipe.quantile_predict(ENTITY, 6, "any", np.array([4, 1, 4]), mask, is_multivariate=True)
    assert list(result) == ["prob_prediction"] and result["prob_prediction"].shape == (3, 21, 6)
    by_step = result["prob_prediction"].transpose(0, 2, 1)
    np.testing.assert_allclose(by_step[[0, 2]], pipe(masked[[0, 2]], 6, levels).quantiles, atol=1e-3)
    np.testing.assert_allclose(by_step[1], pipe(masked[1], 6, levels).quantiles, atol=1e-3)
    apart = pipe.quantile_predict(context=ENTITY, prediction_length=6)["prob_prediction"]
    np.testing.assert_allclose(apart[2].T, pipe(ENTITY[2], 6, levels).quantiles, atol=1e-3)
    with pytest.raises(ValueError, match="input_mask"):
        pipe.quantile_predict(ENTITY, 6, input_mask=mask[:, 1:])


def test_embed_gives_each_entity_its_own_patches(pipe):
    config = pipe.model.config
    wide, short = pipe.embed([ENTITY, ENTITY[0, :10]])
    assert wide.shape == (3, -(-90 // config.patch_length) + 1, config.hidden_size)
    assert short.shape == (2, config.hidden_size)
    np.testing.assert_allclose(short, pipe.embed(ENTITY[0, :10]), atol=1e-3)


def test_progress_bar_is_for_long_work_or_on_request(pipe, capsys):
    pipe(ENTITY, 2)
    assert capsys.readouterr().err == ""
    pipe(list(ENTITY), 2, progress=True)
    assert "100%" in capsys.readouterr().err


def test_num_workers_is_taken_as_by_any_pipeline(pipe):
    np.testing.assert_array_equal(pipe(ENTITY, 3, num_workers=0).quantiles, pipe(ENTITY, 3).quantiles)


def test_unknown_option_lists_the_choices(pipe):
    with pytest.raises(TypeError, match=r"'horizon'.*prediction_length"):
        pipe(ENTITY, horizon=3)


def test_one_pipeline_serves_several_threads(pipe):
    def job(n):
        return pipe(ENTITY[: 1 + n % 3, n:], 3 + n, [0.1 + n / 50], separate_variates=n % 2 == 0).quantiles

    with ThreadPoolExecutor(4) as pool:
        for n, result in enumerate(pool.map(job, range(16))):
            np.testing.assert_allclose(result, job(n), atol=1e-4)
