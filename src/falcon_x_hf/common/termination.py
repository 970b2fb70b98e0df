"""Turns a request to terminate into an exception, so that unfinished files are removed on the way out."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


class Terminated(SystemExit):
    """A signal ends the process. Its `code` is the shell's for that signal."""


def _terminate(number: int, _: object) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one does not wait
    raise Terminated(128 + number)


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Raise `Terminated` in the block for a signal that would kill the process. Other handlers stay."""
    is_main = threading.current_thread() is threading.main_thread()  # no other thread may set a handler
    fatal = [number for number in _SIGNALS if is_main and signal.getsignal(number) is signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, _terminate)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
