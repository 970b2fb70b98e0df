"""Pre-training on Trainer."""

import dataclasses
import json
import operator
import os
import re
from pathlib import Path
from typing import Any

import torch
from transformers import Trainer, TrainingArguments, set_seed

from ..files.atomic import atomic_path
from ..loading import load_model
from ..model.configuration import FalconXConfig
from ..model.layers import EncoderLayer
from ..model.modeling import FalconXForForecasting
from ..pipeline import FalconXPipeline
from ..training.optimizer import MuonWithAdamW
from ..training.precision import has_fast_bf16
from ..training.runs import WHOLE_BATCHES, avoid_data_parallel, latest_complete_checkpoint
from .clock import StopByClock
from .curves import write_curves
from .data.corpus import open_corpus
from .data.mixture import PretrainingBatches
from .recipe import Recipe
from .relative_loss import RelativeLoss
from .validation import ValidationTask, joint_gain, score_tasks, summarize, validation_tasks

# Trainer's settings that change no weight. They may differ on resuming, and can hold a token or a path.
_INCIDENTAL = re.compile(r"(^|_)hub(_|$)|_dir$|^(logging|eval|save)_steps$|_num_workers$|^disable_tqdm$")


class _Pretrainer(Trainer):
    """Validates by forecasting, since a loss is not comparable between recipes."""

    model: FalconXForForecasting
    validation: list[ValidationTask]
    timer: StopByClock | None = None

    def create_scheduler(self, num_training_steps: int, optimizer: Any = None) -> Any:
        if (timer := self.timer) is not None:
            warmup = max(self.args.get_warmup_steps(num_training_steps), 1)
            stepped: Any = optimizer or self.optimizer
            self.lr_scheduler = torch.optim.lr_scheduler.LambdaLR(
                stepped, lambda step: min(step / warmup, 1) * timer.share_left
            )
        return super().create_scheduler(num_training_steps, optimizer)

    def evaluate(self, *_: Any, **__: Any) -> dict[str, float]:
        metrics = {}
        if self.validation:
            pipe = FalconXPipeline(self.model, device=self.args.device)
            with torch.compiler.set_stance("force_eager"):
                by_task = score_tasks(pipe, self.validation)
                scores = summarize(by_task)
                scores |= joint_gain(pipe, self.validation, by_task)
            metrics = {f"eval_{name}": value for name, value in scores.items()}
            self.log(metrics)
        self.control = self.callback_handler.on_evaluate(self.args, self.state, self.control, metrics)
        if self.is_world_process_zero() and self.state.log_history:
            write_curves(self.state.log_history, Path(self.args.output_dir or "."))
        return metrics


def _arguments(recipe: Recipe, output: Path) -> TrainingArguments:
    on_cpu = not torch.accelerator.is_available()
    defaults: dict[str, Any] = {
        "use_cpu": on_cpu,
        "report_to": "none",
        "save_total_limit": 2,
        "ddp_find_unused_parameters": False,
    }
    defaults |= {
        "eval_strategy": "steps" if "eval_steps" in recipe.trainer else "no",
        "dataloader_pin_memory": not on_cpu,
    }
    fixed = dict(WHOLE_BATCHES)
    processes = int(os.environ.get("WORLD_SIZE", 1))
    if recipe.batches_per_step % processes:
        raise ValueError(
            f"batches_per_step ({recipe.batches_per_step}) must be a multiple of the {processes} processes."
        )
    if recipe.clock and processes > 1:
        raise ValueError("A run by the clock takes one process: set clock=null and trainer.max_steps.")
    if clash := [key for key in recipe.trainer if key in (*fixed, "gradient_accumulation_steps")]:
        raise ValueError(
            f"trainer.{clash[0]} is not for a recipe: use batches_per_step and the sampling section."
        )
    fixed["gradient_accumulation_steps"] = recipe.batches_per_step // processes
    if (defaults | recipe.trainer)["use_cpu"] and not has_fast_bf16(on_cpu=True):
        fixed["bf16"] = False
    try:
        return avoid_data_parallel(
            TrainingArguments(output_dir=str(output), **defaults | recipe.trainer | fixed)
        )
    except TypeError as error:
        raise ValueError(f"The recipe's trainer section takes TrainingArguments: {error}") from None


def _keep_inputs_exact(trainer: Trainer) -> None:
    """FSDP's mixed precision would round the raw values to bf16 before the model has scaled them."""
    plugin = getattr(trainer.accelerator.state, "fsdp_plugin", None)
    if plugin is not None and hasattr(policy := plugin.mixed_precision_policy, "cast_forward_inputs"):
        plugin.mixed_precision_policy = dataclasses.replace(policy, cast_forward_inputs=False)


