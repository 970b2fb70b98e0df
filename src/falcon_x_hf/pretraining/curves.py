"""Writes the learning curves of a run, as a table and a picture."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..files.atomic import atomic_path

_PANELS = {"loss": "training loss", "eval_crps": "validation CRPS", "eval_mase": "validation MASE"}


def write_curves(log_history: list[dict[str, Any]], folder: Path) -> None:
    """Write Trainer's `log_history` to curves.csv and curves.png in `folder`."""
    columns = ["step", "learning_rate", *_PANELS, "eval_coverage", "eval_joint_over_separate"]
    table = pd.DataFrame(log_history).reindex(columns=columns).groupby("step").first()
    with atomic_path(folder / "curves.csv") as partial:
        table.to_csv(partial)
    figure = Figure(figsize=(12, 3.2), layout="constrained")
    for axes, (column, title) in zip(figure.subplots(1, len(_PANELS)), _PANELS.items(), strict=True):
        axes.plot(table[column].dropna(), marker=".")
        axes.set(title=title, xlabel="step")
    with atomic_path(folder / "curves.png") as partial:
        figure.savefig(partial, format="png")
