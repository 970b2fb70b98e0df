"""An adapter's folder carries the weights that it was trained on, so that it needs no other folder."""

import json
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import save_file
from transformers.utils import ADAPTER_CONFIG_NAME, CONFIG_NAME, SAFE_WEIGHTS_NAME

_BASE = "base_model_name_or_path"
_HUB_ID = re.compile(r"\w[\w.-]*/[\w.-]+")


def has_adapter(model: Any) -> bool:
    """Whether Transformers holds an adapter in the model, and so would save nothing else."""
    return bool(getattr(model, "_hf_peft_config_loaded", False))


def base_weights(model: Any, state_dict: Mapping[str, Any] | None = None) -> dict[str, torch.Tensor]:
    """The weights of a model that has adapter layers, under the names that they had without them."""
    if any(getattr(layer, "merged", False) for layer in model.modules()):
        raise ValueError("The adapter is merged into the weights, and would count twice: unmerge it first.")
    with torch.device("meta"):
        names = type(model)(model.config).state_dict()
    found = {
        name.replace(".base_layer.", ".").replace(".original_module.", "."): weight
        for name, weight in (state_dict or model.state_dict()).items()
    }
    return {name: found[name].contiguous() for name in names}


def save_base(model: Any, weights: dict[str, torch.Tensor], folder: Path) -> None:
    """Add the base to the adapter in `folder`. Transformers prefers it to any base that the adapter names."""
    save_file(weights, folder / SAFE_WEIGHTS_NAME, {"format": "pt"})
    model.config.save_pretrained(folder)
    name_base(folder, None)


def name_base(folder: Path, base: str | None) -> None:
    """On the Hub, Transformers loads only a base that is named, so there an adapter names its own home."""
    path = folder / ADAPTER_CONFIG_NAME
    config = json.loads(path.read_text(encoding="utf-8")) | {_BASE: base}
    if isinstance(config.get("init_lora_weights"), str):  # PiSSA and its like would change the base again
        config["init_lora_weights"] = True
    path.write_text(json.dumps(config, indent=2, sort_keys=True), encoding="utf-8")


def make_portable(model: Any, folder: Path, repo_id: str) -> None:
    """Prepare any adapter in `folder` for a push: no one else has a base that is a local folder."""
    path = folder / ADAPTER_CONFIG_NAME
    if not (path.is_file() and getattr(model, "peft_config", None)):
        return
    if not has_adapter(model):  # peft saved it, and alone
        base = json.loads(path.read_text(encoding="utf-8")).get(_BASE)
        on_the_hub = base and _HUB_ID.fullmatch(base) and not os.path.isdir(base)
        if on_the_hub and not (folder / CONFIG_NAME).exists():
            return
        plain = model.get_base_model()
        save_base(plain, base_weights(plain), folder)
    name_base(folder, repo_id)


def warn_of_stale_adapter(folder: Path) -> None:
    if (folder / ADAPTER_CONFIG_NAME).is_file():
        warnings.warn(
            f"{folder} also holds an adapter, which loading will apply on top of the weights saved now. If "
            "it is merged into them, save to another folder or delete its adapter_* files.",
            stacklevel=3,
        )
