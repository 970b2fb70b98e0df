"""Ways to run one model: bf16, int8 and torch.compile; and training."""

import copy
import warnings
from functools import partial
from typing import Any

import torch
from contenders import HORIZON, as_pipeline, cycles, falcon, in_bf16, main_workload, size_of
from held_out import validation_windows
from measure import Settings, duration, has_fast_bf16, table

import falcon_x_hf as fx
from falcon_x_hf.pretraining.recipe import load_recipe
from falcon_x_hf.pretraining.validation import score_tasks, summarize
from falcon_x_hf.training.optimizer import MuonWithAdamW


def _in_int8(pipe: Any) -> Any:
    """Dynamic quantization of Time Attention, where nearly all the products are."""
    model = copy.deepcopy(pipe.model)
    for module in model.network.time_attention.modules():
        if isinstance(module, torch.nn.Linear):
            module.__class__ = torch.nn.Linear  # the quantizer takes no subclass
    with warnings.catch_warnings(action="ignore"):
        torch.ao.quantization.quantize_dynamic(model.network.time_attention, {torch.nn.Linear}, inplace=True)
    return as_pipeline(model)


def precision(settings: Settings) -> str:
    """Lower precision"""
    pipe, entities = falcon(settings.model), main_workload(settings.quick)
    pipes = {"fp32": pipe, "bf16": in_bf16(pipe), "int8": _in_int8(pipe)}
    tasks = validation_windows(settings, rows=settings.size(8, 1), context=2048)[:: settings.size(1, 4)]
    times = settings.side_by_side({name: partial(own, entities, HORIZON) for name, own in pipes.items()}, 5)
    scores = {name: summarize(score_tasks(own, tasks)) for name, own in pipes.items()}
    rows = [
        [name, duration(times[name]), f"{times['fp32'] / times[name]:.2f}x"]
        + [f"{scores[name][metric] / scores['fp32'][metric] - 1:+.2%}" for metric in ("mase", "crps")]
        for name in pipes
    ]
    return (
        f"The checkpoint on the first workload; errors on {sum(len(task.actual) for task in tasks):,} "
        f"validation series in {len(tasks)} tasks.\n\n"
        + table(["Weights", "Time", "Speed", "MASE", "CRPS"], rows)
    )


def compiled(settings: Settings) -> str:
    """torch.compile"""
    pipe, entities = falcon(settings.model), main_workload(settings.quick)
    fast = as_pipeline(copy.deepcopy(pipe.model))
    for layer in fast.model.network.time_attention.layers[:-1]:
        layer.compile(dynamic=True)
    first = settings.seconds(partial(fast, entities, HORIZON))
    times = settings.side_by_side(
        {"eager": partial(pipe, entities, HORIZON), "fast": partial(fast, entities, HORIZON)}, 5
    )
    error = (
        abs(fast(entities[0], HORIZON).quantiles - pipe(entities[0], HORIZON).quantiles).max()
        / entities.std()
    )
    row = [duration(first), duration(times["fast"]), f"{times['eager'] / times['fast']:.2f}x", f"{error:.0e}"]
    return "The checkpoint on the first workload, with the inner time layers compiled.\n\n" + table(
        ["First call", "Later calls", "Speed", "Largest change, in deviations"], [row]
    )


def _train_step(model: Any, optimizer: Any, values: torch.Tensor, bf16: bool) -> None:
    with torch.autocast("cpu", torch.bfloat16, enabled=bf16):
        entities = torch.arange(len(values)) // 4
        loss = model(values[:, :-128], entities, labels=values[:, -128:], loss_only=True).loss
    loss.backward()
    optimizer.step()
    optimizer.zero_grad()


def training(settings: Settings) -> str:
    """Training"""
    recipe, values = load_recipe("tiny"), torch.from_numpy(cycles(settings.size(96, 16), 1024 + 128))
    steps = {}
    for name in ("fp32", "bf16") if has_fast_bf16() else ("fp32",):
        model = fx.FalconXForForecasting(fx.FalconXConfig.from_preset(recipe.preset, **recipe.config)).train()
        optimizer = MuonWithAdamW(model, 1e-4, 0.0, (0.9, 0.95))
        steps[name] = partial(_train_step, model, optimizer, values, name == "bf16")
    times, tokens = settings.side_by_side(steps), values.numel() / model.config.patch_length
    rows = [
        [name, duration(time), f"{tokens / time:,.0f}", f"{times['fp32'] / time:.2f}x"]
        for name, time in times.items()
    ]
    return (
        f"The `tiny` recipe ({size_of(model)}), not compiled: forward, backward and Muon on "
        f"{len(values)} rows of 1,024 + 128 steps. A token is {model.config.patch_length} steps.\n\n"
        + table(["Precision", "A step", "Tokens a second", "Speed"], rows)
    )
