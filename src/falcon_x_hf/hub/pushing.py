"""The last step of a push: which files go up, and which card belongs in the repository."""

import filecmp
import glob
import inspect
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from huggingface_hub import create_repo
from huggingface_hub.utils import filter_repo_objects
from transformers.utils import ADAPTER_CONFIG_NAME, ADAPTER_SAFE_WEIGHTS_NAME, CONFIG_NAME, SAFE_WEIGHTS_NAME

from .adapter_base import make_portable
from .endpoint_files import ENDPOINT_FILES, withheld
from .flat_code import code_file_names
from .model_card import README, choose_card, download_card, make_card, read_card, split_card, write_card

_WEIGHTS = ("model.safetensors", "model-?????-of-?????.safetensors", "model.safetensors.index.json")


def named_arguments(stock: Callable[..., Any], *args: Any, **kwargs: Any) -> dict[str, Any]:
    """Name a call's arguments. Private methods change their order, and this code lives on in checkpoints."""
    return inspect.signature(stock).bind(*args, **kwargs).arguments


def model_files(model: Any = None) -> list[str]:
    """List patterns for the files that a saved model consists of, without its card."""
    folders = ["", *(f"{glob.escape(name)}/" for name in getattr(model, "peft_config", None) or ())]
    adapters = [
        folder + name for folder in folders for name in (ADAPTER_CONFIG_NAME, ADAPTER_SAFE_WEIGHTS_NAME)
    ]
    return [CONFIG_NAME, *_WEIGHTS, *adapters, *code_file_names()]


def push_saved(
    upload: Callable[..., Any], folder: Path, options: dict[str, Any], patterns: list[str]
) -> None:
    """Push the folder's files that match `patterns`, for `save_pretrained(push_to_hub=True)`."""
    options = dict(options)
    commit = {name: options.pop(name, None) for name in ("commit_message", "create_pr")}
    repo_id = create_repo(options.pop("repo_id", folder.resolve().name), exist_ok=True, **options).repo_id
    names = os.listdir(folder)
    saved = set(filter_repo_objects(names, allow_patterns=[*patterns, *ENDPOINT_FILES]))
    left_out = dict.fromkeys(set(names) - saved, math.inf)  # only what is newer is uploaded
    upload(folder, repo_id, left_out, token=options.get("token"), **commit)


def upload_with_card(
    stock: Callable[..., Any], model: Any, *args: Any, local: str = "", **kwargs: Any
) -> Any:
    """Replace the card that Transformers has just written, keeping its tags. `local` is the folder's own."""
    call = named_arguments(stock, *args, **kwargs)
    folder = Path(call["working_dir"])
    repo_id = call["repo_id"]
    tags = [] if local else split_card(read_card(folder / README))[0].get("tags") or []
    remote = download_card(repo_id, call.get("token"), call.get("revision"))
    card = choose_card(local, remote, source_card(model, folder))
    write_card(folder / README, make_card(card, model, repo_id, tags))
    make_portable(model, folder, repo_id)
    leave_out_users_files(call)
    return stock(*args, **kwargs)


def leave_out_users_files(call: dict[str, Any]) -> None:
    """Keep a user's endpoint files out of a `call` of `_upload_modified_files`, which sends newer files."""
    names = withheld(Path(call["working_dir"]), call["repo_id"], call.get("token"), call.get("revision"))
    call["files_timestamps"].update(dict.fromkeys(names, math.inf))


def source_card(model: Any, folder: Path) -> str:
    """Read the card of the folder that the model came from, which holds while the weights are the same."""
    source = Path(model.name_or_path)
    if not model.name_or_path or not (folder / SAFE_WEIGHTS_NAME).is_file():
        return ""
    names = [path.name for path in folder.glob("*model.safetensors")]  # an adapter's too
    same, _, _ = filecmp.cmpfiles(source, folder, names, shallow=False)
    return read_card(source / README) if same == names else ""
