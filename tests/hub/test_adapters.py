"""Adapters load wherever they are saved or pushed, whatever becomes of their base."""

import shutil

import numpy as np
import peft
import pytest
import torch
from hub_helpers import SERIES, assert_metadata, forecast, perturbed, push, trainer_for
from transformers import (
    AutoModel,
)


def test_an_adapter_folder_gives_the_tuned_forecast(lora, adapter, small):
    tuned = forecast(lora.get_base_model())
    assert not np.allclose(tuned, forecast(small))
    np.testing.assert_array_equal(forecast(AutoModel.from_pretrained(adapter)), tuned)
    np.testing.assert_array_equal(forecast(str(adapter)), tuned)


def test_the_trainer_pushes_an_adapter_with_our_card(hub, lora, tmp_path):
    push("trainer", lora, "org/adapter", tmp_path / "output")
    card = hub.card("org/adapter")
    assert_metadata(card, library="peft")
    assert "independent implementation" in card.text
    assert str(tmp_path) not in card.content
    np.testing.assert_array_equal(forecast("org/adapter"), forecast(lora.get_base_model().eval()))


@pytest.fixture
def loaded(adapter, saved):
    """A model that holds an adapter, whose base is no longer on disk."""
    model = AutoModel.from_pretrained(adapter)
    shutil.rmtree(saved)
    return model


def test_a_loaded_adapter_is_saved_with_its_base(loaded, tmp_path):
    expected, folder = forecast(loaded), tmp_path / "again"
    for _ in range(2):  # the second time into its own folder
        loaded.save_pretrained(folder)
        loaded = AutoModel.from_pretrained(folder)
        np.testing.assert_array_equal(forecast(loaded), expected)
    assert all(str(tmp_path).encode() not in path.read_bytes() for path in folder.iterdir())
    assert len({path.stat().st_mode for path in folder.iterdir()}) == 1


@pytest.mark.parametrize("way", ["model", "save", "pipeline", "trainer", "peft"])
def test_a_pushed_adapter_needs_no_local_folder(hub, lora, loaded, tmp_path, way):
    model = lora if way == "peft" else loaded.requires_grad_(way == "trainer")
    push(way.replace("peft", "model"), model, "org/name", tmp_path / "output")
    np.testing.assert_array_equal(forecast("org/name"), forecast(loaded.eval()))
    assert str(tmp_path).encode() not in hub.repos["org/name"]["adapter_config.json"]


def test_an_adapter_of_a_base_on_the_hub_is_pushed_alone(hub, small):
    small.push_to_hub("org/base")
    config = peft.LoraConfig(r=2, target_modules="all-linear")
    lora = perturbed(peft.get_peft_model(AutoModel.from_pretrained("org/base"), config), only="lora_")
    lora.push_to_hub("org/name")
    assert "model.safetensors" not in hub.repos["org/name"]
    np.testing.assert_array_equal(forecast("org/name"), forecast(lora.get_base_model()))


@pytest.mark.parametrize("options", [{"init_lora_weights": "pissa"}, {"modules_to_save": ["quantiles"]}])
def test_other_kinds_of_adapter_carry_their_base(small, tmp_path, options):
    small.add_adapter(peft.LoraConfig(r=2, target_modules=["q_proj", "up_proj"], **options))
    perturbed(small, only="default").save_pretrained(tmp_path)
    np.testing.assert_array_equal(forecast(str(tmp_path)), forecast(small))


def test_an_adapter_saved_with_its_base_resumes(saved, tmp_path):
    def train(checkpoint=None):
        model = AutoModel.from_pretrained(saved)
        torch.manual_seed(0)
        model.add_adapter(peft.LoraConfig(r=2, target_modules="all-linear"))
        options = {"max_steps": 2, "save_strategy": "steps", "save_steps": 1, "learning_rate": 1e-2}
        trainer_for(model, tmp_path / "run", **options).train(checkpoint)
        return model.state_dict()

    torch.testing.assert_close(train(), train(str(tmp_path / "run" / "checkpoint-1")), rtol=0, atol=0)


def test_a_merged_model_saved_beside_its_adapter_is_refused(lora, adapter):
    expected = forecast(lora.get_base_model())
    with pytest.raises(FileExistsError, match="holds an adapter"):
        lora.merge_and_unload().save_pretrained(adapter)
    np.testing.assert_array_equal(forecast(str(adapter)), expected)


def test_an_adapter_saved_over_another_model_keeps_its_own_base(lora, small, tmp_path):
    perturbed(small).save_pretrained(tmp_path / "other")
    lora.save_pretrained(tmp_path / "other")
    np.testing.assert_array_equal(forecast(str(tmp_path / "other")), forecast(lora.get_base_model()))


def test_an_adapter_with_a_task_type_trains_and_forecasts(small, tmp_path):
    before = forecast(small)
    config = peft.LoraConfig(r=2, target_modules="all-linear", task_type="FEATURE_EXTRACTION")
    lora = peft.get_peft_model(small, config)
    trainer = trainer_for(lora, tmp_path, learning_rate=1e-2)
    trainer.train()
    assert trainer.evaluate(trainer.train_dataset)["eval_loss"] > 0
    assert not np.allclose(forecast(lora), before)
    values = torch.tensor(SERIES)
    assert torch.equal(lora(values, prediction_length=5)[0], small(values, prediction_length=5)[0])
    with pytest.raises(ValueError, match="NaN where missing"):
        lora(values, attention_mask=torch.ones(2, 60), prediction_length=5)
