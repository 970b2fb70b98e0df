import pytest
import torch

from falcon_x_hf.training import muon

SHAPES = [(24, 16), (16, 24), (16, 16), (16, 16), (8, 40)]


def change_after_three_steps(make_optimizer):
    torch.manual_seed(0)
    start = [torch.randn(shape) for shape in SHAPES]
    weights = [torch.nn.Parameter(matrix.clone()) for matrix in start]
    optimizer = make_optimizer(weights, lr=0.1, weight_decay=0.1)
    for _ in range(3):
        for size, weight in enumerate(weights):
            weight.grad = 10**size * torch.randn_like(weight)
        optimizer.step()
    return [weight.detach() - matrix for weight, matrix in zip(weights, start, strict=True)]


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="Muon came with torch 2.9")
@pytest.mark.parametrize("fast_bf16", [True, False])
def test_matrices_that_are_batched_take_the_steps_of_torchs_muon(monkeypatch, fast_bf16):
    monkeypatch.setattr(muon, "has_fast_bf16", lambda on_cpu: fast_bf16)
    expected = change_after_three_steps(
        lambda weights, **rates: torch.optim.Muon(weights, **rates, adjust_lr_fn="match_rms_adamw")
    )
    for found, wanted in zip(change_after_three_steps(muon.Muon), expected, strict=True):
        assert (found - wanted).norm() < 0.05 * wanted.norm()


def test_a_cpu_without_bf16_multiplies_in_float32(monkeypatch):
    monkeypatch.setattr(muon, "has_fast_bf16", lambda on_cpu: False)
    with torch.profiler.profile(record_shapes=True) as profile:
        change_after_three_steps(muon.Muon)
    products = [event for event in profile.events() if event.name in ("aten::bmm", "aten::baddbmm")]
    assert {event.input_dtypes[0] for event in products} == {"float"}
