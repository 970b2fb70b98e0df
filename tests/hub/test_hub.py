"""Saving, pushing and loading, with the real Hub client against a loopback server."""

import json
import logging
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import peft
import pytest
import torch
from huggingface_hub import ModelCard
from mock_hub import running_hub
from safetensors.torch import load_file, save_file
from transformers import (
    AutoModel,
    AutoModelForTimeSeriesPrediction,
    BertConfig,
    BertModel,
    Trainer,
    TrainingArguments,
    pipeline,
)

import falcon_x_hf as fx

TASK = "time-series-forecasting"
SERIES = np.sin(np.arange(120).reshape(2, 60) / 3) + 2
WRITTEN = "---\nlicense: mit\ntags: [sales]\n---\n# Shops\r\n\nTuned on {our} caf\u00e9s.\n"


def forecast(model):
    return pipeline(TASK, model=model)(SERIES, prediction_length=5).quantiles


def perturbed(model, only=""):
    torch.manual_seed(0)
    with torch.no_grad():
        for name, tensor in model.state_dict().items():
            if only in name:
                tensor.add_(0.05 * torch.randn_like(tensor))
    return model.eval()


def trainer_for(model, folder, repo=None):
    arguments = TrainingArguments(
        folder, max_steps=1, save_strategy="no", use_cpu=True, report_to="none", hub_model_id=repo
    )
    collator = fx.FalconXDataCollator(prediction_length=5)
    return Trainer(model, arguments, collator, train_dataset=[{"target": SERIES.tolist()}])


def push(way, model, repo, folder):
    if way == "model":
        model.push_to_hub(repo)
    elif way == "save":
        model.save_pretrained(folder, push_to_hub=True, repo_id=repo)
    elif way == "pipeline":
        pipeline(TASK, model=model).push_to_hub(repo)
    else:
        trainer = trainer_for(model, folder, repo)
        trainer.train()
        trainer.push_to_hub()


def assert_metadata(card, license="apache-2.0", library="transformers"):
    assert (card.data.pipeline_tag, card.data.library_name, card.data.license) == (TASK, library, license)
    assert {"falcon-x", "time-series"} <= set(card.data.tags)
    assert "base_model" not in card.data.to_dict()


def assert_kept(card):
    assert_metadata(card, license="mit")
    assert card.text == ModelCard(WRITTEN).text
    assert "sales" in card.data.tags


@pytest.fixture
def hub(tmp_path):
    with running_hub(tmp_path / "home") as hub:
        yield hub


@pytest.fixture
def small(small_config):
    return perturbed(fx.FalconXForForecasting(small_config()))


@pytest.fixture
def saved(small, tmp_path):
    small.save_pretrained(tmp_path / "saved")
    return tmp_path / "saved"


@pytest.fixture
def lora(saved):
    config = peft.LoraConfig(r=2, target_modules="all-linear")
    return perturbed(peft.get_peft_model(AutoModel.from_pretrained(saved), config), only="lora_")


@pytest.fixture
def adapter(lora, tmp_path):
    lora.save_pretrained(tmp_path / "adapter")
    return tmp_path / "adapter"


@pytest.fixture
def no_unpickling(monkeypatch):
    monkeypatch.setattr(torch, "load", lambda *_, **__: pytest.fail("A pickle was read."))


@pytest.mark.parametrize("shard_size", ["1GB", "10KB"])
def test_every_perturbed_weight_comes_back(tmp_path, shard_size):
    model = perturbed(AutoModel.from_pretrained(fx.DEFAULT_CHECKPOINT))
    model.save_pretrained(tmp_path, max_shard_size=shard_size)
    loaded = AutoModel.from_pretrained(tmp_path)
    for tensors in (torch.nn.Module.named_parameters, torch.nn.Module.named_buffers):
        torch.testing.assert_close(dict(tensors(loaded)), dict(tensors(model)), rtol=0, atol=0)
    np.testing.assert_array_equal(forecast(loaded), forecast(model))


