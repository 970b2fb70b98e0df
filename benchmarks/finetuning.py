"""Default fine-tuning on five GIFT-Eval configurations: python benchmarks/finetuning.py DATA_FOLDER

Each is tuned on the steps before its first test window, and scored on the test windows as the leaderboard
scores them. The tuned weights are thrown away.
"""

import argparse
import tempfile
import time
from pathlib import Path

import falcon_x_hf as fx
from falcon_x_hf.evaluation.benchmark import select_tasks
from falcon_x_hf.evaluation.contender import pipeline_forecaster
from falcon_x_hf.evaluation.gift_eval import read_table, series_values
from falcon_x_hf.evaluation.gift_eval_layouts import load_tasks
from falcon_x_hf.loading import load_pipeline

# Named before any of them was tuned on.
CONFIGURATIONS = (
    "m4_hourly/H/short",
    "m4_weekly/W/short",
    "bizitobs_application/10S/short",
    "bizitobs_l2c/5T/short",
    "us_births/D/short",
)


def training_part(task):
    test_steps = task.windows * task.horizon
    return [series_values(target)[:, :-test_steps] for target in read_table(task.path)["target"]]


def score_on_test(task, model):
    row = task.score(pipeline_forecaster(load_pipeline(model), progress=False), "falcon-x")
    return row["eval_metrics/mean_weighted_sum_quantile_loss"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the GIFT-Eval folder")
    parser.add_argument(
        "--tasks", nargs="+", metavar="PATTERN", help="only these of the five, such as 'm4_*'"
    )
    parser.add_argument("--model", help="the checkpoint to start from (default: the bundled one)")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="instead of the default")
    parser.add_argument("--seed", type=int, default=0, help="decides the training windows (default: 0)")
    args = parser.parse_args()
    options = {} if args.time_limit is None else {"time_limit": args.time_limit}

    for task in select_tasks(select_tasks(load_tasks(args.data), CONFIGURATIONS), args.tasks):
        before = score_on_test(task, args.model)
        with tempfile.TemporaryDirectory() as folder:
            began = time.monotonic()
            result = fx.finetune(
                training_part(task),
                task.horizon,
                Path(folder, "tuned"),
                model=args.model,
                seed=args.seed,
                verbose=False,
                **options,
            )
            seconds = time.monotonic() - began
            after = score_on_test(task, result.output_dir)
        print(
            f"{task.name}: test CRPS {before:.5f} before, {after:.5f} after ({after / before - 1:+.1%}), "
            f"{seconds:.0f} s, {result.steps} steps, "
            f"side network's share {result.side_share:.0%}, "
            f"validation {result.crps_tuned / result.crps_before - 1:+.1%}"
            + ("" if result.improved else f"; kept the starting weights: {result.kept_because}"),
            flush=True,
        )


if __name__ == "__main__":
    main()
