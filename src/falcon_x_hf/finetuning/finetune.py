"""Fine-tuning in one call, on Trainer."""

from __future__ import annotations

import copy
import functools
import hashlib
import math
import numbers
import operator
import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from transformers import PrinterCallback, TrainingArguments, set_seed

from ..common.limits import check_count, check_horizon
from ..common.options import check_flag, lists_options
from ..evaluation.fingerprints import model_fingerprint
from ..files.atomic import atomic_path
from ..forecasting.request import Request
from ..hub.configuration import FalconXConfig
from ..hub.model_card import README, make_card, write_card
from ..hub.progress import without_progress_bars
from ..loading import load_model
from ..regression.calendars.option import Holidays
from ..tables.spec import ACROSS_SERIES, FileSpec, TableSpec
from ..training.precision import has_fast_bf16
from ..training.runs import (
    WHOLE_BATCHES,
    avoid_data_parallel,
    latest_complete_checkpoint,
    without_mtime_warning,
)
from .adapters import add_adapter, require_peft, save_adapter, without_adapter
from .batches import TuningBatches, remainders
from .folder import check_output_folder, working_folder
from .holdout import ValidationWindow, count_held_out, measure_entities, plan_holdout
from .holdout import validation_windows as cut_validation_windows
from .loss import TuningTrainer
from .monitor import TuningMonitor
from .report import FinetuneResult, card_text
from .user_data import open_entities
from .validation import Score, Validator, objection

if TYPE_CHECKING:
    from ..common.annotations import Entity, FilePath, HolidayCodes, Source

_FULL_RATE = 4e-4
_LORA_RATE = 2e-3
_MOST_CHECKS = 8
_CHECKS_SHARE = 0.25  # of the training time
_OUTER_VALIDATIONS = 4  # their cost before training and at its end, in units of the first


