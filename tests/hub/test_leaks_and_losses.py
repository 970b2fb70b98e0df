"""A push sends only the checkpoint, no file holds a token, and a failed save leaves the old checkpoint."""

import copy
import inspect
import resource
from contextlib import contextmanager

import numpy as np
import pytest
import torch
from hub_helpers import WRITTEN, forecast, perturbed, trainer_for
from huggingface_hub import HfApi
from safetensors import SafetensorError
from transformers import AutoModel, BertConfig, BertModel, Trainer

import falcon_x_hf as fx

TOKEN = "hf_only_in_the_arguments"
STRAYS = ["recipe.json", "cache/corpus.npy", "cache/model.safetensors", "runs/events", "sales.csv"]
MODEL = {"config.json", "model.safetensors"}
ADAPTER = {"adapter_config.json", "adapter_model.safetensors"}
STATE = {"optimizer.pt", "scheduler.pt", "rng_state.pth", "trainer_state.json"}
EACH_STEP = {"push_to_hub": True, "save_strategy": "steps", "save_steps": 1}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def without_code(files):
    return {name for name in files if "falcon_x_hf_" not in name} - {"handler.py", "requirements.txt"}


@pytest.fixture
def output(hub, tmp_path):
    """A folder with other files in it, for a repository that only `TOKEN` opens."""
    hub.repos["org/name"], hub.private["org/name"] = {}, TOKEN
    for name in STRAYS:
        (path := tmp_path / "output" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("private")
    return tmp_path / "output"


def assert_no_leak(hub, output):
    assert not [path for path, content in contents(output).items() if TOKEN.encode() in content]
    for secret in (TOKEN, str(output.parent)):
        assert not [name for name, content in hub.repos["org/name"].items() if secret.encode() in content]


@pytest.mark.parametrize(
    ("strategy", "folder"),
    [
        ("end", None),
        ("every_save", None),
        ("checkpoint", "last-checkpoint"),
        ("all_checkpoints", "checkpoint-1"),
    ],
)
def test_the_trainer_uploads_only_the_checkpoint(hub, small, output, strategy, folder):
    trainer = trainer_for(small, output, "org/name", hub_token=TOKEN, hub_strategy=strategy, **EACH_STEP)
    trainer.train()
    expected = MODEL | ({f"{folder}/{name}" for name in MODEL | STATE} if folder else set())
    assert without_code(hub.repos["org/name"]) == (set() if strategy == "end" else expected)
    trainer.push_to_hub(blocking=False).result()
    assert without_code(hub.repos["org/name"]) == expected | {"README.md"}
    assert_no_leak(hub, output)
    assert copy.deepcopy(trainer.args).hub_token == TOKEN
    assert torch.load(output / "training_args.bin", weights_only=False).hub_token is None


@pytest.mark.parametrize("kind", ["small", "lora"])
def test_a_run_resumes_from_what_was_uploaded(hub, request, output, tmp_path, kind):
    model = request.getfixturevalue(kind)
    again, options = copy.deepcopy(model), {"max_steps": 2, "learning_rate": 1e-2}
    pushing = {"hub_token": TOKEN, "hub_strategy": "all_checkpoints", **EACH_STEP}
    trainer_for(model, output, "org/name", **options, **pushing).train()
    assert_no_leak(hub, output)
    assert MODEL | (ADAPTER if kind == "lora" else set()) <= hub.repos["org/name"].keys()
    for name, content in hub.repos["org/name"].items():
        (path := tmp_path / "download" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    trainer_for(again, tmp_path / "resumed", **options).train(str(tmp_path / "download" / "checkpoint-1"))
    torch.testing.assert_close(again.state_dict(), model.state_dict(), rtol=0, atol=0)


def test_a_trainer_that_was_imported_after_the_model_was_loaded_is_guarded(hub, small, output, monkeypatch):
    for name in ("push_to_hub", "save_model"):
        monkeypatch.setattr(Trainer, name, inspect.unwrap(getattr(Trainer, name)))
    trainer_for(small, output, "org/name", hub_token=TOKEN).push_to_hub()
    assert without_code(hub.repos["org/name"]) == MODEL | {"README.md"}
    assert_no_leak(hub, output)


def test_a_save_that_pushes_uploads_only_what_it_saved(hub, small, output):
    small.config.save_pretrained(output, push_to_hub=True, repo_id="org/name", token=TOKEN)
    assert without_code(hub.repos["org/name"]) == {"config.json"}
    small.save_pretrained(output, push_to_hub=True, repo_id="org/name", token=TOKEN)
    assert without_code(hub.repos["org/name"]) == MODEL | {"README.md"}


def test_other_uploads_are_left_alone(hub, small, output, tmp_path):
    trainer_for(small, tmp_path / "ours", "org/ours").push_to_hub()
    HfApi(hub.url).upload_folder(repo_id="org/name", folder_path=output, token=TOKEN)
    assert hub.repos["org/name"].keys() == set(STRAYS)
    other = BertModel(BertConfig(vocab_size=4, hidden_size=4, num_hidden_layers=1, num_attention_heads=1))
    trainer_for(other, output, "org/other").push_to_hub()
    assert set(STRAYS) <= hub.repos["org/other"].keys()


def test_a_dropped_connection_skips_one_push_and_training_goes_on(hub, small, saved):
    hub.repos["org/name"] = {"README.md": WRITTEN.encode()}
    hub.cut_off.add("README.md")
    trainer = trainer_for(small, saved, "org/name", max_steps=2, **EACH_STEP)
    with pytest.warns(UserWarning, match="A checkpoint was not pushed"):
        assert trainer.train().global_step == 2
    with pytest.raises(OSError, match="Could not read the README"):
        trainer.push_to_hub()
    assert hub.repos["org/name"] == {"README.md": WRITTEN.encode()}


@contextmanager
def room_for(size):
    """A write fails once its file has `size` bytes, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    "room", [0, 3000, 50_000]
)  # for nothing, for the configuration, and for the code too
def test_a_full_disk_leaves_the_old_checkpoint(small_config, saved, lora, adapter, room):
    other = fx.FalconXForForecasting(small_config(rope_theta=5.0))
    saves = [(other, saved), (other.config, saved), (perturbed(lora, "lora_"), adapter)]
    for saver, folder in saves[: 1 if room > 3000 else None]:
        before = contents(folder)
        with pytest.raises((OSError, SafetensorError)), room_for(room):
            saver.save_pretrained(folder)
        assert contents(folder) == before


def test_new_weights_replace_the_old_whether_sharded_or_not(small, saved):
    for size in ("10KB", "30KB", "1GB"):
        perturbed(small).save_pretrained(saved, max_shard_size=size)
        np.testing.assert_array_equal(forecast(AutoModel.from_pretrained(saved)), forecast(small))
    assert without_code(path.name for path in saved.iterdir()) == MODEL | {"README.md"}


def test_the_best_checkpoint_is_the_one_with_the_lowest_crps(small, tmp_path):
    options = {"eval_strategy": "no", "max_steps": 3, "save_strategy": "steps", "save_steps": 1}
    trainer, scores = trainer_for(small, tmp_path, metric_for_best_model="crps", **options), iter([2, 1, 3])
    trainer.args.eval_strategy, trainer.args.eval_steps = "steps", 1
    trainer.eval_dataset, trainer.compute_metrics = trainer.train_dataset, lambda _: {"crps": next(scores)}
    trainer.train()
    assert trainer.state.best_model_checkpoint == str(tmp_path / "checkpoint-2")
