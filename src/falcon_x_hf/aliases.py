"""Released module paths. Programs and pickles refer to them, so they stay."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

FORMER_FOLDER = "core"
# A released path, and the module that holds its names now.
MOVED = {
    "core.configuration": "model.configuration",
    "core.forecast": "forecasting.forecast",
    "core.modeling": "model.modeling",
    "core.pipeline": "pipeline",
    "training.finetune": "finetuning.finetune",
    "training.pretrain": "pretraining.loop",
    "training.recipe": "pretraining.recipe",
    "training.trainer_metrics": "training.metrics",
    "training.tuning_report": "finetuning.report",
    # The layers, which a pickled model or pipeline names.
    "core.analogs": "model.side.analogs",
    "core.contrast_attention": "model.contrast_attention",
    "core.head": "model.head",
    "core.lag_filters": "model.side.lag_filters",
    "core.layers": "model.layers",
    "core.mixing_network": "model.side.mixing",
    "core.network": "model.network",
    "core.side_member": "model.side.member",
    "core.side_network": "model.side.network",
    "core.time_attention": "model.time_attention",
    "core.variate_attention": "model.variate_attention",
}


class AliasFinder(MetaPathFinder, Loader):
    """Imports a released path as its successor: the same module under a second name."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, inner = fullname.partition(".")
        if package == __package__ and (inner in MOVED or inner == FORMER_FOLDER):
            return ModuleSpec(fullname, self, is_package=inner == FORMER_FOLDER)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if successor := MOVED.get(module.__name__.partition(".")[2]):
            sys.modules[module.__name__] = importlib.import_module(f"{__package__}.{successor}")
        else:
            vars(module)["__getattr__"] = _former_module


def _former_module(name: str) -> ModuleType:
    """`falcon_x_hf.core.modeling` and its like needed no import of their own."""
    if f"{FORMER_FOLDER}.{name}" not in MOVED:
        raise AttributeError(f"module '{__package__}.{FORMER_FOLDER}' has no attribute {name!r}")
    return importlib.import_module(f"{__package__}.{FORMER_FOLDER}.{name}")
