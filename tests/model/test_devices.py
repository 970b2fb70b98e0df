"""What GPUs refuse, as far as a CPU can show it."""

import device_checks
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from falcon_x_hf import FalconXForForecasting
from falcon_x_hf.model import layers


class Recorder(TorchDispatchMode):
    def __init__(self, name):
        super().__init__()
        self.name, self.firsts = name, []

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if self.name in str(func):
            self.firsts.append(args[0])
        return func(*args, **kwargs or {})


def test_no_integers_are_added_by_index(model):
    with torch.no_grad(), Recorder("index_add") as calls:
        model(torch.randn(20, 70), torch.tensor([0] * 18 + [1, 2]), 8)
    assert calls.firsts and all(totals.is_floating_point() for totals in calls.firsts)


def test_attention_splits_a_batch_that_is_too_large(small_config, monkeypatch):
    torch.manual_seed(0)
    model = FalconXForForecasting(small_config(causal_future=True)).eval().requires_grad_(False)
    history, ids = torch.randn(12, 90), torch.arange(12) // 2
    history[::3, :40] = torch.nan
    expected = model.embed(history, ids), model(history, ids, 40).quantiles
    monkeypatch.setattr(layers, "LARGEST_BATCH", 5)
    with Recorder("scaled_dot_product") as calls:
        found = model.embed(history, ids), model(history, ids, 40).quantiles
    assert max(map(len, calls.firsts)) == 5
    torch.testing.assert_close(found, expected, atol=1e-5, rtol=1e-5)


def test_cuda_attention_leaves_out_cudnn():
    with layers.attention_kernels(torch.device("cuda")):
        assert not torch.backends.cuda.cudnn_sdp_enabled() and torch.backends.cuda.mem_efficient_sdp_enabled()
    assert torch.backends.cuda.cudnn_sdp_enabled()


def test_the_device_checks_pass_on_the_cpu(capsys):
    assert device_checks.main(["--device", "cpu", "--quick"]) == 0, capsys.readouterr().out
    assert capsys.readouterr().out.count(" on cpu: ") == len(device_checks.CHECKS)
