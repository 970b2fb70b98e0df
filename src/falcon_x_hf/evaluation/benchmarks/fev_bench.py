"""fev-bench (Shchur et al., 2025): the `fev` package cuts the windows and scores the forecasts."""

import glob
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from unittest import mock

import datasets
import numpy as np
import pandas as pd
import yaml

from .. import metrics
from ..fingerprints import digest
from .tasks import Entity, ForecastFunction, Row, forecast_all

try:
    import fev
except ModuleNotFoundError as error:
    raise ImportError("fev-bench needs the fev package: pip install 'fev>=0.10,<0.11'") from error

BASELINE = "Seasonal Naive"
COLUMNS = {"task_name": "task", "model_name": "model", "MASE": "MASE", "SQL": "SQL"}

# The published baseline reads this many steps, with the longer of the task's and the calendar's season.
_BASELINE_CONTEXT = 1000
_CALENDAR_SEASONS = {"min": 1440, "h": 24, "D": 7, "B": 5, "MS": 12, "ME": 12, "QS": 4, "QE": 4}


@dataclass
class FevTask:
    """A task of fev-bench. Without `covariates`, the model sees only its targets."""

    definition: fev.Task
    covariates: bool = True
    _freq: str = field(init=False, default="")  # known once the data is loaded

    @property
    def name(self) -> str:
        return self.definition.task_name

    @property
    def multivariate(self) -> bool:
        return len(self.definition.target_columns) > 1

    def fingerprint(self) -> str:
        description = self.definition.to_dict()
        files = [Path(file) for file in glob.glob(description["dataset_path"])]
        if files:
            del description["dataset_path"]  # the same data may move
        return digest(description, files)

    def seasonal_naive(
        self, entities: list[Entity], horizon: int, levels: Sequence[float]
    ) -> list[np.ndarray]:
        season = max(self.definition.seasonality, _calendar_season(self._freq))
        filled = (pd.DataFrame(entity["target"].T).ffill().fillna(0).to_numpy().T for entity in entities)
        return [
            metrics.seasonal_naive(rows[:, -_BASELINE_CONTEXT:], horizon, season, levels) for rows in filled
        ]

    def score(self, forecast: ForecastFunction, model_name: str) -> Row:
        """The task's `evaluation_summary`, which is a line of a fev-bench submission."""
        task = replace(self.definition)  # a task holds on to its data, so load it into a copy
        # `datasets` would report even a local file to its download counter.
        with mock.patch.object(datasets.config, "HF_UPDATE_DOWNLOAD_COUNTS", False):
            task.load_full_dataset(num_proc=1)
        self._freq = task.freq
        items_per_window = []

        def entities() -> Iterator[Entity]:
            for window in task.iter_windows(num_proc=1):
                items = self._entities(window)
                items_per_window.append(len(items))
                yield from items

        levels = sorted({0.5, *task.quantile_levels})
        start = time.perf_counter()
        quantiles = forecast_all(forecast, entities(), task.horizon, levels)
        seconds = time.perf_counter() - start
        windows = np.split(quantiles, np.cumsum(items_per_window)[:-1])
        predictions = (_predictions(window, task.target_columns, levels) for window in windows)
        return task.evaluation_summary(predictions, model_name=model_name, inference_time_s=seconds)

    def _entities(self, window: fev.EvaluationWindow) -> list[Entity]:
        """The window's series as the dicts that the pipeline takes."""
        past_data, future_data = window.get_input_data()
        past = past_data.with_format("arrow")[:]
        future = future_data.with_format("arrow")[:]
        task = self.definition
        entities = []
        for item, item_id in enumerate(past[task.id_column].to_pylist()):
            target = np.stack(list(_columns(past, item, task.target_columns).values()))
            entity = {"item_id": item_id, "target": target, "variate_names": task.target_columns}
            entity |= {"start": past[task.timestamp_column][item][0].as_py(), "freq": self._freq}
            if self.covariates and task.dynamic_columns:
                entity["past_covariates"] = _columns(past, item, task.dynamic_columns)
                entity["future_covariates"] = _columns(future, item, task.known_dynamic_columns)
            entities.append(entity)
        return entities


def load_tasks(path: Path, covariates: bool = True) -> list[FevTask]:
    """The tasks of a YAML file, or of a folder's `tasks.yaml`. Relative data paths start at that file."""
    file = path / "tasks.yaml" if path.is_dir() else path
    try:
        entries = yaml.safe_load(file.read_text(encoding="utf-8"))["tasks"]
        definitions = [fev.Task(**_with_absolute_path(entry, file.parent)) for entry in entries]
    except (yaml.YAMLError, KeyError, TypeError, ValueError, AssertionError) as error:
        raise ValueError(f"{file} is not a list of fev task definitions under 'tasks': {error}") from error
    if not definitions:
        raise ValueError(f"{file} lists no task.")
    for task in definitions:
        if not task.quantile_levels:
            raise ValueError(f"Task {task.task_name!r} of {file} needs quantile_levels, to be ranked by SQL.")
    return [FevTask(_with_ranked_metrics(task), covariates) for task in definitions]


def _with_absolute_path(entry: dict[str, Any], folder: Path) -> dict[str, Any]:
    location = entry["dataset_path"]
    if entry.get("dataset_config") is not None or "://" in location:
        return entry
    return {**entry, "dataset_path": str((folder / location).absolute())}


def _with_ranked_metrics(task: fev.Task) -> fev.Task:
    present = {fev.metrics.get_metric(metric).name for metric in [task.eval_metric, *task.extra_metrics]}
    return replace(task, extra_metrics=task.extra_metrics + sorted({"MASE", "SQL"} - present))


def _calendar_season(freq: str) -> int:
    offset = pd.tseries.frequencies.to_offset(freq)
    season, remainder = divmod(_CALENDAR_SEASONS.get(offset.name.partition("-")[0], 1), offset.n)
    return 1 if remainder else season


def _columns(table: Any, item: int, names: Sequence[str]) -> dict[str, np.ndarray]:
    # Straight from Arrow: the NumPy format of `datasets` would round float64 to float32.
    return {name: table[name][item].values.to_numpy(zero_copy_only=False) for name in names}


def _predictions(quantiles: np.ndarray, targets: Sequence[str], levels: list[float]) -> datasets.DatasetDict:
    """One window's quantiles `[N, V, H, Q]` in the form that `fev` scores."""
    columns = {"predictions": levels.index(0.5), **{str(level): index for index, level in enumerate(levels)}}
    return datasets.DatasetDict(
        {
            target: datasets.Dataset.from_dict({name: rows[..., index] for name, index in columns.items()})
            for target, rows in zip(targets, quantiles.swapaxes(0, 1), strict=True)
        }
    )
