"""Ending at a signal in such a way that no half-written file is left."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Terminated(BaseException):
    """The process was asked to end."""

    def __init__(self, number: int) -> None:
        # What a shell reports for a command that this signal ended.
        self.status = 128 + number


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """Raise `Terminated` at SIGTERM or SIGHUP, so that drafts and unpacked files are removed.

    Python then waits for compiled code to return, so this is only for where a file would be left.
    """
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # Only the main thread may set handlers, and nohup's choice to ignore a signal must stand.
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in numbers if is_main and signal.getsignal(n) == signal.SIG_DFL]

    def handle_by(handler: Any) -> None:
        for number in numbers:
            signal.signal(number, handler)

    def unwind(number: int, _: object) -> None:
        # A second signal would interrupt the removal.
        handle_by(signal.SIG_IGN)
        raise Terminated(number)

    handle_by(unwind)
    try:
        yield
    finally:
        handle_by(signal.SIG_DFL)
