"""A checkpoint of a changed model loads as that model, or not at all."""

import numpy as np
import peft
import pytest
from hub_helpers import forecast, perturbed
from transformers import AutoModel

import falcon_x_hf as fx
from falcon_x_hf.model.head import QuantileHead


class DoubledHead(QuantileHead):
    """It has the stock head's weights, so those cannot tell the two apart."""

    def forward(self, hidden, anchors):
        return 2 * super().forward(hidden, anchors)


class DoubledFalcon(fx.FalconXForForecasting):
    def __init__(self, config):
        super().__init__(config)
        self.network.head = DoubledHead(config)
        self.post_init()


def test_an_imported_subclass_comes_back(small_config, tmp_path):
    model = perturbed(DoubledFalcon(small_config()))
    model.save_pretrained(tmp_path)
    assert type(AutoModel.from_pretrained(tmp_path)) is DoubledFalcon
    np.testing.assert_array_equal(forecast(str(tmp_path)), forecast(model))
    with pytest.raises(ValueError, match="saved by the class DoubledFalcon"):
        fx.FalconXForForecasting.from_pretrained(tmp_path)
    stock = AutoModel.from_pretrained(tmp_path, architectures=None, replaced_blocks=None)
    stock.save_pretrained(tmp_path / "stock")
    assert type(AutoModel.from_pretrained(tmp_path / "stock")) is fx.FalconXForForecasting


def test_a_block_that_was_swapped_without_a_subclass_is_named(small, tmp_path):
    small.network.head = DoubledHead(small.config)
    small.save_pretrained(tmp_path)
    with pytest.raises(ValueError, match=r"a DoubledHead as network\.head"):
        AutoModel.from_pretrained(tmp_path)
    np.testing.assert_array_equal(forecast(DoubledFalcon.from_pretrained(tmp_path)), forecast(small))


def test_an_adapter_of_a_subclass_on_stock_weights_keeps_the_subclass(saved, tmp_path):
    config = peft.LoraConfig(r=2, target_modules="all-linear")
    lora = perturbed(peft.get_peft_model(DoubledFalcon.from_pretrained(saved), config), only="lora_")
    lora.save_pretrained(tmp_path / "adapter")
    np.testing.assert_array_equal(forecast(str(tmp_path / "adapter")), forecast(lora.get_base_model()))
