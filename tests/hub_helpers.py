"""Models, pushes and checks that the tests of saving and loading share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import torch
from huggingface_hub import ModelCard
from transformers import (
    Trainer,
    TrainingArguments,
    pipeline,
)

import falcon_x_hf as fx

TASK = "time-series-forecasting"
SERIES = np.sin(np.arange(120).reshape(2, 60) / 3) + 2
WRITTEN = "---\nlicense: mit\ntags: [sales]\n---\n# Shops\r\n\nTuned on {our} caf\u00e9s.\n"


def forecast(model):
    return pipeline(TASK, model=model)(SERIES, prediction_length=5).quantiles


def perturbed(model, only=""):
    torch.manual_seed(0)
    with torch.no_grad():
        for name, tensor in model.state_dict().items():
            if only in name:
                tensor.add_(0.05 * torch.randn_like(tensor))
    return model.eval()


def trainer_for(model, folder, repo=None, **options):
    defaults = {"max_steps": 1, "save_strategy": "no", "use_cpu": True, "report_to": "none"}
    arguments = TrainingArguments(folder, hub_model_id=repo, **defaults | options)
    collator = fx.FalconXDataCollator(prediction_length=5)
    return Trainer(model, arguments, collator, train_dataset=[{"target": SERIES.tolist()}])


def push(way, model, repo, folder, **options):
    if way == "model":
        model.push_to_hub(repo, **options)
    elif way == "save":
        model.save_pretrained(folder, push_to_hub=True, repo_id=repo, **options)
    elif way == "pipeline":
        pipeline(TASK, model=model).push_to_hub(repo, **options)
    else:
        trainer = trainer_for(model, folder, repo)
        trainer.train()
        trainer.push_to_hub(**options)


def assert_metadata(card, license="apache-2.0", library="transformers"):
    assert (card.data.pipeline_tag, card.data.library_name, card.data.license) == (TASK, library, license)
    assert {"falcon-x", "time-series"} <= set(card.data.tags)
    assert "base_model" not in card.data.to_dict()


def assert_kept(card):
    assert_metadata(card, license="mit")
    assert card.text == ModelCard(WRITTEN).text
    assert "sales" in card.data.tags


def run_without_package(part, folder, environment):
    """The forecasts of a part of without_package.py, each with the name of the checkpoint that made it."""
    np.save(folder / "series.npy", SERIES)
    process = subprocess.run(
        [sys.executable, Path(__file__).with_name("hub") / "without_package.py", part],
        cwd=folder,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr
    return json.loads((folder / f"{part}.json").read_text())
