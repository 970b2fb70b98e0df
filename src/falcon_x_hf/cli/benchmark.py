"""Score a model on GIFT-Eval or fev-bench, and rank it among the published results.

  falcon-x benchmark gift-eval DATA --output all_results.csv
  falcon-x benchmark fev DATA --tasks 'epf_*' --no-covariates

With --output, every finished task is saved, and the same command continues a stopped run. Beside a GIFT-Eval
output named all_results.csv, the config.json of a submission is written, for you to complete.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .options import MODEL_HELP

if TYPE_CHECKING:
    from ..evaluation.benchmarks.tasks import ForecastFunction, Row, Task


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("benchmark", choices=["gift-eval", "fev"])
    parser.add_argument(
        "data", type=Path, metavar="DATA", help="the benchmark's folder; for fev also a YAML file"
    )
    contender = parser.add_mutually_exclusive_group()
    contender.add_argument("--model", help=MODEL_HELP)
    contender.add_argument("--seasonal-naive", action="store_true", help="score the baseline, not a model")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="CSV", help="results, in the leaderboard's format"
    )
    parser.add_argument("--overwrite", action="store_true", help="start again, replacing the output")
    parser.add_argument("--tasks", nargs="+", metavar="PATTERN", help="only these, as in ett1 or '*/short'")
    parser.add_argument("--separate-variates", action="store_true", help="forecast each variate on its own")
    parser.add_argument("--no-covariates", action="store_true", help="hide the covariates of fev tasks")
    parser.add_argument(
        "--context-length", type=int, metavar="STEPS", help="most history that the model reads"
    )
    parser.add_argument("--batch-size", type=int, metavar="VARIATES", help="most variates in one batch")
    parser.add_argument("--device", help="a torch device, such as cpu or cuda:0")
    parser.add_argument("--name", help="the model's name in the results")
    parser.add_argument(
        "--published",
        type=Path,
        metavar="PATH",
        help="results to rank among: a CSV or a folder of them (default: published.csv in DATA)",
    )


def run(args: argparse.Namespace) -> None:
    _check_arguments(args)

    import pandas as pd

    from ..evaluation.benchmarks.ranking import format_ranking, read_published, relative_scores
    from ..evaluation.benchmarks.results import Results
    from ..evaluation.benchmarks.submission import write_submission_config
    from ..evaluation.benchmarks.tasks import select_tasks

    suite, tasks = _load_suite(args)
    tasks = select_tasks(tasks, args.tasks)

    def scores(rows: list[Row]) -> pd.DataFrame:
        return pd.DataFrame(rows).filter(list(suite.COLUMNS)).rename(columns=suite.COLUMNS)

    source = args.published or (args.data if args.data.is_dir() else args.data.parent) / "published.csv"
    published = [read_published(source, suite.COLUMNS)] if args.published or source.exists() else []

    name = args.name or (suite.BASELINE if args.seasonal_naive else "falcon-x-hf")
    forecaster, settings = (None, {}) if args.seasonal_naive else _load_model(args)
    results = Results(args.output, {"benchmark": args.benchmark, "name": name, **settings}, args.overwrite)
    rows = []
    for number, task in enumerate(tasks, start=1):
        fingerprint = task.fingerprint()
        row = results.get(task.name, fingerprint)
        origin = "  (saved)" if row else ""
        if row is None:
            row = task.score(forecaster or task.seasonal_naive, name)
            results.add(task.name, fingerprint, row)
        rows.append(row)
        figures = "  ".join(f"{key} {value:.4f}" for key, value in scores([row]).iloc[0, 2:].items())
        print(f"[{number}/{len(tasks)}] {task.name}  {figures}{origin}", file=sys.stderr)

    if args.benchmark == "gift-eval" and args.output and args.output.name == "all_results.csv":
        write_submission_config(args.output.parent, name, settings.get("dtype", "float32"))

    ours = f"{name} (this run)"
    everyone = pd.concat([scores(rows).assign(model=ours), *published])
    covered = set(everyone["task"][everyone["model"] == suite.BASELINE])
    if uncovered := [task for task in tasks if task.name not in covered]:
        rows = [task.score(task.seasonal_naive, suite.BASELINE) for task in uncovered]
        everyone = pd.concat([everyone, scores(rows)])
    ranking = relative_scores(everyone, everyone[everyone["model"] == suite.BASELINE], tasks)
    print(format_ranking(ranking, ours, tasks))


def _check_arguments(args: argparse.Namespace) -> None:
    if not args.data.exists():
        raise FileNotFoundError(f"The benchmark's data {args.data} does not exist.")
    if args.no_covariates and args.benchmark != "fev":
        raise ValueError("--no-covariates is for fev: GIFT-Eval is always forecast without covariates.")
    if args.output and (args.output.is_dir() or not args.output.parent.is_dir()):
        raise ValueError(f"--output must name a file in a folder that exists, found {args.output}.")


def _load_suite(args: argparse.Namespace) -> tuple[Any, list[Task]]:
    """The benchmark's module, which names its baseline and its columns, and its tasks."""
    if args.benchmark == "fev":
        from ..evaluation.benchmarks import fev_bench

        return fev_bench, [*fev_bench.load_tasks(args.data, covariates=not args.no_covariates)]
    from ..evaluation.benchmarks import gift_eval, gift_eval_layouts

    return gift_eval, [*gift_eval_layouts.load_tasks(args.data)]


def _load_model(args: argparse.Namespace) -> tuple[ForecastFunction, dict[str, Any]]:
    """The forecaster, and all that a resumed run must have in common with this one."""
    from ..evaluation.benchmarks.tasks import pipeline_function
    from ..evaluation.fingerprints import model_fingerprint
    from ..loading import load_pipeline

    pipe = load_pipeline(args.model, **({"device": args.device} if args.device else {}))
    given = {name: getattr(args, name) for name in ("separate_variates", "context_length", "batch_size")}
    options = {name: value for name, value in given.items() if value is not None}
    settings = {
        **model_fingerprint(pipe.model),
        "dtype": str(pipe.model.dtype).removeprefix("torch."),
        "--separate-variates": args.separate_variates,
        "--no-covariates": args.no_covariates,
        "--context-length": args.context_length,
    }
    return pipeline_function(pipe, **options), settings
