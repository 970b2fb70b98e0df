"""The last step of a push, in which the folder gets the card that belongs in the repository."""

import filecmp
from collections.abc import Callable
from pathlib import Path
from typing import Any

from transformers.utils import SAFE_WEIGHTS_NAME

from .adapter_base import make_portable
from .model_card import README, choose_card, download_card, make_card, read_card, split_card, write_card
from .wrapping import named_arguments


def upload_with_card(stock: Callable[..., Any], model: Any, *args: Any, **kwargs: Any) -> Any:
    """Replace the card that Transformers has just written, keeping the tags that it was given."""
    call = named_arguments(stock, *args, **kwargs)
    folder, repo_id = Path(call["working_dir"]), call["repo_id"]
    tags = split_card(read_card(folder / README))[0].get("tags") or []
    if model._folder_card:
        write_card(folder / README, model._folder_card)  # back in place before a request can fail
    remote = download_card(repo_id, call.get("token"), call.get("revision"))
    card = choose_card(model._folder_card, remote, source_card(model, folder))
    write_card(folder / README, make_card(card, model, repo_id, tags))
    make_portable(model, folder, repo_id)
    return stock(*args, **kwargs)


def source_card(model: Any, folder: Path) -> str:
    """The card of the folder that the model came from, which holds while the weights are the same."""
    source = Path(model.name_or_path)
    if not model.name_or_path or not (folder / SAFE_WEIGHTS_NAME).is_file():
        return ""
    names = [path.name for path in folder.glob("*model.safetensors")]  # an adapter's too
    same, _, _ = filecmp.cmpfiles(source, folder, names, shallow=False)
    return read_card(source / README) if same == names else ""
