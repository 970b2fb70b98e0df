"""A pre-training recipe: one small YAML file."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from .data.mixture import Sampling
from .relative_loss import Weighting

RECIPE_FOLDER = Path(__file__).parent / "recipes"


@dataclass(frozen=True)
class Timing:
    """The rate falls to zero over `minutes` of training. A command stops after `part_minutes`."""

    minutes: float
    part_minutes: float = math.inf
    validation_minutes: float = 3.0  # of training between two validations, each of which saves the run

    def __post_init__(self) -> None:
        if not all(isinstance(time, int | float) and time > 0 for time in dataclasses.astuple(self)):
            raise ValueError(f"The clock's minutes must be positive numbers, found {self}.")


@dataclass(frozen=True)
class Recipe:
    preset: str
    sampling: Sampling
    trainer: dict[str, Any]  # TrainingArguments
    config: dict[str, Any] = field(default_factory=dict)  # FalconXConfig fields, over the preset's
    loss: Weighting | None = None  # without it, the plain mean over all steps
    clock: Timing | None = None  # without it, the trainer's schedule over its max_steps
    batches_per_step: int = 1  # over all processes, so that their number changes no step
    optimizer: str = "adamw"
    variate_rate: float | None = None  # takes the variate stage from Muon, to AdamW at this share of the rate
    compile: bool = False
    validation_datasets: list[str] = field(default_factory=list)
    validation_rows: int = 48

    def __post_init__(self) -> None:
        if self.optimizer not in ("adamw", "muon"):
            raise ValueError(f"Unknown optimizer {self.optimizer!r}: choose adamw or muon.")
        if self.variate_rate is not None and self.optimizer != "muon":
            raise ValueError("variate_rate works with the muon optimizer only: set it to null.")
        if "max_steps" not in self.trainer:
            raise ValueError("The recipe needs trainer.max_steps.")


def _build(kind: Any, values: dict[str, Any], where: str) -> Any:
    fields = dataclasses.fields(kind)
    names = [item.name for item in fields]
    if unknown := [key for key in values if key not in names]:
        raise ValueError(f"Unknown key {unknown[0]!r} in {where}: choose from {', '.join(names)}.")
    required = [item.name for item in fields if item.default is item.default_factory]
    if absent := [name for name in required if name not in values]:
        raise ValueError(f"The key {absent[0]!r} is missing from {where}.")
    return kind(**values)


def _numbers(value: Any) -> Any:
    """YAML 1.1 reads 6e-5, without a decimal point, as text."""
    if isinstance(value, dict):
        return {key: _numbers(item) for key, item in value.items()}
    try:
        return float(value) if isinstance(value, str) and "e-" in value else value
    except ValueError:
        return value


def _read(name: str) -> dict[str, Any]:
    path = Path(name) if Path(name).is_file() else RECIPE_FOLDER / f"{name}.yaml"
    if not path.is_file():
        names = ", ".join(sorted(file.stem for file in RECIPE_FOLDER.glob("*.yaml")))
        raise FileNotFoundError(f"No recipe {name!r}: give a YAML file, or one of {names}.")
    try:
        values = yaml.safe_load(path.read_text(encoding="utf-8"))
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(values, dict):
        raise ValueError(f"{path} must hold keys and values, as the bundled recipes do.")
    base = _read(values.pop("extends")) if "extends" in values else {}
    return base | {
        key: base.get(key, {}) | item if isinstance(item, dict) else item for key, item in values.items()
    }


def load_recipe(name: str, overrides: Sequence[str] = ()) -> Recipe:
    """A bundled recipe or a YAML file, with overrides such as "trainer.max_steps=1000"."""
    values = _read(name)
    for override in overrides:
        path, equals, text = override.partition("=")
        section, _, key = path.rpartition(".")
        if not equals or section not in ("", "config", "sampling", "loss", "clock", "trainer"):
            raise ValueError(
                "An override is KEY=VALUE, or config., sampling., loss., clock. or trainer. before it; "
                f"found {override!r}."
            )
        (values.setdefault(section, {}) if section else values)[key] = yaml.safe_load(text)
    values = _numbers(values)
    for section, kind in (("loss", Weighting), ("clock", Timing)):
        if values.get(section) is not None:
            values[section] = _build(kind, values[section], section)
    return _build(
        Recipe, values | {"sampling": _build(Sampling, values.get("sampling", {}), "sampling")}, "the recipe"
    )
