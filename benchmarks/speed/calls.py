"""Warm calls with default settings, beside Chronos-2 and any other commit."""

from collections.abc import Iterator
from functools import partial

from field import load_chronos, read_tasks
from measure import Settings, duration, seconds, side_by_side, table
from versions import Call, timer
from workloads import DAYS, SHOP_REQUEST, cycles, last_tables, shops

# The latest steps of each task's history that are used.
_STEPS = {
    "china_clothing_daily": 730,
    "orange_juice_weekly": 110,
    "german_load_daily": 1095,
    "greek_load_hourly": 4 * 8766,
}


def _works(settings: Settings) -> Iterator[tuple[str, Call, int]]:
    """Yield the name of each piece of work, its call, and the rounds to time it for."""
    yield "One array of 100 steps", Call("__call__", (cycles(100),), {"prediction_length": 12}, 15), 9
    yield "4 arrays of 7 x 2,048 steps", Call("__call__", (cycles(4, 7, 2048),), {"prediction_length": 48}), 7
    for name, steps in _STEPS.items():
        (task,) = read_tasks(settings.field_folder(), name)
        history, plan = last_tables(task, steps)
        sizes = history.groupby("item_id").size()
        options = {"target": task.targets, "prediction_length": task.horizon, "freq": task.freq}
        call = Call("predict_df", (history, plan), options, 3)
        yield f"`{name}`, {len(sizes)} x {sizes.max():,} steps", call, 5
    for count, rounds in ((1000, 3), (10_000, 1))[: settings.size(2, 0)]:
        yield f"{count:,} shops x {DAYS} days", Call("predict_df", shops(count), SHOP_REQUEST), rounds
    for count in (1, 16)[: settings.size(2, 1)]:
        call = Call("detect_anomalies", shops(count)[:1], {"target": "sales"})
        yield f"Anomalies of {count} x {DAYS} days", call, 3


def calls(settings: Settings) -> str:
    """Warm calls"""
    chronos = load_chronos()
    others = [settings.compare, "Chronos-2"] if settings.compare else ["Chronos-2"]
    rows = []
    for name, call, rounds in _works(settings):
        timers = {"checkout": timer(None, call)}
        if settings.compare:
            timers[settings.compare] = timer(settings.compare, call)
        if call.name == "__call__":
            arrays = call.data[0] if call.data[0].ndim == 3 else list(call.data)
            timers["Chronos-2"] = partial(
                seconds, partial(chronos.predict, arrays, **call.options), call.repeats
            )
        elif call.name == "predict_df" and "holidays" not in call.options:
            timers["Chronos-2"] = partial(
                seconds, partial(chronos.predict_df, *call.data, **call.options), call.repeats
            )
        times = side_by_side(timers, settings.size(rounds, 1), warm_up=rounds > 1)
        speeds = [f"{times[other] / times['checkout']:.2f}x" if other in times else "" for other in others]
        rows.append([name, duration(times["checkout"]), *speeds])
    return table(["Work", "Time", *(f"Speed beside {other}" for other in others)], rows)
