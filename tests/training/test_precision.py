import pytest
import torch

from falcon_x_hf.pretraining import loop as pretrain
from falcon_x_hf.pretraining.recipe import load_recipe
from falcon_x_hf.training.optimizer import HAS_MUON
from falcon_x_hf.training.precision import Float32Products


@pytest.mark.skipif(not HAS_MUON, reason="Muon came with torch 2.9")
def test_muon_multiplies_in_float32_and_takes_the_same_step():
    def step():
        torch.manual_seed(0)
        weight = torch.nn.Parameter(torch.zeros(24, 16))
        weight.grad = torch.randn_like(weight)
        with torch.profiler.profile(record_shapes=True) as profile:
            torch.optim.Muon([weight]).step()
        products = [event for event in profile.events() if event.name in ("aten::mm", "aten::addmm")]
        return weight.detach(), {event.input_dtypes[0] for event in products}

    native, _ = step()
    with Float32Products():
        widened, types = step()
    assert types == {"float"}
    assert (widened - native).norm() < 0.05 * native.norm()


def test_a_recipe_gets_bf16_only_on_a_cpu_that_has_it(tmp_path, monkeypatch):
    recipe = load_recipe("tiny", ["trainer.use_cpu=true"])
    for features in ({"avx2": True}, {"avx512_bf16": True}):
        monkeypatch.setattr(torch.cpu, "get_capabilities", features.copy, raising=False)
        assert pretrain._arguments(recipe, tmp_path).bf16 == ("avx512_bf16" in features)
