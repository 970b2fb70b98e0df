"""Outputs that appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..common.termination import unwinding_on_termination


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary sibling of `path`, which takes its place if the block succeeds.

    The caller makes a file or a folder there. It has the suffix of `path`, for writers that go by it.
    A file replaces a file; a folder replaces only an empty folder, so no one's work is ever deleted.
    """
    final = Path(path).resolve()  # write through a symbolic link, not over it
    if not final.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {final.parent} does not exist.")
    if final.exists() and not (final.is_file() or final.is_dir()):
        raise ValueError(f"Cannot write {path}: it is a device or a pipe. Give the name of a file.")
    temporary = final.with_name(f".{uuid.uuid4().hex[:12]}.partial{Path(path).suffix}")
    with unwinding_on_termination():
        try:
            yield temporary
            if final.is_file():
                shutil.copymode(final, temporary)
            elif final.is_dir() and temporary.is_dir():
                final.rmdir()  # Windows moves nothing over a folder, even an empty one
            os.replace(temporary, final)
        finally:
            if temporary.is_dir():
                shutil.rmtree(temporary)
            else:
                temporary.unlink(missing_ok=True)
