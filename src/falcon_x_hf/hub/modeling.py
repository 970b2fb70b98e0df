"""The public model: the network, with what saving, pushing and loading add to the stock behaviour.

Every checkpoint carries its code and a model card, and loads whole from safetensors or not at all. The
overridden methods with a leading underscore are internals of Transformers: tests/hub guards them.
"""

import copy
import functools
import importlib
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError
from transformers.utils import ADAPTER_CONFIG_NAME, is_peft_available

from ..model.modeling import FalconXBaseModel
from ..model.network import FalconXNetwork
from .adapter_base import base_weights, has_adapter, refuse_stale_adapter, save_base
from .configuration import FalconXConfig, check_folder
from .flat_code import IS_FLAT
from .model_card import README, choose_card, is_written, make_card, read_card, write_card
from .pushing import model_files, named_arguments, push_saved, source_card, upload_with_card
from .staging import staging

_NO_PICKLE = "Falcon-X loads safetensors only, since a pickle can run code"
# These swap a module for one that adapts, quantizes, shards or compiles it, which is no change of design.
_WRAPPING_LIBRARIES = (
    "accelerate.",
    "bitsandbytes.",
    "deepspeed.",
    "peft.",
    "torch._dynamo.",
    "torch.distributed.",
    "torchao.",
    "transformers.integrations.",
)


class FalconXForForecasting(FalconXBaseModel):
    """This is Falcon-X with its quantile head, as `AutoModel` loads it. Subclass it to change a block."""

    config: FalconXConfig
    config_class = FalconXConfig

    @classmethod
    def register_for_auto_class(cls, *args: Any, **kwargs: Any) -> None:
        """Do nothing. The stock method has Transformers copy the code, over any file of the same name."""

    @classmethod
    def is_remote_code(cls) -> bool:
        """Say yes, or Transformers asks the Hub to convert pickled weights, and loads what comes back."""
        return True

    @classmethod
    def from_pretrained(cls, pretrained_model_name_or_path: Any, *args: Any, **kwargs: Any) -> Any:
        """Load a checkpoint. The Auto classes get the subclass that saved it, if that has been imported."""
        subclass = _saving_subclass(cls, kwargs.get("config"))
        if subclass is not None:
            return subclass.from_pretrained(pretrained_model_name_or_path, *args, **kwargs)
        if kwargs.get("use_safetensors") is False or kwargs.get("weights_only") is False:
            raise ValueError(f"{_NO_PICKLE}: leave out use_safetensors=False and weights_only=False.")
        # Transformers would pass over the adapter without a word, and load the base weights beside it.
        source = Path(str(pretrained_model_name_or_path))
        if (source / ADAPTER_CONFIG_NAME).is_file() and not is_peft_available():
            raise ImportError(f"{source} holds a LoRA adapter, which needs peft: pip install peft")
        kwargs["use_safetensors"] = True
        try:
            with _quiet_if_bundled(source):
                return super().from_pretrained(pretrained_model_name_or_path, *args, **kwargs)
        except SafetensorError as error:
            raise OSError(
                f"The weights in {pretrained_model_name_or_path} are truncated or damaged ({error}). "
                "Copy or download them again."
            ) from error

    @classmethod
    def _load_pretrained_model(cls, *args: Any, **kwargs: Any) -> Any:
        """Read a model's weights, or else its adapter's, whose names are then `expected_keys`."""
        stock = super()._load_pretrained_model
        call = named_arguments(stock, *args, **kwargs)
        source = getattr(call.get("load_config"), "pretrained_model_name_or_path", "the checkpoint")
        _refuse_other_architecture(call["model"], source)
        for file in call.get("checkpoint_files") or ():
            if not str(file).endswith(".safetensors"):
                raise OSError(f"{_NO_PICKLE}, but found {file}. Save the weights with save_pretrained.")
        loaded = stock(*args, **kwargs)
        info = loaded[0]
        _refuse_misfit(
            source,
            missing=set(info.missing_keys).intersection(call.get("expected_keys") or info.missing_keys),
            unexpected=info.unexpected_keys,
            misshapen=[
                f"{key} is {list(found)}, not {list(wanted)}" for key, found, wanted in info.mismatched_keys
            ],
        )
        return loaded

    def save_pretrained(self, save_directory: str | os.PathLike[str], *args: Any, **kwargs: Any) -> None:
        """Save the weights with their code and a card. A save that fails leaves the folder as it was."""
        stock = super().save_pretrained
        folder = Path(save_directory)
        call = named_arguments(stock, save_directory, *args, **kwargs)
        push_options = call.pop("kwargs", {}) | {"token": call.get("token")}
        pushes = call.pop("push_to_hub", False)
        saves_here = self.should_save_on_this_rank(call.get("is_main_process", True))
        check_folder(folder)
        if saves_here and not has_adapter(self):
            refuse_stale_adapter(folder)
        record_architecture(self)
        card = read_card(folder / README)
        # Where every process writes its own part, they must share the folder.
        alone = saves_here and not call.get("distributed_checkpoint")
        with staging(folder) if alone else nullcontext(folder) as stage:
            self.__dict__["is_remote_code"] = lambda: False  # or Transformers would copy the code too
            call["save_directory"] = stage
            try:
                stock(**call)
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


