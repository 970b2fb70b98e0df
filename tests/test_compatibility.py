"""What users saved keeps its forecasts. The files in tests/saved are never regenerated, only added to."""

import json
from pathlib import Path

import numpy as np
import pytest

from falcon_x_hf.loading import load_pipeline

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
