"""A run's place among published results: geometric means of scores relative to Seasonal Naive.

Scores are tables with the columns `task`, `model` and one for each metric.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..wording import plural
from .tasks import Task


def read_published(path: Path, columns: dict[str, str]) -> pd.DataFrame:
    """Scores from a CSV, or from every CSV under a folder.

    `columns` maps the names in a benchmark's result files to ours; a file may use either.
    """
    files = sorted(path.rglob("*.csv")) if path.is_dir() else [path]
    if not files:
        raise FileNotFoundError(f"Found no CSV file of published results under {path}.")
    wanted = list(dict.fromkeys(columns.values()))
    tables = []
    for file in files:
        table = pd.read_csv(file, dtype=str).rename(columns=columns)
        absent = [name for name in wanted if name not in table]
        if absent:
            raise ValueError(
                f"{file} is not a table of this benchmark's results: it lacks {', '.join(absent)}."
            )
        scores = table[wanted].set_index(["task", "model"]).astype(float)
        tables.append(scores.reset_index())
    return pd.concat(tables).drop_duplicates(["task", "model"])


def relative_scores(scores: pd.DataFrame, baseline: pd.DataFrame, tasks: Sequence[Task]) -> pd.DataFrame:
    """One row per model, best first by the last metric; NaN for a model that lacks one of the tasks."""
    metrics = list(scores.columns.drop(["task", "model"]))
    groups = {"": [task.name for task in tasks]}
    multivariate = [task.name for task in tasks if task.multivariate]
    if 0 < len(multivariate) < len(tasks):
        groups["multivariate "] = multivariate
    means = {}
    for prefix, names in groups.items():
        for metric in metrics:
            table = scores.pivot(index="model", columns="task", values=metric).reindex(columns=names)
            ratios = table / baseline.set_index("task")[metric].reindex(names)
            with np.errstate(divide="ignore"):
                means[prefix + metric] = np.exp(np.log(ratios).mean(axis=1, skipna=False))
    return pd.DataFrame(means).sort_values(metrics[-1], kind="stable")


def format_ranking(ranking: pd.DataFrame, ours: str, tasks: Sequence[Task]) -> str:
    """The table that the command prints, with a mark beside the model named `ours`."""
    comparable = ranking.notna().all(axis=1) | (ranking.index == ours)
    width = max(len(model) for model in ranking.index[comparable])
    widths = [max(len(column), 6) + 2 for column in ranking.columns]
    count = f"{plural(len(tasks), 'task')}, {sum(task.multivariate for task in tasks)} multivariate"
    lines = [
        f"Geometric means relative to Seasonal Naive ({count}). Lower is better.",
        f"{'':6}{'model':{width}}" + "".join(map(str.rjust, ranking.columns, widths)),
    ]
    for rank, (model, row) in enumerate(ranking[comparable].iterrows(), start=1):
        cells = "".join(f"{value:{cell}.4f}" for value, cell in zip(row, widths, strict=True))
        lines.append(f"{'>' if model == ours else ' '}{rank:3}  {model:{width}}{cells}")
    if not comparable.all():
        lines.append(f"Left out for lack of some task: {', '.join(ranking.index[~comparable])}.")
    return "\n".join(lines)
