"""Where the bundled weights are."""

from pathlib import Path

# Users' adapters name this folder, so its files never change: new weights get a new folder.
DEFAULT_CHECKPOINT = str(Path(__file__).parents[1] / "checkpoint_4")
