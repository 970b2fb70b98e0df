"""What users saved keeps its forecasts. The files in tests/saved are never regenerated, only added to."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import torch

import falcon_x_hf as fx
from falcon_x_hf.loading import load_model, load_pipeline

SAVED = Path(__file__).parent / "saved"
EXPECTED = json.loads((SAVED / "forecasts.json").read_text())


def entity():
    """A noisy cycle with a gap, and a variate that follows it."""
    steps = np.arange(130)
    leader = np.sin(steps * 2 * np.pi / 12) + np.sin(steps**2) + steps / 50
    values = np.stack([leader[5:], -leader[:-5]])
    values[0, 40:45] = np.nan
    return values


@pytest.mark.parametrize("name", EXPECTED)
def test_saved_folder_gives_its_forecast(name):
    forecast = load_pipeline(SAVED / name)(entity(), 10, [0.1, 0.5])
    np.testing.assert_allclose(forecast.quantiles, EXPECTED[name], atol=2e-3)


@pytest.mark.parametrize(
    ("version", "name"),
    [
        *((2, name) for name in ("checkpoint", "with_side_network", "adapter_with_base")),
        *((3, name) for name in ("checkpoint", "adapter_with_base")),
        *((version, f"adapter_on_checkpoint_{version}") for version in (2, 3)),
    ],
)
def test_a_released_format_keeps_its_outputs_also_after_a_save_into_itself(version, name, tmp_path):
    """Each archive holds what that release saved, with its flat code, and its network's outputs."""
    with tarfile.open(SAVED / f"format_{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    path = tmp_path / f"adapter_on_checkpoint_{version}" / "adapter_config.json"
    path.write_text(path.read_text().replace("PACKAGE", Path(fx.__file__).parent.as_posix()))
    expected = json.loads((tmp_path / "quantiles.json").read_text())[name]
    for _ in range(2):
        model = load_model(tmp_path / name)
        with torch.no_grad():
            found = model(torch.tensor(entity()), torch.tensor([0, 0]), 10).quantiles[..., [2, 10, 18]]
        np.testing.assert_allclose(found, expected, atol=1e-3)
        model.save_pretrained(tmp_path / name)
