"""The TrainingArguments for a dataset whose items are whole batches, to be read in order."""

from typing import Any

WHOLE_BATCHES: dict[str, Any] = {
    "per_device_train_batch_size": 1,
    "train_sampling_strategy": "sequential",
    "remove_unused_columns": False,
}
