"""The folder beside the output in which a fine-tuning run keeps what it needs to resume."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..files.atomic import atomic_path
from ..training.runs import latest_complete_checkpoint

_LOCK = "falcon-x-finetune.lock"
_SETTINGS = "falcon-x-finetune.json"


def check_output_folder(output: Path) -> None:
    """Refuse an output folder that the result could not replace in one move."""
    if output.exists() and (not output.is_dir() or any(output.iterdir())):
        raise FileExistsError(
            f"{output} already exists and is not an empty folder. Choose a new output folder."
        )
    if output.resolve() == Path.cwd() or os.path.ismount(output):
        raise ValueError(
            f"The output appears whole, in one move, which cannot replace {output.resolve()}: it is the "
            "current folder or a mount point. Name a new folder inside it."
        )


@contextmanager
def working_folder(output: Path, settings: dict[str, Any]) -> Iterator[Path]:
    """Yield the folder, locked. It is removed when the block succeeds, and kept for resuming otherwise."""
    folder = output.resolve().with_name(f"{output.resolve().name}.unfinished")
    is_from_a_run = (folder / _SETTINGS).exists() or (folder / _LOCK).exists()
    if folder.exists() and not is_from_a_run and (not folder.is_dir() or any(folder.iterdir())):
        raise FileExistsError(
            f"Fine-tuning works in {folder}, which holds other files. Choose a new output folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise FileExistsError(
            f"Another run is writing {output}. Wait, or choose a new output folder."
        ) from None
    try:
        _record_settings(folder, settings)
        yield folder
    finally:
        lock.release()
    shutil.rmtree(folder)


def _record_settings(folder: Path, settings: dict[str, Any]) -> None:
    """Save the run's settings, unless the folder holds an unfinished run with other ones."""
    if latest_complete_checkpoint(folder):
        earlier = json.loads((folder / _SETTINGS).read_text(encoding="utf-8"))
        changed = [name for name, value in settings.items() if earlier.get(name) != value]
        if changed:
            raise ValueError(
                f"{folder} holds an unfinished run that differs in: {', '.join(changed)}. Repeat that run to "
                "resume it, delete that folder to start again, or choose a new output folder."
            )
    with atomic_path(folder / _SETTINGS) as partial:
        partial.write_text(json.dumps(settings, indent=1), encoding="utf-8")
