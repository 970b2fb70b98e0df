"""Digests of models and data, by which a run that resumes knows that nothing has changed."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..hub.flat_code import checkpoint_code


def digest(description: object, files: Iterable[Path] = ()) -> str:
    """SHA-256 of a JSON-like description and of the files' contents."""
    total = hashlib.sha256(json.dumps(description, sort_keys=True, default=_stable).encode())
    for path in sorted(files):
        with path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def _stable(value: object) -> object:
    return sorted(value) if isinstance(value, set) else str(value)


def model_fingerprint(model: Any) -> dict[str, str]:
    """Digests of all that decides a model's forecasts, wherever its files are kept."""
    import torch  # late: a benchmark of the baseline alone does without it

    weights = hashlib.sha256()
    for name, tensor in sorted(model.state_dict().items()):
        weights.update(f"{name} {tensor.dtype} {tuple(tensor.shape)}".encode())
        weights.update(tensor.cpu().reshape(-1).view(torch.uint8).numpy().data)
    adapters = {name: config.to_dict() for name, config in getattr(model, "peft_config", {}).items()}
    return {
        "weights": weights.hexdigest(),
        "model configuration": digest([model.config.to_diff_dict(), adapters]),
        "forecasting code": digest(checkpoint_code()),
    }
