"""`predict_df` on real tables, where the in-context stage and the fixed cost of a call count."""

from collections.abc import Callable
from functools import partial

from contenders import FIRST_GENERATION, chronos, chronos_tiny, falcon
from field import KEYS, Predict, Task, read_tasks, through
from measure import Settings, duration, table

# The latest steps of each task's history that are used.
_STEPS = {
    "china_clothing_daily": 730,
    "orange_juice_weekly": 110,
    "german_load_daily": 1095,
    "london_bikes_hourly": 2952,
}


def last_window(task: Task, predict: Predict, steps: int | None = None) -> Callable[[], object]:
    *_, (history, ahead) = task.windows()
    history = history if steps is None else history.groupby("item_id").tail(steps)
    return partial(predict, task, history, ahead[KEYS + task.known] if task.known else None)


def field(settings: Settings) -> str:
    """Real tables"""
    if settings.field is None:
        raise FileNotFoundError("it needs --field")
    ours = falcon(settings.model)
    others = {
        "Chronos-2": chronos(),
        "Chronos-3-tiny": chronos_tiny(),
        "`checkpoint/`": falcon(FIRST_GENERATION),
    }
    rows = []
    for name, steps in list(_STEPS.items())[: settings.size(len(_STEPS), 1)]:
        (task,) = read_tasks(settings.field, name)
        works = {
            key: last_window(task, through(pipe), steps) for key, pipe in ({"ours": ours} | others).items()
        }
        times, size = settings.side_by_side(works, rounds=5), f"{task.table['item_id'].nunique()} x {steps:,}"
        speeds = (f"{times[other] / times['ours']:.2f}x" for other in others)
        rows.append([f"`{name}`", size, task.horizon, len(task.known), duration(times["ours"]), *speeds])
    header = ["Task", "Series x steps", "Horizon", "Known covariates", "Time"]
    return "`predict_df` on the last window of each task, with each model's default settings.\n\n" + table(
        [*header, *(f"Speed beside {other}" for other in others)], rows
    )
