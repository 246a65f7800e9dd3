"""A file that HDF5 can write to, whatever happens.

After one failed write the library cannot close its objects, and the process ends in a segmentation
fault. So the library is told that all went well, and the failure is raised once it has returned.
"""

import io
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# The library reads back its own records, which are smaller than this, and never a large array.
_MOST_KEPT_BYTES = 2**18
_INTERRUPTIONS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM")


class ShieldedFile(io.FileIO):
    """A file whose writes never raise. Every call of the library belongs in `shield`."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self._failure: BaseException | None = None
        # What was not written, with its place.
        self._kept: list[tuple[int, bytes]] = []

    @contextmanager
    def shield(self) -> Iterator[None]:
        """Hold back failed writes and Ctrl-C until the end of the block, and raise the first."""
        # Python runs the handlers of signals in this class's methods, and in the main thread only.
        is_main = threading.current_thread() is threading.main_thread()
        numbers = [getattr(signal, x) for x in _INTERRUPTIONS if is_main and hasattr(signal, x)]
        handlers = {n: handler for n in numbers if callable(handler := signal.getsignal(n))}

        def hold_back(number: int, frame: Any) -> None:
            try:
                handlers[number](number, frame)
            except BaseException as interruption:
                self._failure = interruption

        try:
            for number in handlers:
                signal.signal(number, hold_back)
            yield
        finally:
            for number, handler in handlers.items():
                if signal.getsignal(number) is hold_back:
                    signal.signal(number, handler)
            if self._failure is not None:
                raise self._failure

    def write(self, data: Any, /) -> int:
        start, view = self.tell(), memoryview(data).cast("B")
        written = 0
        while self._failure is None and written < len(view):
            try:
                written += super().write(view[written:])
            except OSError as error:
                # A traceback would keep a view of the library's own memory.
                self._failure = error.with_traceback(None)
        if written < len(view) <= _MOST_KEPT_BYTES:
            self._kept.append((start, bytes(view)))
        self.seek(start + len(view))
        return len(view)

    def readinto(self, buffer: Any, /) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for at, data in self._kept:
            low, high = max(at, start), min(at + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - at : high - at]
        self.seek(start + len(view))
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return os.fstat(self.fileno()).st_size
