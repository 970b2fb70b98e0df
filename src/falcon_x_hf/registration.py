"""Importing this module registers the Auto classes and the pipeline task, and installs the patches."""

import logging

from transformers import AutoConfig, AutoModel, AutoModelForTimeSeriesPrediction
from transformers.pipelines import PIPELINE_REGISTRY

from . import patches
from .common.bundled import DEFAULT_CHECKPOINT
from .forecasting.forecast import Forecast
from .hub.configuration import FalconXConfig
from .hub.model_card import TASK
from .hub.modeling import FalconXForForecasting
from .pipeline import FalconXPipeline


def _is_worth_showing(record: logging.LogRecord) -> bool:
    """Drop the warning that a task's default model may change. Ours is pinned by the package's version."""
    return not str(record.msg).startswith(f"No model was supplied, defaulted to {DEFAULT_CHECKPOINT} ")


def _forecast_html(forecast: Forecast) -> str:
    from .report.notebook import forecast_html

    return forecast_html(forecast)


# Attached here, since `Forecast` travels in checkpoints, and the drawing code does not.
Forecast._repr_html_ = _forecast_html  # type: ignore[attr-defined]
AutoConfig.register(FalconXConfig.model_type, FalconXConfig, exist_ok=True)
for auto_class in (AutoModel, AutoModelForTimeSeriesPrediction):
    auto_class.register(FalconXConfig, FalconXForForecasting, exist_ok=True)
PIPELINE_REGISTRY.register_pipeline(
    TASK,
    pipeline_class=FalconXPipeline,
    pt_model=AutoModel,
    default={"model": (DEFAULT_CHECKPOINT, None)},
)
logging.getLogger("transformers.pipelines").addFilter(_is_worth_showing)
patches.install()
