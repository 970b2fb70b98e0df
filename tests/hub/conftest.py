import peft
import pytest
from hub_helpers import perturbed
from mock_hub import running_hub
from transformers import (
    AutoModel,
)

import falcon_x_hf as fx


@pytest.fixture
def hub(tmp_path):
    with running_hub(tmp_path / "home") as hub:
        yield hub


@pytest.fixture
def small(small_config):
    return perturbed(fx.FalconXForForecasting(small_config()))


@pytest.fixture
def saved(small, tmp_path):
    small.save_pretrained(tmp_path / "saved")
    return tmp_path / "saved"


@pytest.fixture
def lora(saved):
    config = peft.LoraConfig(r=2, target_modules="all-linear")
    return perturbed(peft.get_peft_model(AutoModel.from_pretrained(saved), config), only="lora_")


@pytest.fixture
def adapter(lora, tmp_path):
    lora.save_pretrained(tmp_path / "adapter")
    return tmp_path / "adapter"
