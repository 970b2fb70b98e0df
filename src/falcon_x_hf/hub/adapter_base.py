"""An adapter's folder carries the weights that it was trained on, so that it needs no other folder."""

import json
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import save_file
from transformers.utils import ADAPTER_CONFIG_NAME, CONFIG_NAME, SAFE_WEIGHTS_NAME

from .staging import staging

_BASE = "base_model_name_or_path"
# What peft adds to the names of weights.
_WRAPPERS = re.compile(r"^base_model\.model\.|\.(base_layer|original_module)(?=\.)")
_HUB_ID = re.compile(r"\w[\w.-]*/[\w.-]+")


def has_adapter(model: Any) -> bool:
    """Tell whether Transformers holds an adapter in the model, and so would save nothing else."""
    return bool(getattr(model, "_hf_peft_config_loaded", False))


def base_weights(model: Any, state_dict: Mapping[str, Any] | None = None) -> dict[str, torch.Tensor]:
    """Return the weights of a model that has adapter layers, under the names that they had before."""
    if any(getattr(layer, "merged", False) for layer in model.modules()):
        raise ValueError("The adapter is merged into the weights, and would count twice: unmerge it first.")
    with torch.device("meta"):
        names = type(model)(model.config).state_dict()
    found = {_WRAPPERS.sub("", name): weight for name, weight in (state_dict or model.state_dict()).items()}
    return {name: found[name].contiguous() for name in names}


def save_base(model: Any, weights: dict[str, torch.Tensor], folder: Path) -> None:
    """Add the base to the adapter in `folder`. Transformers prefers it to any base that the adapter names."""
    save_file(weights, folder / SAFE_WEIGHTS_NAME, {"format": "pt"})
    model.config.save_pretrained(folder)
    name_base(folder, None)


def name_base(folder: Path, base: str | None) -> None:
    """Set the adapter's base. On the Hub only a named base is loaded, so it names its own repository."""
    path = folder / ADAPTER_CONFIG_NAME
    config = json.loads(path.read_text(encoding="utf-8")) | {_BASE: base}
    if isinstance(config.get("init_lora_weights"), str):  # PiSSA and its like would change the base again
        config["init_lora_weights"] = True
    path.write_text(json.dumps(config, indent=2, sort_keys=True), encoding="utf-8")


def names_local_base(folder: Path) -> bool:
    """Tell whether `folder` holds an adapter whose base is not on the Hub."""
    path = folder / ADAPTER_CONFIG_NAME
    if not path.is_file():
        return False
    base = json.loads(path.read_text(encoding="utf-8")).get(_BASE)
    return not (base and _HUB_ID.fullmatch(base) and not os.path.isdir(base))


def make_portable(model: Any, folder: Path, repo_id: str) -> None:
    """Prepare any adapter in `folder` for a push: no one else has a base that is a local folder."""
    if not ((folder / ADAPTER_CONFIG_NAME).is_file() and getattr(model, "peft_config", None)):
        return
    alone = not has_adapter(model)  # peft saved it, without its base
    if alone and not (names_local_base(folder) or (folder / CONFIG_NAME).exists()):
        return
    with staging(folder) as stage:
        shutil.copy(folder / ADAPTER_CONFIG_NAME, stage)
        if alone:
            base = model.get_base_model()
            save_base(base, base_weights(base), stage)
        name_base(stage, repo_id)


def refuse_stale_adapter(folder: Path) -> None:
    """Refuse to save plain weights beside an adapter."""
    if (folder / ADAPTER_CONFIG_NAME).is_file():
        raise FileExistsError(
            f"{folder} holds an adapter, which loading would apply on top of the weights saved now. Choose "
            "another folder, or delete its adapter_* files."
        )
