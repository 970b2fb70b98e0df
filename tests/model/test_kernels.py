"""The quicker kernels change no forecast."""

import numpy as np
import pytest
import torch

from falcon_x_hf.model import kernels

pytestmark = pytest.mark.skipif(not hasattr(torch.ops.mkldnn, "_linear_pointwise"), reason="needs oneDNN")
SERIES = 20 + np.sin(np.arange(900) / 4) + np.random.default_rng(0).normal(size=(3, 900))


def operations_of(work):
    with torch.profiler.profile() as profile:
        result = work()
    return result, {event.key for event in profile.key_averages()}


def test_both_libraries_give_the_same_forecast(pipe, monkeypatch):
    found = []
    for quicker in (False, True):
        monkeypatch.setattr(kernels, "_onednn_is_quicker", lambda quicker=quicker: quicker)
        forecast, operations = operations_of(lambda: pipe(SERIES, 40))
        assert ("mkldnn::_linear_pointwise" in operations) == quicker
        found.append(forecast.quantiles)
    np.testing.assert_allclose(*found, atol=1e-4)


def test_gradients_and_autocast_keep_the_usual_kernel(monkeypatch):
    monkeypatch.setattr(kernels, "_onednn_is_quicker", lambda: True)
    inputs, weight = torch.ones(64, 8), torch.nn.Parameter(torch.ones(4, 8))
    kernels.linear(inputs, weight, None).sum().backward()
    assert (weight.grad == 64).all()
    with torch.inference_mode(), torch.autocast("cpu", torch.bfloat16):
        assert kernels.linear(inputs, weight, None).dtype == torch.bfloat16
