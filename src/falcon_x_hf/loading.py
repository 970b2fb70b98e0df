"""Load a model or a pipeline by name. Torch is imported late, so that a command can first check its input."""

import functools
import importlib
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .common.bundled import DEFAULT_CHECKPOINT
from .hub.progress import without_progress_bars

if TYPE_CHECKING:
    from .hub.modeling import FalconXForForecasting
    from .pipeline import FalconXPipeline

_LOADING = threading.Lock()


def load_model(model: str | Path | None = None, **options: Any) -> "FalconXForForecasting":
    """Load the model in a folder or on the Hub, or the bundled one. Adapter folders load too."""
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
    """Load what `pipeline("time-series-forecasting", ...)` gives, with a type that editors and mypy know.

    Args:
        model: A checkpoint folder or a Hub id. The bundled one by default.
        **pipeline_kwargs: A `device`, a `dtype`, and defaults for the options of each forecast.
    """
    device = pipeline_kwargs.get("device")
    if isinstance(device, str):
        _check_device(device)  # before the slow imports
    from .pipeline import FalconXPipeline

    dtype = pipeline_kwargs.pop("dtype", None)
    loading = {} if dtype is None else {"dtype": dtype}
    return FalconXPipeline(load_model(model, **loading), task="time-series-forecasting", **pipeline_kwargs)


def as_pipeline(model: Any) -> "FalconXPipeline":
    """Put a loaded model, or peft's wrapper of one, into a pipeline on the device where it is."""
    if getattr(getattr(model, "config", None), "model_type", None) != "falcon_x":
        raise TypeError(
            f"Expected a Falcon-X pipeline or model, a folder or a Hub id, found {type(model).__name__}."
        )
    from .pipeline import FalconXPipeline

    if hasattr(model, "get_base_model"):
        model = model.get_base_model()  # it holds the adapter's layers
    placement = {} if getattr(model, "hf_device_map", None) else {"device": model.device}
    return FalconXPipeline(model, task="time-series-forecasting", **placement)


def _check_device(name: str) -> None:
    import torch

    try:
        torch.empty(0, device=name)
    except (AssertionError, ImportError, RuntimeError) as error:  # which one depends on the kind of device
        reason = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")[:200]
        raise ValueError(f'The device {name!r} is not available: {reason}. Set device="cpu".') from None


def locate_model(model: str | Path | None) -> tuple[str | None, int]:
    """Return the name by which any process loads the model, and a number that changes with its files."""
    if model is None:
        return None, 0
    if not isinstance(model, str | Path):
        raise TypeError(f"model must be a checkpoint folder or a Hub id, found {type(model).__name__}.")
    if not Path(model).is_dir():
        return str(model), 0
    last_change = max((file.stat().st_mtime_ns for file in Path(model).iterdir()), default=0)
    return str(Path(model).resolve()), last_change


def shared_pipeline(model: str | None, version: int, device: str | None, dtype: str | None = None) -> Any:
    """Load one pipeline for each checkpoint, for callers that hold only what `locate_model` gives."""
    with _LOADING:  # threads share one model
        return _load(model, version, device, dtype)


@functools.lru_cache(maxsize=2)
def _load(model: str | None, version: int, device: str | None, dtype: str | None) -> Any:
    return load_pipeline(model, device=device or None, dtype=dtype)
