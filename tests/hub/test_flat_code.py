"""The code that is saved in a checkpoint."""

import json
import sys

import pytest
from transformers.dynamic_module_utils import get_imports

import falcon_x_hf as fx
from falcon_x_hf.hub.flat_code import checkpoint_code, flatten_package

# Transformers refuses to load a file that imports anything absent, outside a `try`.
ALWAYS_THERE = {"huggingface_hub", "numpy", "safetensors", "torch", "tqdm", "transformers", "yaml"}


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mode) for path in folder.iterdir()}


def test_the_code_needs_only_what_transformers_does(saved):
    for name, text in checkpoint_code().items():
        assert set(get_imports(saved / name)) <= ALWAYS_THERE | sys.stdlib_module_names, name
        assert "__package__" not in text, name


def test_no_file_of_the_users_is_touched(small, tmp_path):
    for name in ("pipeline.py", "modeling.py", "falcon_x_pipeline.py", "README.md", "model_old.safetensors"):
        (tmp_path / name).write_text("Mine")
        (tmp_path / name).chmod(0o600)
    before = contents(tmp_path)
    for saver in (small, small.config):
        saver.register_for_auto_class()
        saver.save_pretrained(tmp_path)
    after = contents(tmp_path)
    assert before.items() <= after.items()
    assert after.keys() - before.keys() == {
        *("config.json", "model.safetensors", "handler.py", "requirements.txt"),
        *checkpoint_code(),
    }


@pytest.mark.parametrize("name", ["falcon_x_hf_pipeline.py", "config.json"])
def test_a_save_that_would_overwrite_a_users_file_writes_nothing(small, tmp_path, name):
    (tmp_path / name).write_text('{"mine": 1}')
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=name):
        small.save_pretrained(tmp_path)
    assert contents(tmp_path) == before


def test_a_configuration_is_saved_with_the_code_that_it_names(tmp_path):
    fx.FalconXConfig().save_pretrained(tmp_path)
    for name in json.loads((tmp_path / "config.json").read_text())["auto_map"].values():
        module, _, class_name = name.partition(".")
        assert f"class {class_name}(" in (tmp_path / f"{module}.py").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("from . import hub", "only from modules"),
        ("from .hub import modeling", "only from modules"),
        ("from .hub_modeling import x", "under one name"),
    ],
)
def test_an_import_that_cannot_be_flattened_is_refused(tmp_path, line, message):
    for name in ("hub", "serving"):
        (tmp_path / name).mkdir()
    for name in ("hub/configuration", "hub/modeling", "hub_modeling", "serving/endpoint"):
        (tmp_path / f"{name}.py").touch()
    (tmp_path / "pipeline.py").write_text(line)
    with pytest.raises(ImportError, match=message):
        flatten_package(tmp_path)
