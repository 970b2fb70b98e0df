"""What saving, pushing and loading add to the stock Transformers behaviour.

Every checkpoint carries its code and a model card, and loads whole from safetensors or not at all. The
overridden methods with a leading underscore are internals of Transformers: tests/test_hub.py guards them.
"""

import filecmp
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from safetensors import SafetensorError
from transformers.utils import ADAPTER_CONFIG_NAME, CONFIG_NAME, SAFE_WEIGHTS_NAME, is_peft_available

from .flat_code import CONFIG_MODULE, IS_FLAT, MODEL_MODULE, PIPELINE_MODULE, flat_name, save_code
from .model_card import README, TASK, download_card, is_written, make_card, read_card, split_card, write_card
from .trainer_card import extend_trainer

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


class HubConfigMixin(_Mixin):
    def __post_init__(self, **kwargs: Any) -> None:
        # With this entry `pipeline` demands trust_remote_code, so only the checkpoint's own code keeps it.
        if not IS_FLAT:
            kwargs.pop("custom_pipelines", None)
        super().__post_init__(**kwargs)

    def to_dict(self) -> dict[str, Any]:
        pipelines = {TASK: {"impl": f"{flat_name(PIPELINE_MODULE)}.FalconXPipeline", "pt": ["AutoModel"]}}
        return {**super().to_dict(), "auto_map": dict(_AUTO_MAP), "custom_pipelines": pipelines}


class HubModelMixin(_Mixin):
    _auto_class: Any = "AutoModel" if IS_FLAT else None  # has Transformers copy the code, if it is flat
    _folder_card = ""  # what `save_pretrained` found in its folder, while it runs

    @classmethod
    def from_pretrained(cls, pretrained_model_name_or_path: Any, *args: Any, **kwargs: Any) -> Any:
        if kwargs.get("use_safetensors") is False or kwargs.get("weights_only") is False:
            raise ValueError(f"{_NO_PICKLE}: leave out use_safetensors=False and weights_only=False.")
        # Transformers would pass over the adapter without a word, and load the base weights beside it.
        has_adapter = Path(str(pretrained_model_name_or_path), ADAPTER_CONFIG_NAME).is_file()
        if has_adapter and not is_peft_available():
            raise ImportError(
                f"{pretrained_model_name_or_path} holds a LoRA adapter, which needs peft: install it."
            )
        try:
            return super().from_pretrained(
                pretrained_model_name_or_path, *args, **kwargs | {"use_safetensors": True}
            )
        except SafetensorError as error:
            raise OSError(
                f"The weights in {pretrained_model_name_or_path} are truncated or damaged ({error}). "
                "Copy or download them again."
            ) from error

    @classmethod
    def _load_pretrained_model(
        cls, model: Any, state_dict: Any, checkpoint_files: Any, load_config: Any, expected_keys: Any = None
    ) -> Any:
        """Reads a model's weights, and then its adapter's, whose names are `expected_keys`."""
        for file in checkpoint_files or ():
            if not str(file).endswith(".safetensors"):
                raise OSError(f"{_NO_PICKLE}, but found {file}. Save the weights with save_pretrained.")
        info, offloaded = super()._load_pretrained_model(
            model, state_dict, checkpoint_files, load_config, expected_keys
        )
        _refuse_misfit(
            load_config.pretrained_model_name_or_path,
            missing=set(info.missing_keys).intersection(expected_keys or info.missing_keys),
            unexpected=info.unexpected_keys,
            misshapen=[
                f"{key} is {list(found)}, not {list(wanted)}" for key, found, wanted in info.mismatched_keys
            ],
        )
        return info, offloaded

    def train(self, mode: bool = True) -> Any:
        extend_trainer()  # here too, since a peft wrapper saves without calling `save_pretrained` below
        return super().train(mode)

    def save_pretrained(
        self, save_directory: str | os.PathLike[str], is_main_process: bool = True, *args: Any, **kwargs: Any
    ) -> None:
        if os.path.isfile(save_directory):
            raise NotADirectoryError(f"A checkpoint is saved to a folder, but {save_directory} is a file.")
        extend_trainer()
        path = Path(save_directory, README)
        self._folder_card = read_card(path)
        try:
            super().save_pretrained(save_directory, is_main_process, *args, **kwargs)
            if self.should_save_on_this_rank(is_main_process):
                save_code(path.parent)
                # safetensors makes its files private, which would lock other users out of a shared model.
                for weights in path.parent.glob("model*.safetensors"):
                    shutil.copymode(path.parent / CONFIG_NAME, weights)
                if not kwargs.get("push_to_hub"):
                    write_card(
                        path, make_card(_best(self._folder_card, _source_card(self, path.parent)), self)
                    )
        finally:
            del self._folder_card

    def _upload_modified_files(self, working_dir: Any, repo_id: str, *args: Any, **kwargs: Any) -> Any:
        _write_pushed_card(self, Path(working_dir), repo_id, kwargs.get("token"), kwargs.get("revision"))
        return super()._upload_modified_files(working_dir, repo_id, *args, **kwargs)


class HubPipelineMixin(_Mixin):
    def save_pretrained(self, save_directory: str | os.PathLike[str], **kwargs: Any) -> None:
        # The stock method would also record the local path of the default checkpoint.
        self.model.save_pretrained(save_directory, **kwargs)

    def _upload_modified_files(self, working_dir: Any, repo_id: str, *args: Any, **kwargs: Any) -> Any:
        _write_pushed_card(
            self.model, Path(working_dir), repo_id, kwargs.get("token"), kwargs.get("revision")
        )
        return super()._upload_modified_files(working_dir, repo_id, *args, **kwargs)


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


def _write_pushed_card(model: Any, folder: Path, repo_id: str, token: Any, revision: str | None) -> None:
    """Replace the card that Transformers has just written, keeping the tags that it was given."""
    save_code(folder)  # a save that pushes does so before it returns
    tags = split_card(read_card(folder / README))[0].get("tags") or []
    if model._folder_card:
        write_card(folder / README, model._folder_card)  # back in place before a request can fail
    card = _best(model._folder_card, download_card(repo_id, token, revision), _source_card(model, folder))
    write_card(folder / README, make_card(card, model, repo_id, tags))


def _source_card(model: Any, folder: Path) -> str:
    """The card of the folder that the model came from, which holds while the weights are the same."""
    source = Path(model.name_or_path)
    weights, saved = source / SAFE_WEIGHTS_NAME, folder / SAFE_WEIGHTS_NAME
    same = (
        model.name_or_path
        and weights.is_file()
        and saved.is_file()
        and filecmp.cmp(weights, saved, shallow=False)
    )
    return read_card(source / README) if same else ""


def _best(*cards: str) -> str:
    """The first card that someone wrote, or else the first there is."""
    return max(cards, key=lambda card: (is_written(card), bool(card)))
