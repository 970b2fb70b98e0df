"""The README's first command, beside the imports that it cannot do without."""

import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from measure import Settings, duration, table

_SAMPLE = Path(__file__).parents[2] / "examples" / "seattle-weather.csv"


def start_up(settings: Settings) -> str:
    """The README's first command"""
    if (program := shutil.which("falcon-x")) is None:
        raise FileNotFoundError("falcon-x is not on the PATH")
    imports = "import torch, transformers"
    command = [program, "forecast", str(_SAMPLE), "--horizon", "30", "--output", "forecast.csv"]
    commands = {
        f"`{imports}`": [sys.executable, "-c", imports],
        "The same, and `transformers.Pipeline`": [sys.executable, "-c", f"{imports}; transformers.Pipeline"],
        "The command without `--plot`": command,
        "The command": [*command, "--plot", "forecast.png"],
    }
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        times = settings.side_by_side({name: partial(run, words) for name, words in commands.items()})
    return table(["In a new process", "Time"], [[name, duration(time)] for name, time in times.items()])
