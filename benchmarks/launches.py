"""Score the forecasts of real launches at the ages 0, 1, 2 and 4, beside the losses in launches.csv.

    python benchmarks/launches.py DATA/field [--model M] [--tasks PATTERN]

A launch begins three steps or more after its table. It is a case at an age once the table holds eight earlier
launches that far and a horizon on. Its quantile loss is scaled by its own size plus the cases' median size.
"""

import argparse
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from field import KEYS, geometric_mean, print_table

from falcon_x_hf.common.limits import DECILES
from falcon_x_hf.evaluation.metrics import coverage, quantile_loss
from falcon_x_hf.loading import load_pipeline

AGES = (0, 1, 2, 4)


def forecast_cases(pipe: Any, task: Any, table: pd.DataFrame) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each case's age, actual values and deciles."""
    wide = table.pivot(index="item_id", columns="timestamp", values=task.targets)
    horizon = task.horizon
    starts = pd.Series(wide.notna().to_numpy().argmax(1), wide.index)[lambda start: start >= 3]
    for now in range(1, wide.shape[1] - horizon + 1):
        ages = (now - starts)[lambda age: age.isin(AGES)]
        launches = {
            item: age
            for item, age in ages.items()
            if (starts + age + horizon <= now).sum() >= 8
            and wide.loc[item].iloc[now - age : now + horizon].notna().all()
        }
        if not launches:
            continue
        history = table[table["timestamp"] < wide.columns[now]]
        steps = wide.columns[now : now + horizon]
        plan = table[table["timestamp"].isin(steps) & table["item_id"].isin({*history["item_id"], *launches})]
        request = {"target": task.targets, "prediction_length": horizon, "freq": task.freq}
        forecast = pipe.predict_df(history, plan.drop(columns=task.targets), **request).set_index(KEYS)
        for item, age in launches.items():
            deciles = forecast.loc[item].loc[steps, [str(level) for level in DECILES]]
            yield age, wide.loc[item, steps].to_numpy(float), deciles.to_numpy(float)


def score(actual: np.ndarray, deciles: np.ndarray) -> dict[str, float]:
    size = np.abs(actual).mean(1)
    return {
        "loss": (quantile_loss(actual, deciles, DECILES).mean((1, 2)) / (size + np.median(size))).mean(),
        "coverage": coverage(actual, deciles[..., 0], deciles[..., -1]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", help="a checkpoint folder or Hub id (default: the bundled checkpoint)")
    parser.add_argument("--tasks", default="*", help="a pattern of names")
    args = parser.parse_args()
    pipe = load_pipeline(args.model, progress=False)
    tasks = pd.read_csv(args.data / "tasks.csv", keep_default_na=False).query("group == 'launch'")
    scores = {}
    for task in tasks.itertuples():
        if not fnmatch(task.task, args.tasks):
            continue
        columns = [*KEYS, task.targets, *filter(None, task.statics.split("|"))]
        table = pd.read_parquet(args.data / f"{task.task}.parquet", columns=columns)
        cases = pd.DataFrame(forecast_cases(pipe, task, table), columns=["age", "actual", "deciles"])
        for age, of_age in cases.groupby("age"):
            scores[task.task, age] = score(np.stack(of_age["actual"]), np.stack(of_age["deciles"]))
    table = pd.DataFrame(scores).T.rename_axis(["task", "age"])
    table["over stored"] = table["loss"] / pd.read_csv(args.data / "launches.csv", index_col=[0, 1])["loss"]
    print_table("Task and age", table)
    print_table("Age", table.groupby("age").agg({"coverage": "mean", "over stored": geometric_mean}))
    overall = geometric_mean(table["over stored"].dropna())
    print(f"\nOver the stored losses, of which age 0 has none: {overall:.3f}")


if __name__ == "__main__":
    main()
