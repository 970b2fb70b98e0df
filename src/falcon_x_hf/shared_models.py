"""One loaded pipeline for each checkpoint, shared by callers that hold only its name."""

import functools
import threading
from pathlib import Path
from typing import Any

from . import loading

_LOADING = threading.Lock()


def locate_model(model: str | Path | None) -> tuple[str | None, int]:
    """The name by which any process loads the model, and a number that changes when its files do."""
    if model is None:
        return None, 0
    if not isinstance(model, str | Path):
        raise TypeError(f"model must be a checkpoint folder or a Hub id, found {type(model).__name__}.")
    if not Path(model).is_dir():
        return str(model), 0
    return str(Path(model).resolve()), max(
        (file.stat().st_mtime_ns for file in Path(model).iterdir()), default=0
    )


def shared_pipeline(model: str | None, version: int, device: str | None, dtype: str | None = None) -> Any:
    with _LOADING:  # threads share one model
        return _load(model, version, device, dtype)


@functools.lru_cache(maxsize=2)
def _load(model: str | None, version: int, device: str | None, dtype: str | None) -> Any:
    return loading.load_pipeline(model, device=device or None, dtype=dtype)