@lists_options(TableSpec, FileSpec, without=ACROSS_SERIES)
def finetune(
    data: Source | Entity | Sequence[Entity] | torch.utils.data.Dataset[Any],
    prediction_length: int,
    output_dir: FilePath,
    *,
    model: torch.nn.Module | FilePath | None = None,
    lora_rank: int | None = None,
    time_limit: float | None = 280,
    max_steps: int | None = None,
    learning_rate: float | None = None,
    batch_size: int | None = None,
    context_length: int = 8192,
    validation_windows: int | None = None,
    holidays: HolidayCodes | None = None,
    seed: int = 0,
    use_cpu: bool = False,
    verbose: bool = True,
    **table_options: Any,
) -> FinetuneResult:
    """Tune a model on `data`, judge it on the latest windows, and save the better of it and its start.

    The same call resumes a run that was killed.

    Args:
        data: A table, a table's file, one entity, a list of entities or a `datasets.Dataset`.
        prediction_length: The horizon to tune for.
        output_dir: A new or empty folder.
        model: A checkpoint folder, a Hub id, or a model, which is not changed. The bundled one by default.
        lora_rank: Train a LoRA adapter of this rank instead of all the weights.
        time_limit: Seconds for training and validation. None for no limit.
        max_steps: By default, about 40 passes over the data. The limit that comes first ends the run.
        learning_rate: The peak rate.
        batch_size: Variates in a step. By default 8 to 128, fewer in steps with long histories.
        context_length: The longest history in training. Validation reads all that the model can.
        validation_windows: The windows to hold out of each series, up to half of it.
        holidays: Whose public holidays the series follow, as in `predict_df`. The result keeps them,
            unless they differ by id: no id is ever saved.
        seed: Decides the training windows and an adapter's starting weights.
        use_cpu: Stay on the CPU although there is an accelerator.
        verbose: Print progress on standard error and the result on standard output.
        {options}
    """
    horizon = check_horizon(prediction_length)
    output = Path(output_dir).expanduser()
    counts = {
        "lora_rank": lora_rank,
        "max_steps": max_steps,
        "batch_size": batch_size,
        "validation_windows": validation_windows,
        "context_length": check_count("context_length", context_length),
    }
    settings = _checked_settings(counts, {"time_limit": time_limit, "learning_rate": learning_rate}, seed)
    check_flag("use_cpu", use_cpu)
    check_flag("verbose", verbose)
    check_output_folder(output)
    request = Request(holidays=holidays)
    if lora_rank:
        require_peft()

    def say(message: str) -> None:
        if verbose:
            print(message, file=sys.stderr, flush=True)

    entities = open_entities(data, **table_options)
    sizes = measure_entities(entities)
    start = _starting_model(model)
    config = start.config
    calendars = Holidays.chosen(holidays, config)
    config.holidays = calendars.for_config()
    if calendars.codes and config.holidays is None:
        say("holidays: they differ by id, and no id is saved. Give each forecast the same holidays.")
    holdout = plan_holdout(sizes, horizon, config.context_length, validation_windows)
    windows = cut_validation_windows(entities, sizes, holdout, config.context_length)
    trained_horizon = min(horizon, config.max_prediction_length)
    context = min(context_length, config.context_length)
    training = remainders(entities, sizes, holdout, calendars) if request.uses_stage(config) else entities
    batches = TuningBatches(training, sizes, holdout, trained_horizon, context, batch_size, max_steps, seed)
    rate = learning_rate or (_LORA_RATE if lora_rank else _FULL_RATE)
    settings |= {
        "holidays": hashlib.sha256(repr(calendars.codes).encode()).hexdigest(),  # they may name ids
        "prediction_length": horizon,
        "data": sizes.digest,
        "model": model_fingerprint(start)["weights"],
    }

    with working_folder(output, settings) as folder:
        arguments = _arguments(folder, len(batches), rate, seed, use_cpu)
        set_seed(seed)
        base = _without_side_network(start)
        trainee = add_adapter(copy.deepcopy(base), lora_rank) if lora_rank else copy.deepcopy(base)
        run = _tune(start, trainee, arguments, batches, windows, holidays, time_limit, say)
        kept_because = objection(run.before, run.after)
        result = FinetuneResult(
            output_dir=str(output),
            prediction_length=horizon,
            windows=count_held_out(windows),
            crps_before=run.before.crps,
            crps_tuned=run.after.crps,
            kept_because=kept_because,
            steps=run.last_record["step"],
            seconds=run.last_record["seconds"],
            stopped_early=run.last_record["progress"] < 1,
        )
        described = {
            "Method": f"LoRA of rank {lora_rank}" if lora_rank else "All weights",
            "Series": f"{entities.size:,}",
            "Steps": f"{result.steps:,}",
            "Most variates in a step": batches.batch_size(batches.least_limit),
            "Longest context": f"{context:,}",
            "Peak learning rate": rate,
            "Seed": seed,
        }
        _save(start if kept_because else run.model.cpu(), base, card_text(result, model, described), output)
    if verbose:
        print(result)
    return result


class TuningRun(NamedTuple):
    """What training and validation have found."""

    model: Any  # with the best blend of the tuned weights
    before: Score
    after: Score
    last_record: dict[str, Any]  # of the monitor: the step, the progress and the seconds at the end


def _tune(
    start: Any,
    trainee: Any,
    arguments: TrainingArguments,
    batches: TuningBatches,
    windows: Sequence[ValidationWindow],
    holidays: Any,
    time_limit: float | None,
    say: Callable[[str], None],
) -> TuningRun:
    """Score `start`, train `trainee` or resume its training, and choose the best of its weights."""
    folder = Path(str(arguments.output_dir))
    validator = Validator(trainee, windows, arguments.device, holidays)
    began = time.monotonic()
    before = Validator(start, windows, arguments.device, holidays).score_start()
    seconds, checks = _plan_time(time.monotonic() - began, time_limit)
    say(f"before tuning: validation CRPS {before.crps:.4g} on {count_held_out(windows):,} held-out windows")

    check = functools.partial(validator.check, before=before)
    monitor = TuningMonitor(check, folder, len(batches), seconds, checks, say)
    checkpoint = latest_complete_checkpoint(folder)
    if checkpoint:
        monitor.resume(checkpoint)
        say(f"resuming from step {monitor.records[-1]['step']:,}")
    if not monitor.finished:
        _train(trainee, arguments, batches, monitor, checkpoint)
    after = validator.choose(monitor.best_weights(), before)
    return TuningRun(validator.model, before, after, monitor.records[-1])


