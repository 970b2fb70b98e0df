"""Load a pipeline for the command line and the other tools."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import DEFAULT_CHECKPOINT
from .hub.progress import without_progress_bars

if TYPE_CHECKING:
    from .model.modeling import FalconXForForecasting
    from .pipeline import FalconXPipeline


def load_model(model: str | Path | None = None, **options: Any) -> "FalconXForForecasting":
    """The model in a folder or on the Hub, or the bundled one. Adapter folders load too."""
    from transformers import AutoModel

    importlib.import_module(f"{__package__}.registration")
    source = DEFAULT_CHECKPOINT if model is None else str(model)
    if not Path(source).is_dir() and (source.startswith((".", "/", "~")) or source.count("/") != 1):
        raise FileNotFoundError(
            f"No model at {source!r}: give a checkpoint folder, or a Hub id such as org/name."
        )
    with without_progress_bars():
        loaded = AutoModel.from_pretrained(source, **options)
    if loaded.config.model_type != "falcon_x":
        raise ValueError(f"{source} holds a {loaded.config.model_type} model, not Falcon-X.")
    return loaded


def load_pipeline(model: str | Path | None = None, **pipeline_kwargs: Any) -> "FalconXPipeline":
    """A `device` or a `dtype` of None is the default one."""
    from .devices import check_device

    if isinstance(device := pipeline_kwargs.get("device"), str):
        check_device(device)  # before the slow imports
    from .pipeline import FalconXPipeline

    loading = {} if (dtype := pipeline_kwargs.pop("dtype", None)) is None else {"dtype": dtype}
    return FalconXPipeline(load_model(model, **loading), task="time-series-forecasting", **pipeline_kwargs)
