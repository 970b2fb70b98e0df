"""An adapter's folder carries the weights that it was trained on, so that it needs no other folder."""

import json
import os
import re
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import save_file
from transformers.utils import ADAPTER_CONFIG_NAME, CONFIG_NAME, SAFE_WEIGHTS_NAME

from .model_card import README, read_card, write_card
from .staging import staging
from .wrapping import named_arguments

_BASE = "base_model_name_or_path"
_WRAPPERS = re.compile(
    r"^base_model\.model\.|\.(base_layer|original_module)(?=\.)"
)  # what peft adds to names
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
    found = {_WRAPPERS.sub("", name): weight for name, weight in (state_dict or model.state_dict()).items()}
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


def names_local_base(folder: Path) -> bool:
    if not (path := folder / ADAPTER_CONFIG_NAME).is_file():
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
            save_base(plain := model.get_base_model(), base_weights(plain), stage)
        name_base(stage, repo_id)


def save_peft_wrapper(
    stock: Callable[..., None], wrapper: Any, save_directory: Any, *args: Any, **kwargs: Any
) -> None:
    """Weights beside an adapter count as its base, so another model's are replaced as by any save."""
    folder, plain = Path(save_directory), wrapper.get_base_model()
    if folder.is_file() or not named_arguments(stock, folder, *args, **kwargs).get("is_main_process", True):
        return stock(save_directory, *args, **kwargs)
    is_its_source = bool(plain.name_or_path) and Path(plain.name_or_path).resolve() == folder.resolve()
    with staging(folder) as stage:
        write_card(stage / README, read_card(folder / README))  # peft adds to it
        stock(str(stage), *args, **kwargs)
        if (
            (folder / SAFE_WEIGHTS_NAME).exists()
            and (stage / ADAPTER_CONFIG_NAME).exists()
            and not is_its_source
        ):
            save_base(plain, base_weights(plain, kwargs.get("state_dict")), stage)


def refuse_stale_adapter(folder: Path) -> None:
    if (folder / ADAPTER_CONFIG_NAME).is_file():
        raise FileExistsError(
            f"{folder} holds an adapter, which loading would apply on top of the weights saved now. Choose "
            "another folder, or delete its adapter_* files."
        )
