"""Find where a killed run can go on."""

import json
from pathlib import Path


def latest_complete_checkpoint(folder: Path) -> str | None:
    """Trainer writes `trainer_state.json` last, so a checkpoint cut short by a kill has none that parses."""
    numbered = [
        path for path in folder.glob("checkpoint-*") if path.name.removeprefix("checkpoint-").isdigit()
    ]
    for path in sorted(numbered, key=lambda path: -int(path.name.removeprefix("checkpoint-"))):
        try:
            json.loads((path / "trainer_state.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            continue
        return str(path)
    return None
