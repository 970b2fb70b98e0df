"""Accuracy against time on the field tasks, as a table and a picture."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
from classical import auto_ets, naive
from field import geometric_mean, load_chronos, read_tasks, score, through
from measure import Settings, duration, table

import falcon_x_hf as fx

_OURS = "Falcon-X (this package)"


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
    tasks = [replace(task, count=1) for task in read_tasks(settings.field)][:: settings.size(1, 17)]
    contenders = {
        _OURS: through(fx.load_pipeline(progress=False)),
        "Chronos-2": through(load_chronos()),
        "AutoETS": auto_ets,
        "Seasonal Naive": naive,
    }
    for predict in contenders.values():  # warms up
        score(tasks[0], predict)
    runs = [{name: score(task, predict) for name, predict in contenders.items()} for task in tasks]
    scores = {name: pd.DataFrame(run[name] for run in runs) for name in contenders}
    points = {
        name: (by_task["seconds"].sum(), geometric_mean(by_task["sql"] / scores["Chronos-2"]["sql"]))
        for name, by_task in scores.items()
    }
    _draw(points, len(tasks), settings.output / "tradeoff.png")
    rows = [[name, f"{loss:.3f}", duration(time)] for name, (time, loss) in points.items()]
    header = ["Model", "Quantile loss over Chronos-2's", "Time"]
    return f"On the last window of each of {len(tasks)} field tasks.\n\n" + table(header, rows)
