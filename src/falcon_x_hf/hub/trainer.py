"""What the stock `Trainer` and peft would get wrong: cards, adapters, and which checkpoint is best."""

import sys
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from safetensors.torch import load_file
from transformers.utils import ADAPTER_SAFE_WEIGHTS_NAME

from .adapter_base import has_adapter, save_peft_wrapper
from .flat_code import save_code
from .model_card import README, choose_card, download_card, make_card, read_card, write_card
from .pushing import upload_with_card
from .uploads import guard_uploads
from .wrapping import named_arguments, wrap_once

# The arguments of the `push_to_hub` that is under way, which Trainer does not hand on to its card.
_push: ContextVar[dict[str, Any] | None] = ContextVar("push", default=None)


def extend_trainer() -> None:
    """`Trainer` and peft take seconds to import, so each is wrapped only once someone else has done that."""
    trainer = getattr(sys.modules.get("transformers.trainer"), "Trainer", None)
    wrap_once(trainer, "train", _train)
    wrap_once(trainer, "push_to_hub", _push_to_hub)
    wrap_once(trainer, "create_model_card", _create_model_card)
    wrap_once(trainer, "_push_from_checkpoint", _push_from_checkpoint)
    wrap_once(trainer, "_load_from_checkpoint", _load_from_checkpoint)
    wrap_once(trainer, "_load_best_model", _load_best_model)
    guard_uploads(trainer)
    peft_model = getattr(sys.modules.get("peft.peft_model"), "PeftModel", None)
    wrap_once(peft_model, "_upload_modified_files", upload_with_card)
    wrap_once(peft_model, "save_pretrained", save_peft_wrapper)


def _train(stock: Callable[..., Any], trainer: Any, *args: Any, **kwargs: Any) -> Any:
    """Trainer takes any metric that is not named "loss" for a gain, and would keep the worst checkpoint."""
    if (trainer.args.metric_for_best_model or "").removeprefix("eval_") in ("crps", "mae"):
        trainer.args.greater_is_better = False
    return stock(*args, **kwargs)


def _push_to_hub(stock: Callable[..., Any], trainer: Any, *args: Any, **kwargs: Any) -> Any:
    before = _push.set(named_arguments(stock, *args, **kwargs))
    try:
        return stock(*args, **kwargs)
    finally:
        _push.reset(before)


def _hub_card(trainer: Any) -> str:
    push, arguments = _push.get() or {}, trainer.args
    token = arguments.hub_token if push.get("token") is None else push["token"]
    return download_card(trainer.hub_model_id, token, push.get("revision") or arguments.hub_revision)


def _create_model_card(stock: Callable[..., None], trainer: Any, *args: Any, **kwargs: Any) -> None:
    if not trainer.is_world_process_zero():
        return stock(*args, **kwargs)
    path, pushing = Path(trainer.args.output_dir, README), _push.get() is not None
    local, remote = read_card(path), ""
    try:
        remote = _hub_card(trainer) if trainer.hub_model_id else ""
    except OSError as error:
        if pushing:
            raise
        warnings.warn(f"{path} is written without the card on the Hub. {error}", stacklevel=3)
    try:
        stock(*args, **kwargs)
        trainer_card = read_card(path)
    finally:
        write_card(path, local)
    card = choose_card(local, remote)
    write_card(path, make_card(card, trainer.model, trainer.hub_model_id, trainer_card=trainer_card))


def _push_from_checkpoint(stock: Callable[..., None], trainer: Any, *args: Any, **kwargs: Any) -> None:
    """Such a push uploads the output folder, with any card that an earlier save left there."""
    folder = Path(trainer.args.output_dir)
    if trainer.is_world_process_zero() and trainer.args.hub_strategy != "end":
        save_code(folder)  # the configuration names it
        if local := read_card(folder / README):
            try:
                card = choose_card(local, _hub_card(trainer))
            except OSError as error:  # the next checkpoint is pushed instead
                return warnings.warn(f"A checkpoint was not pushed. {error}", stacklevel=3)
            write_card(folder / README, make_card(card, trainer.model, trainer.hub_model_id))
    return stock(*args, **kwargs)


def _load_from_checkpoint(stock: Callable[..., None], trainer: Any, *args: Any, **kwargs: Any) -> None:
    stock(*args, **kwargs)
    _restore_adapter(trainer.model, named_arguments(stock, *args, **kwargs)["resume_from_checkpoint"])


def _load_best_model(stock: Callable[..., None], trainer: Any, *args: Any, **kwargs: Any) -> None:
    stock(*args, **kwargs)
    _restore_adapter(trainer.model, trainer.state.best_model_checkpoint)


def _restore_adapter(model: Any, checkpoint: str) -> None:
    """Where a checkpoint holds a base and an adapter, Trainer reads the base alone."""
    if has_adapter(model):
        weights = load_file(Path(checkpoint, ADAPTER_SAFE_WEIGHTS_NAME))
        weights = {name.removeprefix("base_model.model."): weight for name, weight in weights.items()}
        sys.modules["peft"].set_peft_model_state_dict(model, weights, model.active_adapters()[0])
