"""What fine-tuning and pre-training both need of Trainer: whole batches, one device, and resuming."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from transformers import TrainingArguments

WHOLE_BATCHES: dict[str, Any] = {
    "per_device_train_batch_size": 1,
    "train_sampling_strategy": "sequential",
    "remove_unused_columns": False,
}


def avoid_data_parallel(arguments: TrainingArguments) -> TrainingArguments:
    """Given several GPUs and no launcher, Trainer uses DataParallel, which would split entities."""
    arguments._n_gpu = min(arguments.n_gpu, 1)
    return arguments


def latest_complete_checkpoint(folder: Path) -> str | None:
    """Trainer writes `trainer_state.json` last, so a checkpoint cut short by a kill has none that parses."""
    numbered = [
        path for path in folder.glob("checkpoint-*") if path.name.removeprefix("checkpoint-").isdigit()
    ]
    for path in sorted(numbered, key=lambda path: -int(path.name.removeprefix("checkpoint-"))):
        try:
            json.loads((path / "trainer_state.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            continue
        return str(path)
    return None


@contextmanager
def without_mtime_warning() -> Iterator[None]:
    """Trainer blames the file system for two checkpoints within a second, and then orders them rightly."""

    def is_news(record: logging.LogRecord) -> bool:
        return not str(record.msg).startswith("mtime may not be reliable")

    logger = logging.getLogger("transformers.trainer_utils")
    logger.addFilter(is_news)
    try:
        yield
    finally:
        logger.removeFilter(is_news)