@pytest.mark.parametrize("way", ["model", "save", "pipeline", "trainer"])
def test_a_pushed_checkpoint_loads_by_name_without_a_prompt(hub, saved, tmp_path, monkeypatch, way):
    monkeypatch.setattr("builtins.input", lambda *_: pytest.fail("The user was asked."))
    model = AutoModel.from_pretrained(saved)
    push(way, model, "org/name", tmp_path / "output")
    expected = forecast(model.eval())
    for auto_class in (AutoModel, AutoModelForTimeSeriesPrediction):
        loaded = auto_class.from_pretrained("org/name")
        assert type(loaded) is fx.FalconXForForecasting
        np.testing.assert_array_equal(forecast(loaded), expected)
    np.testing.assert_array_equal(forecast("org/name"), expected)
    assert type(pipeline(model="org/name")) is fx.FalconXPipeline  # the task comes from the card

    card = hub.card("org/name")
    assert_metadata(card)
    assert 'model="org/name"' in card.text
    assert "independent implementation" in card.text
    assert ("learning_rate" in card.text) == (way == "trainer")
    assert "from scratch" not in card.text
    for name in ("config.json", "README.md"):
        assert str(tmp_path) not in hub.repos["org/name"][name].decode()


def test_checkpoints_load_where_the_package_is_absent(hub, small, tmp_path):
    expected = {}
    for way in ("model", "pipeline", "trainer"):
        push(way, small, f"org/{way}", tmp_path / way)
        expected[f"org/{way}"] = forecast(small.eval())
    np.save(tmp_path / "series.npy", SERIES)
    script = Path(__file__).with_name("without_package.py")
    environment = os.environ | hub.environment(tmp_path / "other_home")
    for part in ("tables", "no_pandas"):
        process = subprocess.run(
            [sys.executable, script, part],
            cwd=tmp_path,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert process.returncode == 0, process.stderr
        results = json.loads((tmp_path / f"{part}.json").read_text())
        assert len(results) >= 3
        for how, (repo, quantiles) in results.items():
            np.testing.assert_allclose(quantiles, expected[repo], rtol=1e-4, atol=1e-5, err_msg=how)
    # What the checkpoint's own code pushed is as complete as what the package pushed.
    assert hub.repos["org/again"].keys() == hub.repos["org/pipeline"].keys()
    assert_metadata(hub.card("org/again"))


def test_the_default_model_is_quiet_and_leaves_no_path(tmp_path, caplog):
    logger = logging.getLogger("transformers")
    logger.addHandler(caplog.handler)
    try:
        pipe = pipeline(TASK)
        assert [record.message for record in caplog.records if record.levelno >= logging.WARNING] == []
    finally:
        logger.removeHandler(caplog.handler)
    pipe.save_pretrained(tmp_path)
    for name in ("config.json", "README.md"):
        assert str(Path(fx.DEFAULT_CHECKPOINT).parent) not in (tmp_path / name).read_text()
    assert_metadata(ModelCard.load(tmp_path / "README.md"))
    np.testing.assert_array_equal(forecast(str(tmp_path)), forecast(pipe.model))


@pytest.mark.parametrize("way", ["model", "save", "pipeline", "trainer"])
def test_a_card_on_the_hub_is_kept(hub, small, tmp_path, way):
    hub.repos["org/name"] = {"README.md": WRITTEN.encode()}
    push(way, small, "org/name", tmp_path / "output")
    assert_kept(hub.card("org/name"))


@pytest.mark.parametrize("way", ["save", "trainer"])
def test_a_card_in_the_folder_is_kept(hub, small, saved, way):
    (saved / "README.md").write_bytes(WRITTEN.encode())
    push(way, small, "org/name", saved)
    assert_kept(hub.card("org/name"))
    assert_kept(ModelCard.load(saved / "README.md"))


def test_a_card_follows_its_weights_until_they_change(hub, saved):
    (saved / "README.md").write_bytes(WRITTEN.encode())
    model = AutoModel.from_pretrained(saved)
    model.push_to_hub("org/same", tags=["retail"])
    assert_kept(hub.card("org/same"))
    assert "retail" in hub.card("org/same").data.tags
    perturbed(model).push_to_hub("org/changed")
    assert "Shops" not in hub.card("org/changed").text


def test_a_generated_card_is_renewed_until_someone_edits_it(small_config, saved):
    card = saved / "README.md"
    fx.FalconXForForecasting(small_config(context_length=777)).save_pretrained(saved)
    assert "777 steps" in card.read_text()
    edited = card.read_text().replace("# Falcon-X", "# Mine")
    card.write_text(edited)
    fx.FalconXForForecasting(small_config(context_length=888)).save_pretrained(saved)
    assert card.read_text() == edited


def test_a_card_with_a_broken_header_is_left_alone(small, saved):
    (saved / "README.md").write_text(broken := "---\ntags: [\n---\nText")
    with pytest.warns(UserWarning, match="not valid YAML"):
        small.save_pretrained(saved)
    assert (saved / "README.md").read_text() == broken


def test_the_trainers_report_and_licence_outlast_a_later_save(small, tmp_path):
    trainer = trainer_for(small, tmp_path)
    trainer.save_model()
    trainer.create_model_card(license="mit")
    trainer.save_model()
    card = ModelCard.load(tmp_path / "README.md")
    assert_metadata(card, license="mit")
    assert card.text.count("learning_rate") == 1


def test_other_models_get_the_stock_trainer_card(small, tmp_path):
    small.save_pretrained(tmp_path / "ours")  # wraps Trainer
    other = BertModel(BertConfig(vocab_size=4, hidden_size=4, num_hidden_layers=1, num_attention_heads=1))
    trainer_for(other, tmp_path).create_model_card()
    assert "falcon" not in (tmp_path / "README.md").read_text().lower()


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


@pytest.mark.parametrize("folder", ["saved", "adapter"])
@pytest.mark.parametrize("damage", ["missing", "unexpected", "misshapen", "truncated"])
def test_damaged_weights_are_refused(request, folder, damage):
    folder = request.getfixturevalue(folder)
    (file,) = folder.glob("*.safetensors")
    weights = {name: tensor.clone() for name, tensor in load_file(file).items()}
    name = min(weights)
    if damage == "missing":
        del weights[name]
    elif damage == "unexpected":
        weights["network.stranger"] = torch.ones(1)
    elif damage == "misshapen":
        weights[name] = torch.ones(3, 3)
    save_file(weights, file, metadata={"format": "pt"})
    if damage == "truncated":
        file.write_bytes(file.read_bytes()[:-10])
    message = damage if damage == "truncated" else f"1 {damage}"
    with pytest.raises((ValueError, OSError), match=message):
        AutoModel.from_pretrained(folder, ignore_mismatched_sizes=True)
    with pytest.raises(ValueError, match=message):
        pipeline(TASK, model=str(folder))


def test_a_configuration_of_another_depth_is_refused(saved, small):
    with pytest.raises(ValueError, match=r"\d+ missing"):
        AutoModel.from_pretrained(saved, num_time_layers=small.config.num_time_layers + 1)


@pytest.mark.parametrize("named_by", ["convention", "index", "config", "argument"])
def test_pickled_weights_are_never_read(small, saved, no_unpickling, named_by):
    (saved / "model.safetensors").unlink()
    name = "adapter_model.bin" if named_by == "config" else "pytorch_model.bin"
    torch.save(small.state_dict(), saved / name)
    if named_by == "index":
        index = {"metadata": {}, "weight_map": dict.fromkeys(small.state_dict(), name)}
        (saved / "model.safetensors.index.json").write_text(json.dumps(index))
    if named_by == "config":
        config = json.loads((saved / "config.json").read_text())
        (saved / "config.json").write_text(json.dumps({**config, "transformers_weights": name}))
    with pytest.raises((OSError, ValueError), match="safetensors"):
        AutoModel.from_pretrained(saved, **({"use_safetensors": False} if named_by == "argument" else {}))


def test_pickles_on_the_hub_are_never_read(hub, saved, adapter, no_unpickling):
    for folder, name in [(saved, "pytorch_model.bin"), (adapter, "adapter_model.bin")]:
        (weights,) = folder.glob("*.safetensors")
        torch.save(load_file(weights), folder / name)
        hub.repos[f"org/{folder.name}"] = {f.name: f.read_bytes() for f in folder.iterdir() if f != weights}
        with pytest.raises(OSError, match="safetensors"):
            AutoModel.from_pretrained(f"org/{folder.name}")