def _quiet_if_bundled(source: Path) -> AbstractContextManager[None]:
    """Hide the progress bar of the bundled weights. A checkpoint's code has none, so imports nothing."""
    if IS_FLAT or source.parent != Path(__file__).parents[1]:
        return nullcontext()
    return importlib.import_module("falcon_x_hf.hub.progress").without_progress_bars()


def _class_name(module: torch.nn.Module) -> str:
    return type(module).__name__.removeprefix("FSDP")


def _block_classes(network: torch.nn.Module) -> dict[str, str]:
    """Name the class of each module in `network`, except those that another library has wrapped."""
    return {
        path: _class_name(module)
        for path, module in network.named_modules(prefix="network")
        if not type(module).__module__.startswith(_WRAPPING_LIBRARIES)
    }


def record_architecture(model: Any) -> bool:
    """Note in the configuration the model's class and any replaced blocks. Return whether it is customized.

    A block of another class can have the stock block's weights, so the weights alone would not show it.
    """
    with torch.device("meta"):
        stock = _block_classes(FalconXNetwork(copy.deepcopy(model.config)))
    found = _block_classes(model.network)
    replaced = {path: name for path, name in found.items() if stock.get(path, name) != name}
    model.config.architectures = [_class_name(model)]
    vars(model.config).pop("replaced_blocks", None)
    if replaced:
        model.config.replaced_blocks = replaced
    return bool(replaced) or _class_name(model) != FalconXForForecasting.__name__


def _subclasses(base: Any) -> Iterator[type]:
    for subclass in base.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


def _missing_architecture(model_class: type, config: Any) -> str | None:
    """Name the class that saved `config`, unless `model_class` is that class or derives from it."""
    for name in getattr(config, "architectures", None) or ():
        if name.removeprefix("FSDP") not in [base.__name__ for base in model_class.__mro__]:
            return name
    return None


def _saving_subclass(model_class: type, config: Any) -> Any:
    """Find the imported subclass that saved `config`. There is none if several modules have that name."""
    name = _missing_architecture(model_class, config)
    found = [each for each in _subclasses(model_class) if each.__name__ == name]
    if len(found) > 1:  # a notebook may define a class again, and the earlier ones linger
        found = [
            each for each in found if getattr(sys.modules.get(each.__module__), each.__name__, None) is each
        ]
    return found[0] if len(found) == 1 else None


def _refuse_other_architecture(model: Any, source: object) -> None:
    if name := _missing_architecture(type(model), model.config):
        raise ValueError(
            f"{source} was saved by the class {name}, which may compute other forecasts than "
            f"{type(model).__name__}. Import it first (--import MODULE in a command), or call "
            f"{name}.from_pretrained. If it changes no forecast, load with architectures=None."
        )
    found = _block_classes(model.network)
    for path, name in (getattr(model.config, "replaced_blocks", None) or {}).items():
        if found.get(path, name) != name:
            raise ValueError(
                f"{source} was saved with a {name} as {path}, where {type(model).__name__} has a "
                f"{found[path]}. Load it with a subclass whose __init__ puts that block in, or with "
                "replaced_blocks=None to get the stock block."
            )


def _refuse_misfit(source: object, **problems: Iterable[str]) -> None:
    found = []
    for kind, keys in problems.items():
        if names := sorted(keys):
            found.append(f"{len(names)} {kind} ({'; '.join(names[:3])}{'; ...' if names[3:] else ''})")
    if found:
        raise ValueError(
            f"The weights in {source} do not fit the configuration: {', '.join(found)}. "
            "Use the configuration that was saved with them."
        )
