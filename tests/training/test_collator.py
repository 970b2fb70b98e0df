import datasets
import numpy as np
import pytest
import torch
from accelerate.data_loader import DataLoaderShard
from transformers import Trainer, TrainingArguments, set_seed

import falcon_x_hf as fx


def make_rows(count=9):
    rng = np.random.default_rng(0)
    return [{"target": (n + rng.standard_normal((1 + n % 4, 40 + 13 * n))).tolist()} for n in range(count)]


def make_trainer(config, folder, rows, **arguments):
    set_seed(0)
    defaults = {
        "per_device_train_batch_size": 4,
        "per_device_eval_batch_size": 4,
        "max_steps": 4,
        "use_cpu": True,
    }
    return Trainer(
        fx.FalconXForForecasting(config),
        TrainingArguments(str(folder), report_to="none", disable_tqdm=True, **defaults | arguments),
        data_collator=fx.FalconXDataCollator(
            prediction_length=8, max_variates_per_batch=5, max_variates_per_entity=2
        ),
        train_dataset=rows,
        eval_dataset=rows,
        compute_metrics=fx.compute_metrics,
    )


def weights(model):
    return torch.cat([parameter.detach().flatten() for parameter in model.parameters()])


def test_batch_is_the_latest_window_padded_with_nan():
    batch = fx.FalconXDataCollator(prediction_length=3)(
        [{"target": [1, 2, 3, 4, 5, 6]}, {"target": [[7, 8], [9, 10]]}]
    )
    nan = np.nan
    np.testing.assert_array_equal(batch["past_values"], [[1, 2, 3], [nan, nan, 7], [nan, nan, 9]])
    np.testing.assert_array_equal(batch["labels"], [[[4, 5, 6], [nan] * 3], [[8, nan, nan], [10, nan, nan]]])
    assert batch["group_ids"].tolist() == [0, 1, 1]


