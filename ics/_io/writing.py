"""Writing a file whole or not at all, also if a signal ends the program."""

import errno
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


def require_replaceable(path: str | os.PathLike[str]) -> None:
    """Raise OSError if something is at `path` that is no file, or that `open` would not write."""
    target = Path(path).expanduser()
    if not target.exists():
        return
    if not target.is_file():
        raise OSError(errno.EINVAL, "Not a regular file, so it is not replaced", os.fspath(path))
    # Renaming asks only for rights to the folder. Opening asks for those to the file, and unlike
    # `os.access` it heeds the effective user and Windows' access lists. It changes nothing.
    try:
        os.close(os.open(target, os.O_WRONLY))
    except PermissionError as error:
        reason = "The file is read-only or in use. Make it writable, or choose another name"
        raise PermissionError(error.errno, reason, os.fspath(path)) from None


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a new file with the same suffix, which takes the place of `path` if all goes well."""
    require_replaceable(path)
    # Following a link replaces the file that it points to, and not the link.
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".ics-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        # What replaces a file may be private, so it gets that file's mode only at the end.
        draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            # The mode's rights for a group are meant for the file's own group.
            with suppress(OSError, AttributeError):
                os.chown(draft, -1, target.stat().st_gid)
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        # The user knows nothing of the draft, and a failed write names no file at all.
        unnamed = error.filename is None and error.errno in _NO_ROOM
        if error.errno and (unnamed or str(error.filename) == str(draft)):
            raise OSError(error.errno, os.strerror(error.errno), os.fspath(path)) from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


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
