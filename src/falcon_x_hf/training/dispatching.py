"""Iterable datasets under a launcher.

For those, Accelerate by default has one process join all the processes' batches and cut them up evenly,
which would part an entity's rows from each other and from their labels.
"""

from collections.abc import Callable
from typing import Any

from transformers import Trainer

from ..hub.wrapping import wrap_once


def keep_batches_whole(collator_class: type) -> None:
    """Have each process collate its own batches, in any Trainer that has such a collator."""

    def make_loader(stock: Callable[..., Any], trainer: Any, *args: Any, **kwargs: Any) -> Any:
        if isinstance(trainer.data_collator, collator_class):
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
