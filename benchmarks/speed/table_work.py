"""`predict_df` on real tables, where the in-context stage and the fixed cost of a call count."""

import sys
from functools import partial
from pathlib import Path

from contenders import chronos, falcon
from measure import Settings, duration, table

import falcon_x_hf as fx

sys.path.append(str(Path(__file__).parents[1]))
from field import read_tasks, through

_TASKS = ("china_clothing_daily", "orange_juice_weekly", "german_load_daily", "london_bikes_hourly")


def field(settings: Settings) -> str:
    """Real tables"""
    if settings.field is None:
        raise FileNotFoundError("it needs --field")
    first = falcon(str(Path(fx.__file__).with_name("checkpoint")))
    pipes = {"ours": falcon(settings.model), "first": first, "peer": chronos()}
    rows = []
    for name in _TASKS[: settings.size(len(_TASKS), 1)]:
        (task,) = read_tasks(settings.field, name)
        *_, (history, ahead) = task.windows()
        future = ahead.drop(columns=task.targets + task.past) if task.known else None
        works = {key: partial(through(pipe), task, history, future) for key, pipe in pipes.items()}
        times, series = settings.side_by_side(works, rounds=7), history["item_id"].nunique()
        ratios = (f"{times['ours'] / times['first']:.1f}x", f"{times['peer'] / times['ours']:.1f}x")
        size = f"{series} x {len(history) // series:,}"
        rows.append([f"`{name}`", size, len(task.known), duration(times["ours"]), *ratios])
    header = ["Task", "Series x steps", "Known covariates", "Time", "Time over `checkpoint/`'s"]
    return "The last window of each task, with default settings.\n\n" + table(
        [*header, "Speed beside Chronos-2"], rows
    )
