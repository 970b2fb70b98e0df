"""What `Trainer` may upload. By itself it sends its whole output folder, with a pickle of the Hub token."""

import glob
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from huggingface_hub import HfApi
from transformers.utils import ADAPTER_CONFIG_NAME, ADAPTER_SAFE_WEIGHTS_NAME, CONFIG_NAME

from .adapter_base import make_portable, names_local_base
from .endpoint_files import ENDPOINT_FILES, withheld
from .flat_code import checkpoint_code
from .model_card import README
from .wrapping import wrap_once

_MARK = "guards_falcon_x_uploads"  # its own, since a released copy of the code may have wrapped Trainer first
_WEIGHTS = ("model.safetensors", "model-?????-of-?????.safetensors", "model.safetensors.index.json")
# What resuming reads, also under FSDP and DeepSpeed. It goes up only if `hub_strategy` asks for checkpoints.
_TRAINING_STATE = (
    *("trainer_state.json", "optimizer.pt", "scheduler.pt", "scaler.pt", "rng_state*.pth"),
    *("optimizer.bin", "optimizer_[0-9]*", "pytorch_model_fsdp*", "global_step*/", "latest"),
)

_pushing: ContextVar[Any] = ContextVar("pushing", default=None)  # the Trainer whose push is under way


class _UnsavedToken(str):
    """A token that a pickle records as None."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def __deepcopy__(self, memo: Any = None) -> "_UnsavedToken":
        return self

    __copy__ = __deepcopy__


def model_files(model: Any = None) -> list[str]:
    """Patterns for the files that a saved model consists of, without its card."""
    folders = ["", *(f"{glob.escape(name)}/" for name in getattr(model, "peft_config", None) or ())]
    adapters = [
        folder + name for folder in folders for name in (ADAPTER_CONFIG_NAME, ADAPTER_SAFE_WEIGHTS_NAME)
    ]
    return [CONFIG_NAME, *_WEIGHTS, *adapters, *checkpoint_code()]


def guard_uploads(trainer_class: Any) -> None:
    if trainer_class is not None:
        wrap_once(trainer_class, "save_model", _without_token, _MARK)
        wrap_once(trainer_class, "push_to_hub", _guarded_push, _MARK)
        wrap_once(trainer_class, "_push_from_checkpoint", _guarded_push, _MARK)
        wrap_once(HfApi, "upload_folder", _upload_folder, _MARK, lambda _: _pushing.get() is not None)


def _without_token(stock: Callable[..., Any], trainer: Any, *args: Any, **kwargs: Any) -> Any:
    """Trainer pickles its arguments as training_args.bin. Resuming does not read that file."""
    if isinstance(trainer.args.hub_token, str):
        trainer.args.hub_token = _UnsavedToken(trainer.args.hub_token)
    return stock(*args, **kwargs)


def _guarded_push(stock: Callable[..., Any], trainer: Any, *args: Any, **kwargs: Any) -> Any:
    before = _pushing.set(trainer)
    try:
        return _without_token(stock, trainer, *args, **kwargs)
    finally:
        _pushing.reset(before)


def _upload_folder(stock: Callable[..., Any], _: HfApi, **kwargs: Any) -> Any:
    trainer, folder = _pushing.get(), Path(kwargs["folder_path"])
    allowed = model_files(trainer.model)
    if kwargs.get("path_in_repo"):  # a checkpoint to resume from, in which peft's card names a local path
        if names_local_base(folder):
            allowed = [name for name in allowed if not name.endswith(ADAPTER_CONFIG_NAME)]
        allowed += _TRAINING_STATE
    else:
        make_portable(trainer.model, folder, kwargs["repo_id"])
        left_out = withheld(folder, kwargs["repo_id"], kwargs.get("token"), kwargs.get("revision"))
        allowed += [README, *(name for name in ENDPOINT_FILES if name not in left_out)]
    return stock(**kwargs | {"allow_patterns": allowed})
