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
    """Use one GPU unless a launcher started the run. Trainer's DataParallel would split entities."""
    arguments._n_gpu = min(arguments.n_gpu, 1)
    return arguments


def latest_complete_checkpoint(folder: Path) -> str | None:
    """Find the latest checkpoint whose `trainer_state.json` parses. Trainer writes that file last."""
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
    """Hide Trainer's warning about two checkpoints within a second, which it orders rightly anyway."""

    def is_worth_showing(record: logging.LogRecord) -> bool:
        return not str(record.msg).startswith("mtime may not be reliable")

    logger = logging.getLogger("transformers.trainer_utils")
    logger.addFilter(is_worth_showing)
    try:
        yield
    finally:
        logger.removeFilter(is_worth_showing)
