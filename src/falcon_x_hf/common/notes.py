"""What was chosen on the user's behalf: lines of a command's summary, and a result's `attrs["notes"]`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENERS: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


def note(topic: str, text: str) -> None:
    """Record a choice, such as `note("encoding", "cp1252")`."""
    line = f"{topic}: {text}"
    for lines in _LISTENERS.get():
        if line not in lines:
            lines.append(line)


@contextmanager
def collecting_notes() -> Iterator[list[str]]:
    """Yield a list that gathers the notes that this thread makes inside the block."""
    lines: list[str] = []
    token = _LISTENERS.set((*_LISTENERS.get(), lines))
    try:
        yield lines
    finally:
        _LISTENERS.reset(token)


@contextmanager
def without_notes() -> Iterator[None]:
    """Keep the notes of the block from the listeners outside it."""
    token = _LISTENERS.set(())
    try:
        yield
    finally:
        _LISTENERS.reset(token)
