"""Saving, pushing and loading, with the real Hub client against a loopback server."""

import json
import logging
from pathlib import Path

import numpy as np
import pytest
import torch
from hub_helpers import (
    TASK,
    assert_metadata,
    forecast,
    perturbed,
    push,
    run_without_package,
)
from huggingface_hub import ModelCard
from safetensors.torch import load_file, save_file
from transformers import (
    AutoModel,
    AutoModelForTimeSeriesPrediction,
    pipeline,
)

import falcon_x_hf as fx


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
    with_side_network = AutoModel.from_pretrained(Path(__file__).parents[1] / "saved" / "committee")
    with_side_network.push_to_hub("org/side")
    expected["org/side"] = forecast(with_side_network)
    for part in ("no_pandas", "tables"):
        if part == "tables":
            hub.fails_once.add("falcon_x_hf_model_hints_leader.py")
        results = run_without_package(part, tmp_path, hub.environment(tmp_path / "other_home"))
        assert len(results) >= 3
        for how, (repo, quantiles) in results.items():
            np.testing.assert_allclose(quantiles, expected[repo], rtol=1e-4, atol=1e-5, err_msg=how)
    assert not hub.fails_once
    # What the checkpoint's own code pushed is as complete as what the package pushed.
    assert hub.repos["org/again"].keys() == hub.repos["org/pipeline"].keys()
    assert_metadata(hub.card("org/again"))
    code = {name: text for name, text in hub.repos["org/model"].items() if name.endswith(".py")}
    assert code.items() <= hub.repos["org/model_again"].items()


def test_the_default_model_is_quiet_and_leaves_no_path(tmp_path, caplog, capsys):
    logger = logging.getLogger("transformers")
    logger.addHandler(caplog.handler)
    try:
        pipe = pipeline(TASK)
        assert [record.message for record in caplog.records if record.levelno >= logging.WARNING] == []
    finally:
        logger.removeHandler(caplog.handler)
    assert capsys.readouterr().err == ""
    pipe.save_pretrained(tmp_path)
    for name in ("config.json", "README.md"):
        assert str(Path(fx.DEFAULT_CHECKPOINT).parent) not in (tmp_path / name).read_text()
    assert_metadata(ModelCard.load(tmp_path / "README.md"))
    np.testing.assert_array_equal(forecast(str(tmp_path)), forecast(pipe.model))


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
