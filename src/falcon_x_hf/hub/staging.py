"""Saves that replace a checkpoint whole, or leave it as it was."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..common.termination import unwinding_on_termination
from .endpoint_files import spared_in

_WEIGHTS = re.compile(r"model(-\d{5}-of-\d{5})?\.safetensors(\.index\.json)?")


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` if the block succeeds. A move needs no room."""
    folder.mkdir(parents=True, exist_ok=True)
    with unwinding_on_termination(), tempfile.TemporaryDirectory(".partial", ".", folder) as name:
        stage = Path(name)
        yield stage
        for spared in spared_in(folder):
            (stage / spared).unlink(missing_ok=True)
        moves = {path: folder / path.relative_to(stage) for path in stage.rglob("*") if path.is_file()}
        for path, final in moves.items():
            final.parent.mkdir(exist_ok=True)
            if final.is_file():
                shutil.copymode(final, path)
        # safetensors makes its files private, which would lock other users out of a shared model.
        for config in stage.rglob("*config.json"):
            for weights in config.parent.glob("*.safetensors"):
                shutil.copymode(config, weights)
        for path, final in moves.items():
            path.replace(final)
    # An earlier single file would be loaded in place of new shards.
    new_weights = {path for path in moves.values() if _WEIGHTS.fullmatch(path.name)}
    if new_weights:
        for path in set(folder.iterdir()) - new_weights:
            if _WEIGHTS.fullmatch(path.name):
                path.unlink()
