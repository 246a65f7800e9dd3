"""Writing a file whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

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