def _checked_settings(counts: dict[str, Any], amounts: dict[str, Any], seed: Any) -> dict[str, Any]:
    """The settings as plain numbers, or an error that names the bad one."""
    for name, value in amounts.items():
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if value is not None and not (is_number and 0 < value < math.inf):
            raise ValueError(f"{name} must be a positive number, found {value!r}.")
    if isinstance(seed, bool) or not isinstance(seed, int) or not 0 <= seed < 2**32:
        raise ValueError(f"seed must be a whole number from 0 to {2**32 - 1}, found {seed!r}.")
    if int(os.environ.get("WORLD_SIZE", 1)) > 1:
        raise ValueError("finetune runs in one process. To train on several, use Trainer with the collator.")
    counts = {name: None if value is None else check_count(name, value) for name, value in counts.items()}
    amounts = {name: None if value is None else float(value) for name, value in amounts.items()}
    return counts | amounts | {"seed": seed}


def _starting_model(model: Any) -> Any:
    """A plain copy of the model that the user has given or named."""
    if model is None or isinstance(model, str | os.PathLike):
        model = load_model(None if model is None else os.fspath(model))
    if getattr(getattr(model, "config", None), "model_type", None) != "falcon_x":
        raise TypeError(
            f"model must be a Falcon-X model, a folder or a Hub id, found {type(model).__name__}."
        )
    return without_adapter(model)


def _without_side_network(model: Any) -> Any:
    """Drop a stored side network, which knows only the data that it was trained on and harms any other."""
    if model.side_network is not None:
        model = copy.deepcopy(model)
        model.side_network = None
        model.config.update(
            {name: value for name, value in vars(FalconXConfig()).items() if name.startswith("side_")}
        )
    return model


def _plan_time(seconds_each: float, time_limit: float | None) -> tuple[float | None, int]:
    """The seconds to tune for, and the checks to make in them, if one validation takes `seconds_each`."""
    if time_limit is None:
        return None, _MOST_CHECKS
    seconds = max(time_limit - _OUTER_VALIDATIONS * seconds_each, time_limit / 2)
    affordable = _CHECKS_SHARE * seconds / max(seconds_each, 1e-3)
    return seconds, max(int(min(affordable, _MOST_CHECKS)), 1)


def _arguments(folder: Path, steps: int, rate: float, seed: int, use_cpu: bool) -> TrainingArguments:
    on_cpu = use_cpu or not torch.accelerator.is_available()
    arguments = TrainingArguments(
        str(folder),
        max_steps=steps,
        learning_rate=rate,
        seed=seed,
        use_cpu=on_cpu,
        bf16=has_fast_bf16(on_cpu),
        **WHOLE_BATCHES,
        dataloader_pin_memory=False,
        # The monitor says when to save, and does the talking.
        save_strategy="no",
        save_total_limit=1,
        logging_strategy="no",
        disable_tqdm=True,
        report_to="none",
    )
    return avoid_data_parallel(arguments)


def _train(
    model: Any,
    arguments: TrainingArguments,
    batches: TuningBatches,
    monitor: TuningMonitor,
    checkpoint: str | None,
) -> None:
    if arguments.use_cpu:
        model.set_attn_implementation("eager")  # SDPA's bf16 backward pass is slow there
    model.to(arguments.device)
    weights = [weight for weight in model.parameters() if weight.requires_grad]
    optimizer = torch.optim.AdamW(weights, arguments.learning_rate, (0.9, 0.95), weight_decay=0.0, fused=True)
    # Not the bound method, whose object the scheduler would save.
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: monitor.rate_factor(step))
    trainer = TuningTrainer(
        model,
        arguments,
        operator.itemgetter(0),
        batches,
        callbacks=[monitor],
        optimizers=(optimizer, schedule),
    )
    trainer.remove_callback(PrinterCallback)
    with without_progress_bars(), without_mtime_warning():
        trainer.train(resume_from_checkpoint=checkpoint)


def _save(model: Any, base: Any, card: str, output: Path) -> None:
    """Save a whole model, which loads without peft and from the Hub, and any adapter in a subfolder."""
    whole = without_adapter(model)
    with atomic_path(output) as partial, without_progress_bars():
        partial.mkdir()
        write_card(partial / README, make_card(card, whole))
        whole.save_pretrained(partial)
        if hasattr(model, "merge_and_unload"):
            save_adapter(model, base, partial / "adapter")
