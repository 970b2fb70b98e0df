"""Score a checkpoint beside Chronos-2 on real users' tables, by the rule in the data folder's README.

    python benchmarks/field.py DATA/field [--model M] [--holidays] [--cross-learning] [--run-chronos] [--harm]

Scores are ratios of the scaled quantile loss (SQL) to that of Chronos-2 with its defaults, which comes
from the folder's scores.csv unless it is run again, and to that of any commit whose scores that file holds.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatch
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from falcon_x_hf.common.limits import DECILES
from falcon_x_hf.evaluation.metrics import coverage, quantile_loss, seasonal_scale
from falcon_x_hf.loading import load_pipeline

KEYS = ["item_id", "timestamp"]
# What --harm compares with: each run's name, and the arguments of `through` that turn one part off.
ABLATIONS = {
    "the network alone": {"in_context": False},
    "pooling=False": {"pooling": False},
    "no covariates": {"covariates": False},
}


@dataclass(frozen=True)
class Task:
    name: str
    group: str
    freq: str
    horizon: int
    count: int  # of windows
    season: int
    targets: list[str]
    known: list[str]
    past: list[str]
    country: str
    table: pd.DataFrame

    def windows(self) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """Each window's history and what followed it, the oldest first."""
        window = self.table.groupby("item_id").cumcount(ascending=False) // self.horizon
        for back in reversed(range(self.count)):
            yield self.table[window > back], self.table[window == back]


# From a task, a history and the known future, if any, to the table that predict_df gives.
Predict = Callable[[Task, pd.DataFrame, pd.DataFrame | None], pd.DataFrame]


def read_tasks(folder: Path, pattern: str = "*") -> Iterator[Task]:
    for row in pd.read_csv(folder / "tasks.csv", keep_default_na=False).itertuples():
        if fnmatch(row.task, pattern) or row.group == pattern:
            roles = [cell.split("|") if cell else [] for cell in (row.targets, row.known, row.past)]
            table = pd.read_parquet(folder / f"{row.task}.parquet").sort_values(KEYS)
            sizes = row.horizon, row.windows, row.seasonality
            yield Task(
                row.task, row.group, row.freq, *sizes, *roles, row.country, table[[*KEYS, *chain(*roles)]]
            )


def history_scale(values: pd.Series, season: int) -> float:
    size = float(seasonal_scale(values, season if len(values) > season + 1 else 1))
    return size if size > 0 else np.nan


def score(task: Task, predict: Predict) -> dict[str, float]:
    """SQL, MASE, the 80% band's coverage, and the seconds spent forecasting."""
    actual, quantiles, seconds = [], [], 0.0
    for history, ahead in task.windows():
        start = time.perf_counter()
        forecast = predict(task, history, ahead[KEYS + task.known] if task.known else None)
        seconds += time.perf_counter() - start
        for target in task.targets:
            own = ahead[KEYS].merge(forecast[forecast["target_name"] == target], "left", KEYS, validate="1:1")
            scales = history[target].astype(float).groupby(history["item_id"]).agg(history_scale, task.season)
            unit = ahead["item_id"].map(scales).to_numpy(float)
            actual.append(ahead[target].to_numpy(float) / unit)
            quantiles.append(own[[str(level) for level in DECILES]].to_numpy(float) / unit[:, None])
    scored = ~np.isnan(np.concatenate(actual))
    actual, quantiles = np.concatenate(actual)[scored], np.concatenate(quantiles)[scored]
    if not np.isfinite(quantiles).all():
        raise ValueError(f"A forecast of {task.name} is missing or not finite.")
    return {
        "sql": quantile_loss(actual, quantiles, DECILES).mean(),
        "mase": np.abs(actual - quantiles[:, DECILES.index(0.5)]).mean(),
        "coverage": coverage(actual, quantiles[:, 0], quantiles[:, -1]),
        "seconds": seconds,
    }


def through(pipe: Any, holidays: bool = False, covariates: bool = True, **options: Any) -> Predict:
    """For our pipeline and Chronos-2's alike."""

    def predict(task: Task, history: pd.DataFrame, future: pd.DataFrame | None) -> pd.DataFrame:
        if not covariates:
            history, future = history[KEYS + task.targets], None
        place = {"holidays": task.country} if holidays and task.country and task.freq[0] not in "QY" else {}
        request = {"prediction_length": task.horizon, "quantile_levels": list(DECILES), "freq": task.freq}
        return pipe.predict_df(history, future_df=future, target=task.targets, **request, **place, **options)

    return predict


