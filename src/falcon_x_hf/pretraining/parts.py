"""Saves a timed run between its parts, as a few small files that are quick to copy to another machine.

The weights are kept in 16 bits and the optimizer's state is dropped. The run's progress is in the header of
the weights' file, so that the two agree even if the process is killed.
"""

import dataclasses
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from safetensors import safe_open
from safetensors.torch import save_file
from transformers.utils import CONFIG_NAME, SAFE_WEIGHTS_NAME

from ..files.atomic import atomic_path
from ..hub.modeling import FalconXForForecasting


@dataclass(frozen=True)
class Progress:
    """What the finished parts of a run have done."""

    steps: int = 0
    seconds: float = 0.0  # spent in training steps
    log: list[dict[str, Any]] = field(default_factory=list)


def read_progress(folder: Path) -> Progress | None:
    """The progress of the run in `folder`, or None if no part has been saved there."""
    if not (folder / SAFE_WEIGHTS_NAME).is_file():
        return None
    with safe_open(folder / SAFE_WEIGHTS_NAME, "pt") as weights:
        text = (weights.metadata() or {}).get("progress")
    return None if text is None else Progress(**json.loads(text))


def round_to_16_bits(model: FalconXForForecasting) -> None:
    """Give `model` the values that its saved copy will have."""
    model.load_state_dict({name: tensor.half() for name, tensor in model.state_dict().items()})


def save_part(model: FalconXForForecasting, progress: Progress, folder: Path) -> None:
    """Write a model that loads as float32, like the bundled one, and that the next part can go on from."""
    weights = {name: tensor.half().cpu().contiguous() for name, tensor in model.state_dict().items()}
    if not all(torch.isfinite(tensor).all() for tensor in weights.values()):
        raise ValueError(
            f"The weights are not finite in 16 bits after step {progress.steps}, so they were not saved. "
            "Lower trainer.learning_rate."
        )
    model.config.architectures = [type(model).__name__]
    model.config.dtype = torch.float32
    with atomic_path(folder / CONFIG_NAME) as partial:
        model.config.to_json_file(partial)
    with atomic_path(folder / SAFE_WEIGHTS_NAME) as partial:
        save_file(weights, partial, {"format": "pt", "progress": json.dumps(dataclasses.asdict(progress))})
