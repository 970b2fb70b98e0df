"""The released module paths of the public names. Programs and pickles refer to them, so they stay."""

import importlib
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# A released path, and the module that holds its names now.
MOVED = {
    "core.configuration": "model.configuration",
    "core.forecast": "forecasting.forecast",
    "core.modeling": "model.modeling",
    "core.pipeline": "pipeline",
    "training.finetune": "finetuning.finetune",
    "training.trainer_metrics": "training.metrics",
    "training.tuning_report": "finetuning.report",
    "training.verdict": "finetuning.verdict",
}
_FORMER_FOLDER = "core"


class AliasFinder(MetaPathFinder, Loader):
    """Imports a released path as a module with the names of its successor."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, inner = fullname.partition(".")
        if package == __package__ and (inner in MOVED or inner == _FORMER_FOLDER):
            return ModuleSpec(fullname, self, is_package=inner == _FORMER_FOLDER)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if successor := MOVED.get(module.__name__.partition(".")[2]):
            names = vars(importlib.import_module(f"{__package__}.{successor}"))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})
