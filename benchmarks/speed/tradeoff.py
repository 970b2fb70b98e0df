"""Accuracy against time on the field tasks, as a table and a picture."""

from pathlib import Path

import pandas as pd
from classical import auto_ets, naive
from field import Predict, Task, geometric_mean, load_chronos, read_tasks, score, stored_scores, through
from measure import Settings, duration, seconds, table
from workloads import last_window

import falcon_x_hf as fx

_OURS = "Falcon-X (this package)"


def losses(tasks: list[Task], predict: Predict, record: Path) -> pd.Series:
    """Each task's loss over all its windows. It needs no idle machine, and is kept in `record`."""
    if not record.exists():
        pd.Series({task.name: score(task, predict)["sql"] for task in tasks}, name="sql").to_csv(record)
    return pd.read_csv(record, index_col=0)["sql"]


def _draw(points: dict[str, tuple[float, float]], tasks: int, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, point in points.items():
        colour = "tab:blue" if name == _OURS else "dimgray"
        axes.scatter(*point, s=70, color=colour)
        label = f"{name}\n{point[1]:.2f} in {point[0]:.1f} s"
        axes.annotate(label, point, (0, 9), textcoords="offset points", ha="center", color=colour)
    axes.set_xscale("log")
    axes.margins(0.18, 0.3)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel(f"Seconds to forecast all {tasks} tables once (log scale)")
    axes.set_ylabel("Quantile loss over Chronos-2's")
    axes.set_title("Lower and further left is better", loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


def tradeoff(settings: Settings) -> str:
    """Accuracy against time"""
    if settings.field is None or settings.output is None:
        raise FileNotFoundError("it needs --field and --output")
    settings.output.mkdir(parents=True, exist_ok=True)
    tasks = list(read_tasks(settings.field))[:: settings.size(1, 17)]
    reference = stored_scores(settings.field, "chronos-2")["sql"][[task.name for task in tasks]]
    contenders = {
        _OURS: through(fx.load_pipeline(progress=False)),
        "Chronos-2": through(load_chronos()),
        "AutoETS": auto_ets,
        "Seasonal Naive": naive,
    }
    for predict in contenders.values():
        last_window(tasks[0], predict)()
    times = pd.DataFrame(
        {name: seconds(last_window(task, predict)) for name, predict in contenders.items()} for task in tasks
    ).sum()
    points = {}
    for name, predict in contenders.items():
        own = reference if name == "Chronos-2" else losses(tasks, predict, settings.output / f"{name}.csv")
        points[name] = times[name], geometric_mean(own[reference.index] / reference)
    _draw(points, len(tasks), settings.output / "tradeoff.png")
    rows = [[name, f"{loss:.3f}", duration(time)] for name, (time, loss) in points.items()]
    return (
        f"The loss is over all windows of {len(tasks)} field tasks, and the time over the last of each.\n\n"
        + table(["Model", "Quantile loss over Chronos-2's", "Time"], rows)
    )
