"""The README's first command, beside the imports that it cannot do without and any other commit."""

import subprocess
import sys
import tempfile
from functools import partial

from at_commit import ROOT, environment
from measure import Settings, duration, seconds, side_by_side, table

_LAUNCH = "from falcon_x_launcher import main; raise SystemExit(main())"  # as `falcon-x` does
_SAMPLE = ROOT / "examples" / "seattle-weather.csv"
_OPTIONS = ("--horizon", "30", "--output", "forecast.csv", "--plot", "forecast.png")


def start_up(settings: Settings) -> str:
    """The README's first command"""
    command = [_LAUNCH, "forecast", _SAMPLE, *_OPTIONS]
    programs = {
        "`import torch, transformers`": (["import torch, transformers"], None),
        "The command": (command, None),
    }
    if settings.compare:
        programs[f"The command in {settings.compare}"] = (command, settings.compare)
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        timers = {
            name: partial(seconds, partial(run, [sys.executable, "-c", *words], env=environment(commit)))
            for name, (words, commit) in programs.items()
        }
        times = side_by_side(timers, settings.size(5, 1))
    return table(["In a new process", "Time"], [[name, duration(time)] for name, time in times.items()])
