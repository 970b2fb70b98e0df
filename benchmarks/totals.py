"""Score the horizon's total, and the mean, on the field tasks and on made-up intermittent demand.

    python benchmarks/totals.py DATA/field [--model M] [--tasks PATTERN]

A total's loss is its quantile loss at the deciles over the history's scale, as for the steps in field.py. It
is set against the loss of adding up each step's quantiles. Totals with a missing step are left out.
"""

import argparse
import functools
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from field import KEYS, Task, geometric_mean, history_scale, print_table, read_tasks, through

from falcon_x_hf.common.limits import DECILES
from falcon_x_hf.evaluation.metrics import coverage, quantile_loss
from falcon_x_hf.loading import load_pipeline
from falcon_x_hf.pipeline import FalconXPipeline

LEVELS = [str(level) for level in DECILES]
SERIES = ["target_name", "item_id"]


class Once(FalconXPipeline):
    """Answers every question about one window from a single run of the model."""

    def __init__(self, pipe: Any) -> None:
        self.pipe = pipe
        self.request = pipe.request
        self.forecasts = None

    def forecaster(self, request: Any) -> Any:
        def fit(task: Any) -> Any:
            self.forecasts = self.forecasts or list(self.pipe.forecaster(request).fit(task).predict(task))
            return SimpleNamespace(predict=lambda _: self.forecasts)

        return SimpleNamespace(fit=fit)


def score(task: Task, pipe: Any) -> dict[str, float]:
    """Score the totals of a task's windows against the sums of their steps' quantiles."""
    windows = []
    for history, ahead in task.windows():
        ask = functools.partial(through, Once(pipe))
        future = ahead[KEYS + task.known] if task.known else None
        steps = ask(mean=True)(task, history, future).groupby(SERIES)[[*LEVELS, "mean"]].sum()
        totals = ask(aggregation="sum")(task, history, future).set_index(SERIES)[LEVELS]
        past = history.set_index("item_id")[task.targets].astype(float)
        later = ahead.set_index("item_id")[task.targets].astype(float)
        facts = {
            "actual": later.groupby("item_id").sum(min_count=task.horizon).unstack(),
            "scale": past.groupby("item_id").agg(history_scale, task.season).unstack(),
        }
        facts_table = pd.DataFrame(facts).rename_axis(SERIES)
        windows.append(facts_table.join(steps.add_prefix("summed ")).join(totals))
    rows = pd.concat(windows).dropna(subset=["actual", "scale"])
    actual = rows["actual"]
    ours = rows[LEVELS]
    summed = rows[[f"summed {level}" for level in LEVELS]]
    ours_loss = quantile_loss(actual, ours, DECILES).mean(1) / rows["scale"]
    summed_loss = quantile_loss(actual, summed, DECILES).mean(1) / rows["scale"]
    held = coverage(actual, ours.iloc[:, 0], ours.iloc[:, -1])
    return {
        "loss over summed quantiles": ours_loss.mean() / summed_loss.mean(),
        "coverage": held,
        "off by": abs(held - 0.8),
        "coverage of summed quantiles": coverage(actual, summed.iloc[:, 0], summed.iloc[:, -1]),
        "means over actual": rows["summed mean"].sum() / actual.sum(),
        "medians over actual": rows["summed 0.5"].sum() / actual.sum(),
    }


def intermittent_means(pipe: Any, series: int = 100) -> pd.DataFrame:
    """The average forecast mean over the true one, by the chance of a sale, its size and the history."""
    random = np.random.default_rng(0)
    ratios = {}
    sizes = {
        "always 1": (np.ones, 1),
        "1 + Poisson(4)": (lambda shape: 1 + random.poisson(4, shape), 5),
        "lognormal": (lambda shape: random.lognormal(0, 1, shape), np.exp(0.5)),
    }
    for length in (100, 730):
        for name, (draw, size) in sizes.items():
            for chance in (0.02, 0.05, 0.1, 0.2, 0.5):
                demand = (random.random((series, length)) < chance) * draw((series, length))
                entities = [{"target": values, "start": "2023-01-01", "freq": "D"} for values in demand]
                mean = np.mean([forecast.mean for forecast in pipe(entities, 14, progress=False)])
                ratios.setdefault(f"chance {chance}", {})[f"{name}, {length} days"] = mean / (chance * size)
    return pd.DataFrame(ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", help="a checkpoint folder or Hub id (default: the bundled checkpoint)")
    parser.add_argument("--tasks", default="*", help="a group, or a pattern of names")
    args = parser.parse_args()
    pipe = load_pipeline(args.model)
    scores = pd.DataFrame({task.name: score(task, pipe) for task in read_tasks(args.data, args.tasks)}).T
    overall = scores.mean()
    overall.iloc[0] = geometric_mean(scores.iloc[:, 0])
    scores.loc["all"] = overall
    print_table("Task", scores)
    print_table("Mean over the true mean", intermittent_means(pipe))


if __name__ == "__main__":
    main()
