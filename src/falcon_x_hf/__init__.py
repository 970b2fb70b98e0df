"""Falcon-X for Transformers. Importing this package registers the Auto classes and the pipeline task."""

import importlib
import sys
from pathlib import Path
from typing import Any

# Users' adapters name this folder, so its files never change: new weights get a new folder.
DEFAULT_CHECKPOINT = str(Path(__file__).parent / "checkpoint_3")

# Public names and their modules, which are imported on first use.
_PUBLIC = {
    "FalconXConfig": "model.configuration",
    "FalconXDataCollator": "training.collator",
    "FalconXForForecasting": "model.modeling",
    "FalconXPipeline": "pipeline",
    "Forecast": "forecasting.forecast",
    "backtest": "evaluation.backtest",
    "compute_metrics": "training.metrics",
    "detect_anomalies": "evaluation.anomalies.detect",
    "fill_gaps": "evaluation.gaps.fill",
    "finetune": "finetuning.finetune",
    "export_model": "integrations.export",
    "plot_forecast": "report.plotting",
    "predict_dask": "integrations.cluster.forecasting",
    "score": "evaluation.score",
    "to_dataset": "finetuning.splits",
}
__all__ = ["DEFAULT_CHECKPOINT", *_PUBLIC]


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)


if "falcon_x_launcher" not in sys.modules:  # the command line registers when it first needs a model
    importlib.import_module(f"{__name__}.registration")
