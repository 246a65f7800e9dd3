"""The one progress bar, which follows whatever pass is under way."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ics._errors import DataError

Progress = bool | str

_DELAY_SECONDS = 1.0


class Meter:
    """A bar that starts again with each pass, and appears only once `delay` has gone by."""

    def __init__(self, title: str, delay: float) -> None:
        self._title, self._due = title, time.monotonic() + delay
        self._bar: Any = None
        self._passes = self._done = self._total = 0

    def begin(self, total: int) -> None:
        """Start a pass of `total` steps."""
        self._passes, self._done, self._total = self._passes + 1, 0, total

    def advance(self) -> None:
        """Count one step."""
        self._done += 1
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + 0.1
        title = self._title if self._passes == 1 else f"{self._title}, pass {self._passes}"
        if self._bar is None:
            # The text bar works in notebooks too, where the widget would need another package.
            from tqdm import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
            self._bar = tqdm(desc=title, total=self._total, leave=False, bar_format=layout)
        self._bar.total, self._bar.n = self._total, self._done
        self._bar.set_description_str(title)

    def close(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.close()


_UNSEEN = Meter("", float("inf"))
_current: ContextVar[Meter | None] = ContextVar("meter", default=None)


def check_progress(progress: Progress) -> None:
    """Refuse a value of `progress` that means nothing."""
    if not (isinstance(progress, bool) or (isinstance(progress, str) and progress == "auto")):
        raise DataError(f'progress must be "auto", True or False, not {progress!r}.')


@contextmanager
def _using(meter: Meter) -> Iterator[None]:
    token = _current.set(meter)
    try:
        yield
    finally:
        _current.reset(token)
        meter.close()


@contextmanager
def watching(title: str, progress: Progress) -> Iterator[None]:
    """Show the passes made meanwhile, unless they are part of something already shown."""
    check_progress(progress)
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if _current.get() is not None or not (watched if progress == "auto" else progress):
        yield
        return
    with _using(Meter(title, _DELAY_SECONDS if progress == "auto" else 0)):
        yield


@contextmanager
def counting(total: int) -> Iterator[Meter]:
    """Yield the meter of a pass of `total` steps. Passes within its steps are not shown."""
    meter = _current.get() or _UNSEEN
    meter.begin(total)
    with _using(_UNSEEN):
        yield meter
