"""Check the package on one device, such as a GPU, and time its pipeline there.

    python benchmarks/device_checks.py [--device cuda] [--only forecasts bf16 ...] [--data CORPUS] [--quick]

Each check prints what it measured. The exit code is the number of checks that failed.
"""

import argparse
import importlib.util
import sys
import tempfile
import time
import traceback
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from transformers import Trainer, TrainingArguments

import falcon_x_hf as fx
from falcon_x_hf.loading import load_model, load_pipeline
from falcon_x_hf.pretraining.data.mixture import PretrainingBatches
from falcon_x_hf.pretraining.loop import pretrain
from falcon_x_hf.pretraining.parts import read_progress
from falcon_x_hf.pretraining.recipe import load_recipe
from falcon_x_hf.training.precision import has_fast_bf16

CHECKS = ("forecasts", "bf16", "embeddings", "trainer", "finetune", "small", "large", "recipe", "speed")
HORIZON = 48
RECIPE_SECONDS = 30
TRAINER_SEED = 42
FLOAT32_TOLERANCE, BF16_TOLERANCE = 0.005, 0.1  # on cycles of height 1
# What a quick run leaves of the paper's models: their code, without their size.
QUICK_MODEL = {"hidden_size": 32, "intermediate_size": 32, "num_attention_heads": 2, "num_time_layers": 1}


def cycles(*shape: int) -> np.ndarray:
    rng = np.random.default_rng(shape)
    phase = np.arange(shape[-1]) / 24 + rng.random((*shape[:-1], 1))
    return 5 + np.sin(2 * np.pi * phase) + 0.1 * rng.standard_normal(shape)


def require(holds: bool, finding: str) -> str:
    if not holds:
        raise AssertionError(finding)
    return finding


