"""What the package changes in other libraries, and what it leaves alone."""

import inspect
import re
from pathlib import Path

import pytest
import torch
from hub_helpers import SERIES, trainer_for
from huggingface_hub import HfApi
from peft import PeftModel
from transformers import BertConfig, BertModel, Trainer, TrainingArguments

import falcon_x_hf as fx
from falcon_x_hf.hub.flat_code import checkpoint_code


@pytest.fixture
def small(small_config):
    return fx.FalconXForForecasting(small_config())


def test_the_docs_list_every_wrapped_method(small, tmp_path):
    trainer_for(small, tmp_path)
    wrapped = {
        f"{owner.__name__}.{name}"
        for owner in (Trainer, TrainingArguments, HfApi, PeftModel)
        for name, method in vars(owner).items()
        if hasattr(method, "wrapped_by_falcon_x")
    }
    page = (Path(__file__).parents[2] / "docs" / "hub.md").read_text(encoding="utf-8")
    table = [line for line in page.partition("## What the package wraps")[2].splitlines() if line[:1] == "|"]
    assert wrapped == set(re.findall(r"`([A-Z]\w+\.\w+)`", "".join(line.split("|")[1] for line in table)))


def test_a_checkpoints_code_holds_no_patches():
    for name, text in checkpoint_code().items():
        assert not re.search(r"wrap_once|import .*\b(Trainer|HfApi)\b", text), name


@pytest.mark.parametrize(("given", "expected"), [(None, False), (False, False), (True, True)])
def test_an_explicit_greater_is_better_is_the_users(small, tmp_path, given, expected, recwarn):
    trainer = trainer_for(small, tmp_path, metric_for_best_model="crps", greater_is_better=given)
    trainer.train()
    assert trainer.args.greater_is_better is expected
    assert any("highest crps" in str(warning.message) for warning in recwarn) is expected


def test_another_model_keeps_trainers_default(tmp_path):
    other = BertModel(BertConfig(vocab_size=4, hidden_size=4, num_hidden_layers=1, num_attention_heads=1))
    assert trainer_for(other, tmp_path, metric_for_best_model="mae").args.greater_is_better


def test_two_gpus_without_a_launcher_train_on_one(small, tmp_path):
    arguments = TrainingArguments(tmp_path, max_steps=1, save_strategy="no", use_cpu=True, report_to="none")
    arguments._n_gpu = 2
    with pytest.warns(UserWarning, match="torchrun"):
        trainer = Trainer(small, arguments, fx.FalconXDataCollator(5), [{"target": SERIES}])
    assert trainer.train().training_loss > 0
    assert trainer.model_wrapped is small and trainer.state.train_batch_size == 8
    with pytest.raises(ValueError, match="torchrun"):
        small._replicate_for_data_parallel()(torch.tensor(SERIES), prediction_length=5)


def test_a_loop_of_ones_own_gets_tensors_from_the_collator(small):
    collator, rows = fx.FalconXDataCollator(5), [{"target": SERIES}]
    assert small(**collator.draw(rows, 0)).loss > 0 and small(**collator.latest(rows)).loss > 0
    with pytest.raises(TypeError, match="draw or latest"):
        small(**collator(rows))
    assert len(inspect.signature(small.forward).parameters) <= 14