def test_training_windows_vary_and_keep_the_budgets():
    rows = [{"target": 1000.0 * np.arange(width)[:, None] + np.arange(300)} for width in (30, 1, 8)]
    collator = fx.FalconXDataCollator(
        prediction_length=12, max_variates_per_batch=9, max_variates_per_entity=6
    )
    draw = collator(rows)["training_windows"]
    contexts, horizons, cuts, first_variates = set(), set(), set(), set()
    for seed in range(30):
        batch = draw(seed)
        assert batch["group_ids"].bincount().tolist() == [4, 1, 4]
        history, labels = batch["past_values"][0], batch["labels"][0, 0]
        whole = torch.cat([history, labels])
        assert (whole[~whole.isnan()].diff() == 1).all()  # the labels follow on from the history
        contexts.add(int((~history.isnan()).sum()))
        horizons.add(int((~labels.isnan()).sum()))
        cuts.add(float(labels[0] % 1000))
        first_variates.add(float(labels[0] // 1000))
    assert min(map(len, (contexts, horizons, cuts, first_variates))) > 4
    torch.testing.assert_close(draw(3), draw(3), equal_nan=True)


def test_switches_fix_horizon_and_variate_order():
    rows = [{"target": 1000.0 * np.arange(3)[:, None] + np.arange(100)}]
    draw = fx.FalconXDataCollator(12, flexible_horizon=False, shuffle_variates=False)(rows)[
        "training_windows"
    ]
    for seed in range(10):
        assert (draw(seed)["labels"][0] // 1000 == torch.arange(3)[:, None]).all()


def test_evaluation_is_deterministic_and_drops_nothing(small_config, tmp_path):
    rows = make_rows()
    trainer = make_trainer(small_config(), tmp_path, datasets.Dataset.from_list(rows))
    trainer.train()
    first, second = trainer.evaluate(), trainer.evaluate()
    assert all(first[key] == second[key] > 0 for key in ("eval_loss", "eval_crps", "eval_mae"))

    predicted = trainer.predict(rows)
    assert predicted.predictions.shape == (9, 4, 8, 21)
    pipe, errors = fx.FalconXPipeline(trainer.model), []
    for row, quantiles, labels in zip(rows, predicted.predictions, predicted.label_ids, strict=True):
        target = np.array(row["target"])
        expected = pipe(target[:, :-8], 8, trainer.model.config.quantile_levels)
        np.testing.assert_allclose(quantiles[: len(target)], expected.quantiles, atol=1e-4)
        np.testing.assert_array_equal(labels[: len(target)], target[:, -8:])
        errors.append(np.abs(expected.median - target[:, -8:]))
    assert first["eval_mae"] == pytest.approx(np.concatenate(errors).mean(), rel=1e-4)


def test_resume_gives_the_same_weights(small_config, tmp_path):
    whole = make_trainer(small_config(), tmp_path / "a", make_rows(), save_steps=2, learning_rate=1e-2)
    before = weights(whole.model)
    whole.train()
    resumed = make_trainer(small_config(), tmp_path / "b", make_rows(), learning_rate=1e-2)
    resumed.train(resume_from_checkpoint=str(tmp_path / "a" / "checkpoint-2"))
    assert not torch.equal(weights(whole.model), before)
    assert torch.equal(weights(resumed.model), weights(whole.model))


def test_loader_workers_and_epochs_draw_distinct_windows(small_config, tmp_path):
    rows = [{"target": np.random.default_rng(0).standard_normal(3000)}] * 2
    trainer = make_trainer(
        small_config(), tmp_path, rows, per_device_train_batch_size=1, dataloader_num_workers=2
    )
    seen = set()
    trainer.model.network.register_forward_pre_hook(lambda _, inputs: seen.add(float(inputs[0][0, -1])))
    trainer.train()
    assert len(seen) == 4


def test_iterable_dataset_trains(small_config, tmp_path):
    stream = datasets.Dataset.from_list(make_rows()).to_iterable_dataset()
    trainer = make_trainer(small_config(), tmp_path, stream)
    assert 0 < trainer.train().training_loss < 2


def test_each_process_collates_its_own_batches_of_a_stream(small_config, tmp_path, monkeypatch):
    stream = datasets.Dataset.from_list(make_rows()).to_iterable_dataset()
    trainer = make_trainer(small_config(), tmp_path, stream)
    for loader in (trainer.get_train_dataloader(), trainer.get_eval_dataloader()):
        assert isinstance(loader, DataLoaderShard)
    trainer = make_trainer(small_config(), tmp_path, stream, accelerator_config={"dispatch_batches": True})
    monkeypatch.setattr(type(trainer.accelerator), "num_processes", 2)
    with pytest.raises(ValueError, match='"dispatch_batches": False'):
        trainer.get_train_dataloader()


def test_metrics_are_the_same_from_separate_batches(small_config, tmp_path):
    joined, apart = (
        make_trainer(small_config(), tmp_path, make_rows(), eval_do_concat_batches=concat).evaluate()
        for concat in (True, False)
    )
    for name in ("eval_crps", "eval_mae", "eval_coverage_80"):
        assert apart[name] == pytest.approx(joined[name])


def test_accumulation_does_not_scale_the_gradient(small_config, tmp_path):
    norms = []
    for steps in (1, 4):
        trainer = make_trainer(
            small_config(), tmp_path, make_rows(32), gradient_accumulation_steps=steps, max_steps=1
        )
        norms.append(trainer.train().training_loss)
    assert norms[1] == pytest.approx(norms[0], rel=0.4)


@pytest.mark.parametrize(
    "case", ["nan labels", "constant then a jump", "nearly constant", "all masked", "infinite"]
)
@pytest.mark.parametrize("bf16", [False, True])
def test_loss_and_gradients_stay_finite(case, bf16):
    torch.manual_seed(0)
    model = fx.FalconXForForecasting(fx.FalconXConfig.from_preset("tiny", num_time_layers=1))
    history, labels = torch.randn(3, 50, dtype=torch.float64), torch.randn(3, 10, dtype=torch.float64)
    if case == "nan labels":
        labels[0], labels[1, ::2] = torch.nan, torch.nan
    elif case == "constant then a jump":
        history[0], labels[0] = 5.0, 1e30
    elif case == "nearly constant":
        history[0], labels[0] = 1e-100 * history[0], 1e100
    elif case == "all masked":
        history[:], labels[:] = torch.nan, torch.nan
    else:
        history[0, 3], labels[1, 2] = torch.inf, -torch.inf
    with torch.autocast("cpu", torch.bfloat16, enabled=bf16):
        loss = model(
            past_values=history, group_ids=torch.tensor([0, 0, 1]), labels=labels, cross_learning=True
        ).loss
    loss.backward()
    assert loss.isfinite() and all(parameter.grad.isfinite().all() for parameter in model.parameters())


def test_batches_are_float64_unless_the_gpu_lacks_it(monkeypatch):
    for has_mps, dtype in ((False, torch.float64), (True, torch.float32)):
        monkeypatch.setattr(torch.backends.mps, "is_available", lambda answer=has_mps: answer)
        batch = fx.FalconXDataCollator()(make_rows(2))
        assert batch["past_values"].dtype == batch["training_windows"](0)["labels"].dtype == dtype


def test_bad_rows_are_refused():
    with pytest.raises(ValueError, match="series 1 needs a 'target'"):
        fx.FalconXDataCollator()([{"target": [1, 2]}, {"y": [1, 2]}])
    with pytest.raises(ValueError, match="max_variates_per_batch"):
        fx.FalconXDataCollator(max_variates_per_batch=0)


@pytest.mark.parametrize(("prefer_recent", "share"), [(False, 0.25), (True, 0.5)])
def test_recent_windows_can_be_preferred(prefer_recent, share):
    collator = fx.FalconXDataCollator(4, 2000, 1, 16, flexible_context=False, prefer_recent=prefer_recent)
    cuts = collator.draw([np.arange(420.0)] * 2000, seed=0)["labels"][:, 0, 0]
    assert 16 <= cuts.min() < 30 and cuts.max() == 416
    assert (cuts > 316).double().mean() == pytest.approx(share, abs=0.04)
