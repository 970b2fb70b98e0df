"""What saving, pushing and loading add to the stock Transformers behaviour.

Every checkpoint carries its code and a model card, and loads whole from safetensors or not at all. The
overridden methods with a leading underscore are internals of Transformers: tests/hub guards them.
"""

import functools
import json
import os
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from safetensors import SafetensorError
from transformers.utils import ADAPTER_CONFIG_NAME, CONFIG_NAME, is_peft_available

from .adapter_base import base_weights, has_adapter, refuse_stale_adapter, save_base
from .flat_code import (
    CONFIG_MODULE,
    IS_FLAT,
    MODEL_MODULE,
    PIPELINE_MODULE,
    check_code_fits,
    checkpoint_code,
    flat_name,
    save_code,
)
from .model_card import README, TASK, choose_card, is_written, make_card, read_card, write_card
from .progress import without_progress_bars
from .pushing import leave_out_users_files, push_saved, source_card, upload_with_card
from .staging import staging
from .trainer import extend_trainer
from .uploads import model_files
from .wrapping import named_arguments

# Lets the type checker accept `super()` calls into the class that a mixin is mixed with.
if TYPE_CHECKING:
    _Mixin = Any
else:
    _Mixin = object

_MODEL = f"{flat_name(MODEL_MODULE)}.FalconXForForecasting"
_AUTO_MAP = {
    "AutoConfig": f"{flat_name(CONFIG_MODULE)}.FalconXConfig",
    "AutoModel": _MODEL,
    "AutoModelForTimeSeriesPrediction": _MODEL,
}
_NO_PICKLE = "Falcon-X loads safetensors only, since a pickle can run code"


class _SavesItsOwnCode(_Mixin):
    @classmethod
    def register_for_auto_class(cls, *args: Any, **kwargs: Any) -> None:
        """Not needed. It would have Transformers copy the code, over any file of the same name."""


class HubConfigMixin(_SavesItsOwnCode):
    def __post_init__(self, **kwargs: Any) -> None:
        # With this entry `pipeline` demands trust_remote_code, so only the checkpoint's own code keeps it.
        if not IS_FLAT:
            kwargs.pop("custom_pipelines", None)
        super().__post_init__(**kwargs)

    def to_dict(self) -> dict[str, Any]:
        pipelines = {TASK: {"impl": f"{flat_name(PIPELINE_MODULE)}.FalconXPipeline", "pt": ["AutoModel"]}}
        return {**super().to_dict(), "auto_map": dict(_AUTO_MAP), "custom_pipelines": pipelines}

    def save_pretrained(
        self, save_directory: str | os.PathLike[str], push_to_hub: bool = False, **kwargs: Any
    ) -> None:
        _check_folder(folder := Path(save_directory))
        with staging(folder) as stage:
            super().save_pretrained(stage)
            save_code(stage)  # the configuration names it
        if push_to_hub:
            push_saved(self._upload_modified_files, folder, kwargs, [CONFIG_NAME, *checkpoint_code()])

    def _upload_modified_files(self, *args: Any, **kwargs: Any) -> Any:
        """A configuration's push brings the code along, and leaves the repository's card alone."""
        call = named_arguments(super()._upload_modified_files, *args, **kwargs)
        save_code(Path(call["working_dir"]))
        call["files_timestamps"][README] = float("inf")  # only what is newer is uploaded
        leave_out_users_files(call)
        return super()._upload_modified_files(*args, **kwargs)


