"""Score reconciled forecasts of real hierarchies beside Chronos-2, by the rule in the data folder's README.

    python benchmarks/hierarchy.py DATA/hierarchy [--model M] [--tasks PATTERN] [--unreconciled]
    python benchmarks/hierarchy.py --items 100000

The second form measures what five levels add to the time and the memory of a made-up table's forecast.
"""

import argparse
import resource
import time
from collections.abc import Iterator
from contextlib import nullcontext
from fnmatch import fnmatch
from itertools import chain
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from field import KEYS, geometric_mean, print_table

from falcon_x_hf.common.limits import DECILES
from falcon_x_hf.evaluation.metrics import coverage_terms, crps_terms
from falcon_x_hf.forecasting.hierarchy import driver
from falcon_x_hf.loading import load_pipeline

TOURISM = "tourism_large_monthly"
TOURISM_LEVELS = np.arange(1, 20) / 20


def scored_rows(pipe: Any, task: Any, table: pd.DataFrame, back: int, levels: Any) -> Iterator[pd.DataFrame]:
    """For each level of the hierarchy, the rows of the window `back` windows before the last."""
    hierarchy = [level.split("|") for level in task.levels.split(";")]
    known = task.known.split("|") if task.known else []
    window = table.groupby("item_id").cumcount(ascending=False) // task.horizon
    history = table[window > back]
    ahead = table[window == back]
    request = {"prediction_length": task.horizon, "quantile_levels": levels, "hierarchy": hierarchy}
    forecast = pipe.predict_df(
        history, ahead[KEYS + known] if known else None, target=task.targets, **request
    )
    ahead = ahead.merge(forecast.loc[forecast["level"] == "series", [*KEYS, "mean"]], validate="1:1")
    ids_of_level = {"total": [], **{"/".join(ids): ids for ids in hierarchy}, "series": ["item_id"]}
    for name, ids in ids_of_level.items():
        keys = [*ids, "timestamp"]
        least_values = 1 if name == "series" else 0  # a sum above the series counts a blank as zero
        sums = ahead.groupby(keys, observed=True)[[task.targets, "mean"]].sum(min_count=least_values)
        level_rows = forecast[forecast["level"] == name].set_index(keys)
        rows = sums.rename(columns={"mean": "mean of items"}).join(level_rows)
        actual = rows[task.targets].to_numpy(float)
        quantiles = rows[[str(round(level, 2)) for level in levels]].to_numpy(float)
        if np.isnan(quantiles).any():
            raise ValueError(f"The level {name} of {task.task} is incomplete.")
        loss, volume = crps_terms(actual, quantiles, levels)
        columns = {
            "level": name,
            "loss": loss,
            "volume": volume,
            "coverage": coverage_terms(actual, quantiles[:, 0], quantiles[:, -1]).values,
            "gap": np.abs(rows["mean"] - rows["mean of items"]).to_numpy() / rows["mean"].abs().mean(),
        }
        yield pd.DataFrame(columns)[~np.isnan(actual)].dropna()


def score_tasks(pipe: Any, folder: Path, pattern: str) -> None:
    """Print each task's loss over Chronos-2's, its coverage, and how far its means are from adding up."""
    peer = pd.read_csv(folder / "scores.csv").set_index(["task", "level"])["wql"]
    results = {}
    for task in pd.read_csv(folder / "tasks.csv", keep_default_na=False).itertuples():
        if not fnmatch(task.task, pattern):
            continue
        table = pd.read_parquet(folder / f"{task.task}.parquet").sort_values(KEYS)
        windows = (scored_rows(pipe, task, table, back, DECILES) for back in range(task.windows))
        rows = pd.concat(chain.from_iterable(windows))
        by_level = rows.groupby("level")
        results[task.task] = {
            "over Chronos-2": geometric_mean(by_level.loss.sum() / by_level.volume.sum() / peer[task.task]),
            "coverage": by_level.coverage.mean().mean(),
            "largest gap": rows.gap.max(),
        }
        if task.task == TOURISM:
            rows = pd.concat(scored_rows(pipe, task, table, 0, TOURISM_LEVELS))
            print(f"TourismL by HierE2E's protocol: {rows.loss.sum() / rows.volume.sum():.4f}")
    scores = pd.DataFrame(results).T
    scores.loc["all"] = scores.agg(
        {"over Chronos-2": geometric_mean, "coverage": "mean", "largest gap": "max"}
    )
    print_table("Task", scores)


def measure_cost(pipe: Any, items: int) -> None:
    """Print the time and the memory of a made-up table's forecast, with and without levels."""
    item = np.arange(items).repeat(104)
    weeks = pd.date_range("2023-01-02", periods=104, freq="W-MON")
    table = pd.DataFrame({"item_id": item, "timestamp": np.tile(weeks, items)})
    table["target"] = np.random.default_rng(0).poisson(5 + item % 20)
    table = table.assign(store=item % 100, region=item % 10, brand=item // 500, category=item // 5000)
    levels = ["region", "store", "category", "brand", ["region", "category"]]
    for name, hierarchy in {"items alone": None, "five levels": levels}.items():
        start = time.perf_counter()
        pipe.predict_df(table, prediction_length=13, covariates=[], mean=True, hierarchy=hierarchy)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{name}: {time.perf_counter() - start:.0f} s, {peak:.2f} GB at the peak so far")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("data", type=Path, nargs="?")
    add("--model", help="a checkpoint folder or Hub id (default: the bundled checkpoint)")
    add("--tasks", default="*", help="a pattern of names")
    add("--unreconciled", action="store_true", help="leave each node's forecast as it is")
    add("--items", type=int, default=100_000)
    args = parser.parse_args()
    pipe = load_pipeline(args.model, progress=False)
    unchanged = mock.patch.object(driver, "moved", lambda parts, *_: iter(parts))
    with unchanged if args.unreconciled else nullcontext():
        if args.data:
            score_tasks(pipe, args.data, args.tasks)
        else:
            measure_cost(pipe, args.items)


if __name__ == "__main__":
    main()