@dataclass
class Checks:
    device: str
    quick: bool
    folder: Path
    data: Path | None = None

    @property
    def on_cpu(self) -> bool:
        return self.device == "cpu"

    @cached_property
    def pipe(self) -> Any:
        return load_pipeline(device=self.device)

    def _largest_difference(self, pipe: Any, horizons: tuple[int, ...]) -> float:
        """From float32 on the CPU, one entity at a time."""
        reference = load_pipeline(device="cpu")
        gaps = np.where(np.arange(300) % 17 == 0, np.nan, cycles(3, 300))
        dated = {"target": cycles(500), "start": "2024-01-01", "freq": "h"}
        entities = [cycles(100), gaps, dated, cycles(2 if self.quick else 20, 700)]
        differences = [
            np.abs(forecast.quantiles - reference(entity, horizon).quantiles).max()
            for horizon in horizons
            for entity, forecast in zip(entities, pipe(entities, horizon), strict=True)
        ]
        return float(np.max(differences))

    def forecasts(self) -> str:
        difference = self._largest_difference(self.pipe, (HORIZON,) if self.quick else (HORIZON, 1000))
        return require(difference < FLOAT32_TOLERANCE, f"within {difference:.1e} of the CPU's")

    def bf16(self) -> str:
        difference = self._largest_difference(load_pipeline(device=self.device, dtype="bfloat16"), (HORIZON,))
        return require(difference < BF16_TOLERANCE, f"within {difference:.1e} of float32 on the CPU")

    def embeddings(self) -> str:
        """At full size, the variate stage has more sequences than CUDA's attention takes at once."""
        states = np.array(self.pipe.embed(cycles(2, 2, 64) if self.quick else cycles(128, 2, 8192)))
        return require(np.isfinite(states).all(), f"shape {states.shape}")

    def trainer(self) -> str:
        arguments = TrainingArguments(
            str(self.folder / "trainer"),
            max_steps=2 if self.quick else 30,
            learning_rate=1e-5,
            use_cpu=self.on_cpu,
            bf16=has_fast_bf16(self.on_cpu),
            save_strategy="no",
            disable_tqdm=True,
        )
        rows = [{"target": entity} for entity in cycles(8, 2, 200)]
        trainer = Trainer(load_model(), arguments, fx.FalconXDataCollator(HORIZON), rows)
        loss = trainer.train().training_loss
        return require(0 < loss < 0.2, f"loss {loss:.3f} on {trainer.model.device}")

    def finetune(self) -> str:
        if importlib.util.find_spec("datasets") is None:
            return "skipped, as fine-tuning needs the datasets package"
        options = {"max_steps": 2 if self.quick else 300, "batch_size": 8, "use_cpu": self.on_cpu}
        result = fx.finetune(list(cycles(2, 400)), 24, self.folder / "tuned", verbose=False, **options)
        before, after = result.crps_before, result.crps_after
        return require(after < 1.1 * before, f"CRPS {before:.4f} before, {after:.4f} after")

    @cached_property
    def made_up_corpus(self) -> Path:
        corpus = self.folder / "corpus"
        corpus.mkdir()
        pd.DataFrame({"freq": "h", "target": list(cycles(16, 9000))}).to_parquet(corpus / "cycles.parquet")
        return corpus

    def _pretrain(self, name: str) -> str:
        steps = 2 if self.quick else 5
        settings = {"max_steps": steps, "logging_steps": 1, "save_strategy": "'no'", "use_cpu": self.on_cpu}
        settings |= {"dataloader_num_workers": 0, "disable_tqdm": True}
        overrides = [f"trainer.{key}={value}" for key, value in settings.items()]
        overrides += ["batches_per_step=1", f"sampling.max_variates_per_batch={2 if self.on_cpu else 8}"]
        overrides += ["sampling.contexts={256: 1}"] * self.on_cpu
        overrides += [f"config.{key}={value}" for key, value in QUICK_MODEL.items() if self.quick]
        pretrain(load_recipe(name, overrides), self.made_up_corpus, self.folder / name)
        losses = pd.read_csv(self.folder / name / "curves.csv")["loss"]
        return require((losses > 0).sum() == steps, f"losses {losses.round(3).tolist()}")

    def small(self) -> str:
        return self._pretrain("small")

    def large(self) -> str:
        return self._pretrain("large")

    def recipe(self) -> str:
        """The `gpu` recipe from the bundled weights for half a minute. A CPU gets small batches."""
        overrides = [
            f"clock.minutes={(0.1 if self.quick else RECIPE_SECONDS) / 60}",
            "validation_datasets=[]",
        ]
        overrides += [
            f"trainer.use_cpu={self.on_cpu}",
            "trainer.disable_tqdm=true",
            f"trainer.seed={TRAINER_SEED}",
        ]
        if self.on_cpu or self.quick:
            overrides += ["sampling.max_variates_per_batch=8", "trainer.dataloader_num_workers=0"]
        if self.quick:
            overrides += ["sampling.contexts={128: 1}", "sampling.horizons={64: 1}"]
        recipe, output = load_recipe("gpu", overrides), self.folder / "gpu"
        pretrain(recipe, self.data or self.made_up_corpus, output, fx.DEFAULT_CHECKPOINT)
        progress = read_progress(output)
        losses = pd.read_csv(output / "curves.csv")["loss"].dropna()
        patch = self.pipe.model.config.patch_length
        batches = PretrainingBatches([], recipe.sampling, patch, progress.steps, TRAINER_SEED)
        shapes = map(batches.shape, range(progress.steps * recipe.batches_per_step))
        patches = sum(shape.rows * (shape.context + shape.horizon) / patch for shape in shapes)
        finding = f"{progress.steps} steps at {patches / progress.seconds:,.0f} patches a second"
        return require(0 < losses.max() < 0.5, f"{finding}, last loss {losses.iloc[-1]:.3f}")

    def speed(self) -> str:
        findings = []
        for shape in ((1, 1, 100), (4, 7, 2048), (1000, 1, 730))[: 1 if self.quick else None]:
            entities, seconds = cycles(*shape), []
            for _ in range(4):
                start = time.perf_counter()
                self.pipe(entities, HORIZON, progress=False)
                seconds.append(time.perf_counter() - start)
            findings.append(f"{' x '.join(map(str, shape))} in {1000 * min(seconds):,.0f} ms")
        return ", ".join(findings)


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--device", default=str(torch.accelerator.current_accelerator(True) or "cpu"))
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=CHECKS)
    parser.add_argument("--data", type=Path, help="a corpus for the recipe check (default: made-up cycles)")
    parser.add_argument("--quick", action="store_true", help="shrink every check, to see that it runs")
    args, failures = parser.parse_args(words), 0
    with tempfile.TemporaryDirectory() as folder:
        checks = Checks(args.device, args.quick, Path(folder), args.data)
        for name in args.only:
            try:
                print(f"{name} on {args.device}: {getattr(checks, name)()}", flush=True)
            except Exception:  # the other checks still tell something
                failures += 1
                print(f"{name} on {args.device} FAILED\n{traceback.format_exc()}", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(main())
