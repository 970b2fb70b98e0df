"""The public configuration, which names a checkpoint's code and is saved with it."""

import json
import math
import os
from pathlib import Path
from typing import Any

from transformers.utils import CONFIG_NAME

from ..model.configuration import NetworkConfig
from .flat_code import (
    CONFIG_MODULE,
    IS_FLAT,
    MODEL_MODULE,
    PIPELINE_MODULE,
    SIDE_MODEL_MODULE,
    check_code_fits,
    code_file_names,
    flat_name,
    remember_source,
    save_code,
)
from .model_card import README, TASK
from .pushing import leave_out_users_files, named_arguments, push_saved
from .staging import staging


class FalconXConfig(NetworkConfig):
    __doc__ = NetworkConfig.__doc__

    def __post_init__(self, **kwargs: Any) -> None:
        # With this entry `pipeline` demands trust_remote_code, so only the checkpoint's own code keeps it.
        if not IS_FLAT:
            kwargs.pop("custom_pipelines", None)
        super().__post_init__(**kwargs)

    @classmethod
    def register_for_auto_class(cls, *args: Any, **kwargs: Any) -> None:
        """Do nothing. The stock method has Transformers copy the code, over any file of the same name."""

    @classmethod
    def from_pretrained(cls, pretrained_model_name_or_path: Any, *args: Any, **kwargs: Any) -> Any:
        remember_source(pretrained_model_name_or_path, kwargs)
        return super().from_pretrained(pretrained_model_name_or_path, *args, **kwargs)

    def to_dict(self) -> dict[str, Any]:
        """Add the names by which Transformers finds the classes in a checkpoint's code."""
        model = f"{flat_name(SIDE_MODEL_MODULE if self.side_lags else MODEL_MODULE)}.FalconXForForecasting"
        auto_map = {
            "AutoConfig": f"{flat_name(CONFIG_MODULE)}.FalconXConfig",
            "AutoModel": model,
            "AutoModelForTimeSeriesPrediction": model,
        }
        pipelines = {TASK: {"impl": f"{flat_name(PIPELINE_MODULE)}.FalconXPipeline", "pt": ["AutoModel"]}}
        return {**super().to_dict(), "auto_map": auto_map, "custom_pipelines": pipelines}

    def save_pretrained(
        self, save_directory: str | os.PathLike[str], push_to_hub: bool = False, **kwargs: Any
    ) -> None:
        """Save the configuration with the code that it names."""
        folder = Path(save_directory)
        check_folder(folder)
        with staging(folder) as stage:
            super().save_pretrained(stage)
            save_code(stage)
        if push_to_hub:
            push_saved(self._upload_modified_files, folder, kwargs, [CONFIG_NAME, *code_file_names()])

    def _upload_modified_files(self, *args: Any, **kwargs: Any) -> Any:
        """A configuration's push brings the code along, and leaves the repository's card alone."""
        stock = super()._upload_modified_files
        call = named_arguments(stock, *args, **kwargs)
        save_code(Path(call["working_dir"]))
        call["files_timestamps"][README] = math.inf  # only what is newer is uploaded
        leave_out_users_files(call)
        return stock(*args, **kwargs)


def check_folder(folder: Path) -> None:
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
