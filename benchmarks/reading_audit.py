"""Two audits of the choices that are made in reading a table.

    python benchmarks/reading_audit.py DATA/field DATA/hierarchy [--tasks PATTERN] [--ways PATTERN]

1. A clean table must be read value for value, with no question, also when it is cut at each test window.
2. The same table, exported in each way of `exports.py`, must give the forecast of the clean one, or a
   question with an answer that gives it. That is tried for single steps and for the horizon's total.

The exit code is 1 if either fails.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from exports import KEYS, WAYS, Export, targets_of
from field import Task, read_tasks

import falcon_x_hf as fx
from falcon_x_hf.tables.read_table import read_panel
from falcon_x_hf.tables.series import TablePanel
from falcon_x_hf.tables.spec import TableSpec

TOLERANCE = 0.05  # of a series' size: the difference that the reader may leave without a question
_MOST_QUESTIONS = 2  # in a row, about one table
_RECENT_STEPS = 100


def _read(table: pd.DataFrame, horizon: int, aggregation: str | None, options: dict[str, Any]) -> TablePanel:
    spec = TableSpec(target=targets_of(table), **options)
    return read_panel(table, spec.for_request(horizon, aggregation))


def _cells(panel: TablePanel) -> pd.DataFrame:
    """The values of a panel that are not missing, by id and stamp."""
    series = np.arange(len(panel)).repeat(panel.lengths)
    stamps = panel.grid.stamps(series, np.arange(len(series)) - panel.starts[series])
    index = pd.MultiIndex.from_arrays([np.array(panel.names, dtype=object)[series], stamps], names=KEYS)
    columns = dict(zip(panel.columns.targets, panel.targets, strict=True)) | dict(panel.covariates)
    return pd.DataFrame(columns, index).dropna(how="all").sort_index()


def _holds(panel: TablePanel, table: pd.DataFrame) -> bool:
    """Whether the panel has the values of a clean table, and ends with it."""
    cells = _cells(panel)
    given = table.set_index(KEYS).astype(float).dropna(how="all").sort_index()
    last_stamp = panel.grid.stamps(np.arange(len(panel)), panel.lengths - 1).max()
    return (
        cells.index.tolist() == given.index.tolist()
        and np.allclose(cells[given.columns].astype(float), given, rtol=1e-6, equal_nan=True)
        and last_stamp == table["timestamp"].max()
        and panel.common_end == panel.grid.calendar.clock.ticks(pd.Index([last_stamp]))[0]
    )


def clean_faults(task: Task) -> Iterator[str]:
    """What was altered or asked in reading the task's table, whole and before each window."""
    tables = [task.table, *(history for history, _ in task.windows())]
    for table in tables:
        for aggregation in (None, "sum"):
            spec = TableSpec(target=task.targets, freq=task.freq).for_request(task.horizon, aggregation)
            try:
                panel = read_panel(table, spec, table.tail(1)[KEYS + task.known] if task.known else None)
            except fx.AmbiguousInput as error:
                yield f"asked: {error}"
                continue
            if not _holds(panel, table):
                yield f"altered, up to {table['timestamp'].max()}"


def _largest_error(pipe: Any, export: Export, answers: dict[str, Any], request: dict[str, Any]) -> float:
    """The largest difference of a series' forecast from the clean table's, as a share of the series' size."""
    targets = targets_of(export.meant)
    levels = {name: value for name, value in export.options.items() if name == "hierarchy"}
    expected = pipe.predict_df(export.meant, target=targets, **levels, **request)
    exported = pipe.predict_df(export.table, target=targets, **export.options | answers, **request)
    both = expected.merge(exported, "outer", [*KEYS, "target_name"], suffixes=("", "_exported"))
    if both["predictions"].isna().ne(both["predictions_exported"].isna()).any():
        return np.inf
    recent = export.meant.groupby("item_id").tail(_RECENT_STEPS).set_index("item_id")[targets]
    sizes = recent.abs().groupby("item_id").mean().stack()
    sizes *= request["prediction_length"] if request["aggregation"] else 1
    series = [both["item_id"], both["target_name"]]
    errors = (both["predictions"] - both["predictions_exported"]).groupby(series).mean().abs()
    # A difference that is small beside the forecast's own band changes no decision.
    sizes = np.fmax(sizes.reindex(errors.index), (both["0.9"] - both["0.1"]).groupby(series).mean())
    return float((errors / sizes.where(sizes > 0)).max())


def judge(
    pipe: Any, export: Export, freq: str, horizon: int, aggregation: str | None, **answers: Any
) -> tuple[str, str]:
    """The outcome, "right", "asked" or "wrong", and a remark."""
    try:
        panel = _read(export.table, horizon, aggregation, {"freq": freq} | export.options | answers)
    except fx.AmbiguousInput as error:
        if len(answers) >= _MOST_QUESTIONS or error.option in answers:
            return "wrong", f"still asks: {error}"
        for answer in error.readings:
            outcome, remark = judge(
                pipe, export, freq, horizon, aggregation, **answers, **{error.option: answer}
            )
            if outcome != "wrong":
                return "asked", str(error)
        return "wrong", f"no answer is right ({remark}): {error}"
    except ValueError as error:
        return "wrong", f"refused: {error}"
    if _holds(panel, export.meant):
        return "right", ""
    request = {"freq": freq, "prediction_length": horizon, "aggregation": aggregation}
    difference = _largest_error(pipe, export, answers, request)
    return "wrong" if difference > TOLERANCE else "right", f"off by {difference:.1%}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, nargs="+")
    parser.add_argument("--tasks", default="*", help="a group, or a pattern of names")
    parser.add_argument("--ways", default="*", help="a pattern of the ways of exporting, or 'clean'")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="print the questions too")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    pipe = fx.load_pipeline()
    outcomes = []
    for task in (task for folder in args.data for task in read_tasks(folder, args.tasks)):
        if fnmatch("clean", args.ways):
            faults = list(clean_faults(task))
            outcomes.append(("clean", "wrong" if faults else "right"))
            for fault in faults:
                print(f"{task.name}, clean: {fault}")
        table = task.table[KEYS + task.targets].reset_index(drop=True)
        for way, make_export in WAYS.items():
            rng = np.random.default_rng([args.seed, *task.name.encode()])
            export = make_export(table, task.freq, rng) if fnmatch(way, args.ways) else None
            for aggregation in (None, "sum") if export else ():
                outcome, remark = judge(pipe, export, task.freq, task.horizon, aggregation)
                outcomes.append((way, outcome))
                if outcome == "wrong" or (args.verbose and outcome == "asked"):
                    print(f"{task.name}, {way}, {aggregation or 'steps'}: {outcome}, {remark}", flush=True)

    results = pd.DataFrame(outcomes, columns=["way", "outcome"])
    print(pd.crosstab(results["way"], results["outcome"], margins=True))
    of_exports = results.loc[results["way"] != "clean", "outcome"]
    print(f"\n{(of_exports == 'asked').mean():.0%} of the exports got a question.")
    return int((results["outcome"] == "wrong").any())


if __name__ == "__main__":
    sys.exit(main())