def _compile(model: FalconXForForecasting) -> None:
    """Block by block: the layers then share their code, and no batch shape compiles again."""
    torch._dynamo.config.recompile_limit = 32
    # Splitting a block for DDP can fail on dynamic shapes, and gradients already sync between blocks.
    torch._dynamo.config.optimize_ddp = False
    blocks = [module for module in model.modules() if isinstance(module, EncoderLayer)]
    for block in (*blocks, model.network.head, model.quantile_loss):
        block.compile(dynamic=True)


def _claim(output: Path, recipe: Recipe, start_from: str | None) -> None:
    """Record the recipe, and refuse to resume a run that had another."""
    settings = dataclasses.asdict(recipe) | {
        "start_from": start_from and Path(start_from).name,
        "compile": None,
        "clock": recipe.clock and recipe.clock.minutes,
        "trainer": {key: value for key, value in recipe.trainer.items() if not _INCIDENTAL.search(key)},
    }
    record, text = output / "recipe.json", json.dumps(settings, indent=1)
    if record.exists() and latest_complete_checkpoint(output):
        if record.read_text(encoding="utf-8") != text:
            raise ValueError(
                f"{output} holds a run of another recipe (see {record}). Choose a new output folder."
            )
    elif (output / "config.json").exists():
        raise FileExistsError(f"{output} already holds a model. Choose a new output folder.")
    output.mkdir(parents=True, exist_ok=True)
    with atomic_path(record) as partial:
        partial.write_text(text, encoding="utf-8")


def _starting_model(recipe: Recipe, start_from: str | None) -> FalconXForForecasting:
    if start_from is None:
        return FalconXForForecasting(FalconXConfig.from_preset(recipe.preset, **recipe.config))
    source = load_model(start_from)
    model = FalconXForForecasting(FalconXConfig.from_dict(source.config.to_dict(), **recipe.config))
    try:
        model.load_state_dict(source.state_dict())
    except RuntimeError:
        fields = [
            name for name, value in recipe.config.items() if getattr(source.config, name, value) != value
        ]
        raise ValueError(
            f"The weights in {start_from} do not fit the recipe's {', '.join(fields)}. "
            "Give those fields the checkpoint's values with --set, or train from scratch."
        ) from None
    return model


def pretrain(
    recipe: Recipe, data: Path, output: Path, start_from: str | None = None, cache: Path | None = None
) -> dict[str, float] | None:
    """Train by `recipe` on the corpus in `data`, or resume the run in `output`.

    Returns its validation, or None if the clock ended a part and the run is to be resumed.
    """
    timer = StopByClock(recipe.clock) if recipe.clock else None
    arguments = _arguments(recipe, output)
    with arguments.main_process_first():
        sources = open_corpus(data, cache or output / "cache")
        if absent := set(recipe.validation_datasets) - {source.dataset for source in sources}:
            raise ValueError(
                f"The validation datasets {sorted(absent)} are not in {data}. Name yours with "
                "--set 'validation_datasets=[a, b]'."
            )
        if arguments.process_index == 0:
            _claim(output, recipe, start_from)

    held_out = [source for source in sources if source.dataset in recipe.validation_datasets]
    training = [source for source in sources if source not in held_out]
    set_seed(arguments.seed)
    model = _starting_model(recipe, start_from)
    if recipe.loss is not None:
        model.quantile_loss = RelativeLoss(model.config.quantile_levels, recipe.loss)
    if recipe.compile:
        _compile(model)
    optimizer = None
    if recipe.optimizer == "muon":
        betas = (arguments.adam_beta1, arguments.adam_beta2)
        optimizer = MuonWithAdamW(
            model.to(arguments.device),
            arguments.learning_rate,
            arguments.weight_decay,
            betas,
            recipe.variate_rate,
        )

    size = arguments.max_steps * recipe.batches_per_step
    batches = PretrainingBatches(training, recipe.sampling, model.config.patch_length, size, arguments.seed)
    tasks = validation_tasks(held_out, recipe.validation_rows, model.config.context_length)
    trainer = _Pretrainer(
        model, arguments, operator.itemgetter(0), batches, eval_dataset=tasks, optimizers=(optimizer, None)
    )
    trainer.validation, trainer.timer = tasks, timer
    if timer:
        trainer.add_callback(timer)
    _keep_inputs_exact(trainer)
    trainer.train(resume_from_checkpoint=latest_complete_checkpoint(output))
    if timer and timer.share_left and trainer.state.global_step < arguments.max_steps:
        return None
    trainer.save_model()
    last = [
        entry
        for entry in trainer.state.log_history
        if "eval_crps" in entry and entry["step"] == trainer.state.global_step
    ]
    return {
        name: value
        for name, value in (last[-1] if last else trainer.evaluate()).items()
        if name.startswith("eval_")
    }
