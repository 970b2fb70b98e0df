import torch

from falcon_x_hf.pretraining import loop as pretrain
from falcon_x_hf.pretraining.recipe import load_recipe


def test_a_recipe_gets_bf16_only_on_a_cpu_that_has_it(tmp_path, monkeypatch):
    recipe = load_recipe("tiny", ["trainer.use_cpu=true"])
    for features in ({"avx2": True}, {"avx512_bf16": True}):
        monkeypatch.setattr(torch.cpu, "get_capabilities", features.copy, raising=False)
        assert pretrain._arguments(recipe, tmp_path).bf16 == ("avx512_bf16" in features)
