"""The config.json that GIFT-Eval's leaderboard asks for beside a model's results."""

import json
from pathlib import Path

from ...common.notes import note
from ...files.atomic import atomic_path

# Only the submitter knows these. Whether test data leaked, for one, depends on what the model was trained on.
_LEFT_BLANK = (
    "model_type",
    "model_link",
    "code_link",
    "org",
    "testdata_leakage",
    "replication_code_available",
)


def write_submission_config(folder: Path, name: str, dtype: str) -> None:
    """Write config.json into `folder`, unless a file of that name, a user's or a model's, is there."""
    path = folder / "config.json"
    if path.exists():
        note("submission", f"{path} is left as it is. It must name the model {name!r}.")
        return
    config = {"model": name, "model_dtype": dtype} | dict.fromkeys(_LEFT_BLANK, "")
    with atomic_path(path) as partial:
        partial.write_text(json.dumps(config, indent=4) + "\n", encoding="utf-8")
    note("submission", f"fill in the empty fields of {path}.")
