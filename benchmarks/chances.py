"""Check on the field tasks that `chance_above` is honest: of the events given 20%, a fifth should happen.

    python benchmarks/chances.py DATA/field [--windows N]

An event is that a step, or the horizon's mean, exceeds some multiple of its series' mean over the horizon
before. Each task counts alike.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from field import KEYS, Task, print_table, read_tasks, through
from totals import Once

from falcon_x_hf.loading import load_pipeline

MULTIPLES = (0.8, 0.95, 1.0, 1.05, 1.25)
EDGES = (0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1)


def events(task: Task, pipe: Any, windows: int) -> pd.DataFrame:
    """A row for each event of the task's last `windows`: its kind, its chance, and whether it happened."""
    tables = []
    for history, ahead in list(task.windows())[-windows:]:
        # In units of each series' recent mean, one threshold serves all.
        units = history.groupby("item_id").tail(task.horizon).groupby("item_id")[task.targets].mean()
        units = units.where(units > 0, 1)
        history, ahead = (
            _in_units(table, units) for table in (history, ahead[ahead["item_id"].isin(units.index)])
        )
        plan = ahead[KEYS + task.known] if task.known else None
        steps = ahead.melt(KEYS, task.targets, "target_name", "actual")
        means = steps.groupby(["item_id", "target_name"], as_index=False)["actual"].agg(
            lambda x: x.mean(skipna=False)
        )
        once = Once(pipe)
        for multiple in MULTIPLES:
            for kind, actual in {"steps": steps, "totals": means}.items():
                aggregation = "mean" if kind == "totals" else None
                forecast = through(once, threshold=multiple, aggregation=aggregation)(task, history, plan)
                both = actual.dropna().merge(forecast)
                tables.append(
                    pd.DataFrame(
                        {"kind": kind, "chance": both["chance_above"], "happened": both["actual"] > multiple}
                    )
                )
    table = pd.concat(tables)
    return table.assign(weight=1 / table.groupby("kind")["chance"].transform("size"))


def _in_units(table: pd.DataFrame, units: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{name: table[name] / table["item_id"].map(units[name]) for name in units})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--windows", type=int, default=6)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    pipe = load_pipeline()
    table = pd.concat([events(task, pipe, args.windows) for task in read_tasks(args.data)], ignore_index=True)
    for kind, rows in table.groupby("kind"):
        bins = rows.groupby(pd.cut(rows["chance"], EDGES, include_lowest=True), observed=True)
        shares = bins.apply(
            lambda part: pd.Series(np.average(part[["chance", "happened"]].astype(float), 0, part["weight"]))
        )
        print_table(f"Chance given to {kind}", shares.set_axis(["On average", "Happened"], axis=1))


if __name__ == "__main__":
    main()
