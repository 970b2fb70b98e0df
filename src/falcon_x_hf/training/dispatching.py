"""Iterable datasets under a launcher.

For those, Accelerate by default has one process join all the processes' batches and cut them up evenly,
which would part an entity's rows from each other and from their labels.
"""

from collections.abc import Callable
from typing import Any

from transformers import Trainer

from ..hub.wrapping import wrap_once
from ..tables.panel import has_transform, is_table


def _is_long(data: Any) -> bool:
    """A dataset's transform may make any rows of its columns."""
    return not has_transform(data) and is_table(data)


def keep_batches_whole(collator_class: type) -> None:
    """Have each process collate its own batches, in any Trainer that has such a collator."""

    def make_loader(stock: Callable[..., Any], trainer: Any, *args: Any, **kwargs: Any) -> Any:
        if isinstance(trainer.data_collator, collator_class):
            if any(map(_is_long, (trainer.train_dataset, trainer.eval_dataset, *args))):
                raise ValueError(
                    "Trainer takes rows whose 'target' is a whole series, but was given a table. Make them "
                    "with to_dataset(table, prediction_length=...), which returns both splits."
                )
            accelerator = trainer.accelerator
            if accelerator.dispatch_batches and accelerator.num_processes > 1:
                raise ValueError(
                    "dispatch_batches=True would split entities between processes. Set "
                    'accelerator_config={"dispatch_batches": False} in TrainingArguments.'
                )
            accelerator.dataloader_config.dispatch_batches = False
        return stock(*args, **kwargs)

    for name in ("get_train_dataloader", "get_eval_dataloader", "get_test_dataloader"):
        wrap_once(Trainer, name, make_loader)