def harm(tasks: list[Task], pipe: Any, settings: dict[str, Any], losses: pd.Series) -> pd.DataFrame:
    """Each task's SQL in `losses` over that with one part turned off, worst first. Above 1, the part harms.

    `settings` are the arguments of `through` that gave the `losses`.
    """
    ratios = pd.DataFrame(1.0, losses.index, [f"over {name}" for name in ABLATIONS])
    for name, change in ABLATIONS.items():
        predict = through(pipe, **settings | change)
        for task in tasks:
            if "covariates" not in change or task.known or task.past:  # or else there are none to leave out
                ratios.loc[task.name, f"over {name}"] = losses[task.name] / score(task, predict)["sql"]
    return ratios.loc[ratios.max(axis=1).sort_values(ascending=False, kind="stable").index]


def load_chronos() -> Any:
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def stored_scores(folder: Path, model: str, mode: str = "default") -> pd.DataFrame:
    scores = pd.read_csv(folder / "scores.csv")
    return scores[(scores["model"] == model) & (scores["mode"] == mode)].set_index("task")


def geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios).mean(skipna=False)))


def print_table(title: str, rows: pd.DataFrame) -> None:
    print(f"\n| {' | '.join([title, *rows.columns])} |\n{'| --- ' * (1 + rows.shape[1])}|")
    for name, row in rows.iterrows():
        print(f"| {' | '.join([str(name), *(f'{value:.3f}' for value in row)])} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("data", type=Path)
    add("--model", help="a checkpoint folder or Hub id (default: the bundled checkpoint)")
    add("--tasks", default="*", help="a group, or a pattern of names")
    add("--holidays", action="store_true", help="pass each task's country")
    add("--no-pooling", action="store_true")
    add("--cross-learning", action="store_true")
    add("--separate-variates", action="store_true")
    add("--no-covariates", action="store_true")
    add("--no-in-context", action="store_true")
    add("--harm", action="store_true", help="also compare with no stage, no pooling and no covariates")
    add("--run-chronos", action="store_true", help="needs chronos-forecasting, and downloads the model")
    add("--compare", metavar="COMMIT", help="a commit whose scores are in scores.csv")
    add("--output", type=Path, help="a CSV file for the scores")
    args = parser.parse_args()
    if not (tasks := list(read_tasks(args.data, args.tasks))):
        parser.error(f"no task or group matches {args.tasks!r}")
    if args.compare and stored_scores(args.data, f"falcon-x-hf {args.compare}").empty:
        parser.error(
            f"scores.csv has no scores of {args.compare}. Run this script with at_commit.py instead."
        )
    options = {"holidays": args.holidays, "covariates": not args.no_covariates}
    options |= {"cross_learning": args.cross_learning, "separate_variates": args.separate_variates}
    options |= {"pooling": False} if args.no_pooling else {}
    options |= {"in_context": False} if args.no_in_context else {}

    def scores(predict: Predict) -> pd.DataFrame:
        return pd.DataFrame({task.name: score(task, predict) for task in tasks}).T

    pipe = load_pipeline(args.model)
    ours = scores(through(pipe, **options))
    peer = scores(through(load_chronos())) if args.run_chronos else stored_scores(args.data, "chronos-2")
    ratios = {"Chronos-2": peer}
    if args.compare:
        mode = "no_stage" if args.no_in_context else "default"
        ratios[args.compare] = stored_scores(args.data, f"falcon-x-hf {args.compare}", mode)
    ratios = pd.DataFrame({f"over {name}": ours["sql"] / other["sql"] for name, other in ratios.items()})
    by_task = ours.join(ratios)
    harms = harm(tasks, pipe, options, ours["sql"]) if args.harm else pd.DataFrame()
    if args.output:
        by_task.join(harms).to_csv(args.output, index_label="task")
    print_table("Task", by_task)
    groups = {task.name: task.group for task in tasks}
    summary = dict.fromkeys(ratios, geometric_mean) | {"coverage": "mean", "seconds": "sum"}
    print_table("Group", pd.concat(by_task.groupby(key).agg(summary) for key in (groups, lambda _: "all")))
    if args.harm:
        print_table("Task, worst first", harms)
    if args.run_chronos:
        print(f"\nChronos-2 took {peer['seconds'].sum():.0f} s.")


if __name__ == "__main__":
    main()
