"""LoRA adapters, through peft."""

import copy
import importlib
from pathlib import Path
from typing import Any

from safetensors.torch import save_file


def require_peft() -> Any:
    """Import peft, or say how to install it."""
    try:
        return importlib.import_module("peft")
    except ImportError:
        raise ImportError("LoRA needs peft: pip install peft") from None


def add_adapter(model: Any, rank: int) -> Any:
    """Wrap the model with a new LoRA adapter on each of its linear layers."""
    peft = require_peft()
    return peft.get_peft_model(
        model, peft.LoraConfig(r=rank, lora_alpha=2 * rank, target_modules="all-linear")
    )


def without_adapter(model: Any) -> Any:
    """A plain copy of a model, with any adapter that it was loaded with merged into its weights."""
    source = copy.deepcopy(model)
    if hasattr(source, "merge_and_unload"):
        source = source.merge_and_unload()
    elif getattr(source, "peft_config", None):
        for name, layer in list(source.named_modules()):
            if isinstance(layer, require_peft().tuners.lora.LoraLayer):
                layer.merge()
                source.set_submodule(name, layer.get_base_layer())
    plain = type(source)(source.config)
    plain.load_state_dict(source.state_dict())
    plain.name_or_path = ""  # peft would record the local path
    return plain.eval()


def save_adapter(tuned: Any, base: Any, folder: Path) -> None:
    """Save the adapter with its base weights, which Transformers then loads from the same folder."""
    base = copy.deepcopy(base)
    base.config.flip_averaging = tuned.config.flip_averaging  # tuning may have turned it off
    base.save_pretrained(folder)
    (folder / "README.md").unlink()  # it would describe the base
    config = copy.deepcopy(tuned.peft_config["default"])
    config.base_model_name_or_path = None
    config.inference_mode = True
    config.save_pretrained(str(folder))
    weights = require_peft().get_peft_model_state_dict(tuned, save_embedding_layers=False)
    save_file(weights, folder / "adapter_model.safetensors", {"format": "pt"})
