"""Falcon-X for Transformers. Importing this package registers the Auto classes and the pipeline task."""

# Under private names, so that an editor offers only ours.
import importlib as _importlib
import sys as _sys
import typing as _typing

from .common.bundled import DEFAULT_CHECKPOINT as DEFAULT_CHECKPOINT

# Public names and their modules, which are imported on first use.
_PUBLIC = {
    "AmbiguousInput": "common.questions",
    "Backtest": "evaluation.result",
    "FalconXConfig": "hub.configuration",
    "FalconXDataCollator": "training.collator",
    "FalconXForForecasting": "hub.modeling",
    "FalconXPipeline": "pipeline",
    "FinetuneResult": "finetuning.report",
    "Forecast": "forecasting.forecast",
    "backtest": "evaluation.backtest",
    "compute_metrics": "training.metrics",
    "detect_anomalies": "evaluation.anomalies.detect",
    "export_model": "integrations.export",
    "fill_gaps": "evaluation.gaps.fill",
    "finetune": "finetuning.finetune",
    "load_pipeline": "loading",
    "plot_forecast": "report.plotting",
    "predict_dask": "integrations.cluster.forecasting",
    "score": "evaluation.saved.score",
    "to_dataset": "finetuning.splits",
}

if _typing.TYPE_CHECKING:
    from .common.questions import AmbiguousInput as AmbiguousInput
    from .evaluation.anomalies.detect import detect_anomalies as detect_anomalies
    from .evaluation.backtest import backtest as backtest
    from .evaluation.gaps.fill import fill_gaps as fill_gaps
    from .evaluation.result import Backtest as Backtest
    from .evaluation.saved.score import score as score
    from .finetuning.finetune import finetune as finetune
    from .finetuning.report import FinetuneResult as FinetuneResult
    from .finetuning.splits import to_dataset as to_dataset
    from .forecasting.forecast import Forecast as Forecast
    from .hub.configuration import FalconXConfig as FalconXConfig
    from .hub.modeling import FalconXForForecasting as FalconXForForecasting
    from .integrations.cluster.forecasting import predict_dask as predict_dask
    from .integrations.export import export_model as export_model
    from .loading import load_pipeline as load_pipeline
    from .pipeline import FalconXPipeline as FalconXPipeline
    from .report.plotting import plot_forecast as plot_forecast
    from .training.collator import FalconXDataCollator as FalconXDataCollator
    from .training.metrics import compute_metrics as compute_metrics
else:  # hidden from type checkers, which would otherwise accept any name
    __all__ = ["DEFAULT_CHECKPOINT", *_PUBLIC]

    def __getattr__(name: str) -> object:
        if name not in _PUBLIC:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(f"{__name__}.{_PUBLIC[name]}"), name)

    def __dir__() -> list[str]:
        return sorted(__all__)


if "falcon_x_launcher" not in _sys.modules:  # the command line registers when it first needs a model
    _importlib.import_module(f"{__name__}.registration")