class HubModelMixin(_SavesItsOwnCode):
    @classmethod
    def is_remote_code(cls) -> bool:
        """Otherwise Transformers asks the Hub to convert pickled weights, and loads whatever comes back."""
        return True

    @classmethod
    def from_pretrained(cls, pretrained_model_name_or_path: Any, *args: Any, **kwargs: Any) -> Any:
        if kwargs.get("use_safetensors") is False or kwargs.get("weights_only") is False:
            raise ValueError(f"{_NO_PICKLE}: leave out use_safetensors=False and weights_only=False.")
        # Transformers would pass over the adapter without a word, and load the base weights beside it.
        source = Path(str(pretrained_model_name_or_path))
        if (source / ADAPTER_CONFIG_NAME).is_file() and not is_peft_available():
            raise ImportError(f"{source} holds a LoRA adapter, which needs peft: pip install peft")
        is_bundled = source.parent == Path(__file__).parents[1]
        try:
            with without_progress_bars() if is_bundled else nullcontext():
                return super().from_pretrained(
                    pretrained_model_name_or_path, *args, **kwargs | {"use_safetensors": True}
                )
        except SafetensorError as error:
            raise OSError(
                f"The weights in {pretrained_model_name_or_path} are truncated or damaged ({error}). "
                "Copy or download them again."
            ) from error

    @classmethod
    def _load_pretrained_model(cls, *args: Any, **kwargs: Any) -> Any:
        """Reads a model's weights, and then its adapter's, whose names are `expected_keys`."""
        call = named_arguments(super()._load_pretrained_model, *args, **kwargs)
        for file in call.get("checkpoint_files") or ():
            if not str(file).endswith(".safetensors"):
                raise OSError(f"{_NO_PICKLE}, but found {file}. Save the weights with save_pretrained.")
        loaded = super()._load_pretrained_model(*args, **kwargs)
        info = loaded[0]
        _refuse_misfit(
            getattr(call.get("load_config"), "pretrained_model_name_or_path", "the checkpoint"),
            missing=set(info.missing_keys).intersection(call.get("expected_keys") or info.missing_keys),
            unexpected=info.unexpected_keys,
            misshapen=[
                f"{key} is {list(found)}, not {list(wanted)}" for key, found, wanted in info.mismatched_keys
            ],
        )
        return loaded

    def train(self, mode: bool = True) -> Any:
        extend_trainer()  # here too, since a peft wrapper saves without calling `save_pretrained` below
        return super().train(mode)

    def _apply(self, *args: Any, **kwargs: Any) -> Any:
        extend_trainer()  # a new Trainer moves its model to a device, and may push it without any training
        return super()._apply(*args, **kwargs)

    def save_pretrained(self, save_directory: str | os.PathLike[str], *args: Any, **kwargs: Any) -> None:
        stock, folder = super().save_pretrained, Path(save_directory)
        call = named_arguments(stock, save_directory, *args, **kwargs)
        push_options = call.pop("kwargs", {}) | {"token": call.get("token")}
        saves_here = self.should_save_on_this_rank(call.get("is_main_process", True))
        _check_folder(folder)
        extend_trainer()
        if saves_here and not has_adapter(self):
            refuse_stale_adapter(folder)
        card, pushes = read_card(folder / README), call.pop("push_to_hub", False)
        # Where every process writes its own part, they must share the folder.
        alone = saves_here and not call.get("distributed_checkpoint")
        with staging(folder) if alone else nullcontext(folder) as stage:
            self.__dict__["is_remote_code"] = lambda: False  # or Transformers would copy the code too
            try:
                stock(**call | {"save_directory": stage})
            finally:
                del self.__dict__["is_remote_code"]
            if not saves_here:
                return
            if has_adapter(self):
                save_base(self, base_weights(self, call.get("state_dict")), stage)
            # Text with no header of metadata is not a card, but the README of someone's project.
            if card.lstrip().startswith("---") or not is_written(card):
                write_card(stage / README, make_card(choose_card(card, "", source_card(self, stage)), self))
        if pushes:
            upload = functools.partial(upload_with_card, super()._upload_modified_files, self, local=card)
            variant = [f"model*.{call['variant']}[.-]*"] if call.get("variant") else []
            push_saved(upload, folder, push_options, [README, *model_files(), *variant])

    def _upload_modified_files(self, *args: Any, **kwargs: Any) -> Any:
        return upload_with_card(super()._upload_modified_files, self, *args, **kwargs)


class HubPipelineMixin(_Mixin):
    def save_pretrained(self, save_directory: str | os.PathLike[str], **kwargs: Any) -> None:
        # The stock method would also record the local path of the default checkpoint.
        self.model.save_pretrained(save_directory, **kwargs)

    def _upload_modified_files(self, *args: Any, **kwargs: Any) -> Any:
        return upload_with_card(super()._upload_modified_files, self.model, *args, **kwargs)


def _check_folder(folder: Path) -> None:
    """Refuse, before anything is written, a save that would overwrite what is no checkpoint's."""
    if folder.is_file():
        raise NotADirectoryError(f"A checkpoint is saved to a folder, but {folder} is a file.")
    check_code_fits(folder)
    try:
        config = json.loads((folder / CONFIG_NAME).read_bytes())
    except (OSError, ValueError):  # there is none, or a killed save cut it short
        return
    if config and not (isinstance(config, dict) and "model_type" in config):
        raise FileExistsError(
            f"Saving would overwrite {folder / CONFIG_NAME}, which is not a model's configuration. Rename "
            "it, or choose another folder."
        )


def _refuse_misfit(source: object, **problems: Iterable[str]) -> None:
    found = [
        f"{len(names)} {kind} ({'; '.join(names[:3])}{'; ...' if names[3:] else ''})"
        for kind, keys in problems.items()
        if (names := sorted(keys))
    ]
    if found:
        raise ValueError(
            f"The weights in {source} do not fit the configuration: {', '.join(found)}. "
            "Use the configuration that was saved with them."
        )
