"""Model cards from the stock `Trainer`, which would overwrite ours, or the user's, with its own."""

import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .model_card import README, download_card, is_written, make_card, read_card, write_card

_PEFT_TEMPLATE = "# Model Card for Model ID"


def extend_trainer() -> None:
    """Wrap `Trainer.create_model_card`, which has no hook, for Falcon-X models alone.

    `Trainer` takes seconds to import, so this does nothing until someone else has imported it.
    """
    trainer = getattr(sys.modules.get("transformers.trainer"), "Trainer", None)
    if trainer is not None and not hasattr(trainer.create_model_card, "keeps_falcon_x_cards"):
        trainer.create_model_card = _keeping_cards(trainer.create_model_card)


def _keeping_cards(stock: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(stock)
    def create_model_card(trainer: Any, *args: Any, **kwargs: Any) -> None:
        model_type = getattr(getattr(trainer.model, "config", None), "model_type", None)
        if model_type != "falcon_x" or not trainer.is_world_process_zero():
            return stock(trainer, *args, **kwargs)
        path = Path(trainer.args.output_dir, README)
        local = read_card(path)
        card = "" if _PEFT_TEMPLATE in local and "library_name: peft" in local else local
        if trainer.hub_model_id and not is_written(card):
            remote = download_card(trainer.hub_model_id, trainer.args.hub_token, trainer.args.hub_revision)
            card = remote or card
        try:
            stock(trainer, *args, **kwargs)
            trainer_card = read_card(path)
        finally:
            write_card(path, local)
        write_card(path, make_card(card, trainer.model, trainer.hub_model_id, trainer_card=trainer_card))

    create_model_card.keeps_falcon_x_cards = True  # type: ignore[attr-defined]
    return create_model_card
