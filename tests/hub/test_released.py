"""What release 0.1.0 saved keeps its forecasts.

The archive was written by that release's code, and never changes. It holds a checkpoint and an adapter from
`finetune` with their code, an adapter that peft saved from the bundled weights, and forecasts.
"""

import hashlib
import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import torch
from hub_helpers import (
    SERIES,
    TASK,
    run_without_package,
)
from transformers import (
    AutoModel,
    pipeline,
)

import falcon_x_hf as fx

PACKAGE = Path(fx.__file__).parent
# Adapters name these folders. Add each new one when it is released.
BUNDLED = {
    "checkpoint": "37f3142b26bd61ffeafc23bcd8242a4790b51b87a6e8883e9d5ed4a73c6d5fc7",
    "checkpoint_2": "2233bc6d8ca5aa641975af35f548977a71a9e13d8cfa28ee5ccae93da87fad5d",
    "checkpoint_3": "179653c5147459158803b9bed9d5cb1d17cfab15ee2e2e03aebfa6a744b0f7d1",
    "checkpoint_4": "35d866e365ac7143aa6af2cc56dc3463cbfd7288440d28560b6a47ded6c2e9c0",
}


@pytest.fixture
def released(tmp_path):
    with tarfile.open(Path(__file__).with_name("saved_by_0.1.0.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    path = tmp_path / "bundled_adapter" / "adapter_config.json"
    path.write_text(path.read_text().replace("PACKAGE", PACKAGE.as_posix()))
    return tmp_path


def assert_forecasts(model, released, name):
    with torch.no_grad():
        found = model(torch.tensor(SERIES), torch.tensor([0, 0]), 5).quantiles
    np.testing.assert_allclose(found, json.loads((released / "quantiles.json").read_text())[name], atol=1e-3)


@pytest.mark.parametrize("name", BUNDLED)
def test_released_weights_never_change(name):
    assert hashlib.sha256((PACKAGE / name / "model.safetensors").read_bytes()).hexdigest() == BUNDLED[name]


@pytest.mark.parametrize("name", ["checkpoint", "adapter", "bundled_adapter"])
def test_a_folder_forecasts_the_same_and_after_a_save_into_itself(released, name):
    for _ in range(2):
        pipe = pipeline(TASK, model=str(released / name))
        assert_forecasts(pipe.model, released, name)
        pipe.save_pretrained(released / name)


def test_folders_forecast_the_same_without_the_package(released):
    expected = json.loads((released / "quantiles.json").read_text())
    for name in ("checkpoint", "adapter"):
        again = shutil.copytree(released / name, released / f"{name}_again")
        AutoModel.from_pretrained(again).save_pretrained(again)
    results = run_without_package("released", released, {"HF_MODULES_CACHE": str(released / "modules")})
    assert len(results) == 6
    for how, (name, quantiles) in results.items():
        deciles = np.array(expected[name])[..., 2:-2:2]
        np.testing.assert_allclose(quantiles, deciles, atol=1e-3, err_msg=how)
