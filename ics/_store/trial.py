"""Trying an HDF5 file in a child process, before this one opens it.

On a damaged file the HDF5 library may loop for ever, take gigabytes or crash, and nothing within
the process can stop it. The trial takes a fifth of a second. A small file that we wrote is sealed
with a checksum of all its bytes, and needs no trial as long as that holds.
"""

import os
import re
import subprocess
import sys
import zlib
from contextlib import suppress
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ics._store.filters import plugin_folders

_READER = Path(__file__).with_name("trial_reader.py")
# The checksum of a larger file would take as long as its trial.
_MOST_SEALED_BYTES = 2**27
# The checksum follows this mark, by which it is found without the library. No text can hold it.
_MARK = b"\xff\0ics-toolkit\0CRC-32\xff"
_CHECKSUM_BYTES = 4
# Such as python, python3.13t, pythonw.exe, python_d.exe, and Red Hat's platform-python.
_PYTHON = re.compile(r"(platform-)?python[\d.]*[dtw]*(_d)?(\.exe)?", re.IGNORECASE)


def reserve_seal(root: Any) -> None:
    """Make room for the checksum in a new file, in a group, where other readers pass it over."""
    group, blank = root.create_group("seal"), _MARK + bytes(_CHECKSUM_BYTES)
    group.dimensions["seal_byte"] = len(blank)
    group.create_variable("checksum", ("seal_byte",), data=np.frombuffer(blank, np.uint8))


def seal(file: Path) -> None:
    """Fill in the checksum, once the file is closed."""
    if found := _find_seal(file):
        with file.open("rb+") as stream:
            stream.seek(found.place)
            stream.write(found.due)


class _Seal(NamedTuple):
    place: int
    stored: bytes
    due: bytes


def _find_seal(file: Path) -> _Seal | None:
    if file.stat().st_size > _MOST_SEALED_BYTES:
        return None
    # On a file system that maps no files, all are tried.
    with (
        suppress(OSError),
        file.open("rb") as stream,
        mmap(stream.fileno(), 0, access=ACCESS_READ) as data,
    ):
        if (mark := data.rfind(_MARK)) < 0:
            return None
        start, end = mark + len(_MARK), mark + len(_MARK) + _CHECKSUM_BYTES
        with memoryview(data) as view:
            checksum = zlib.crc32(view[end:], zlib.crc32(view[:start]))
        return _Seal(start, data[start:end], checksum.to_bytes(_CHECKSUM_BYTES))
    return None


def _interpreter() -> str | None:
    """Return a program that is this Python and nothing else, if there is one.

    Where Python is embedded or frozen, `sys.executable` is the host application. Only its name can
    tell, since to ask it would start it. The installation that it embeds may have an interpreter.
    """
    given = "" if getattr(sys, "frozen", False) else sys.executable or ""
    version = f"{sys.version_info.major}.{sys.version_info.minor}{getattr(sys, 'abiflags', '')}"
    name = "python.exe" if sys.platform == "win32" else f"bin/python{version}"
    # A relative prefix would run a program from the working folder.
    homes = filter(os.path.isabs, (sys.exec_prefix, sys.base_exec_prefix))
    for program in given, *(os.path.join(home, name) for home in homes):
        if _PYTHON.fullmatch(os.path.basename(program)) and os.path.isfile(program):
            return program
    return None


def require_sound(file: Path) -> None:
    """Raise ValueError for a file that the HDF5 library fails on, or does not come back from."""
    if (python := _interpreter()) is None:
        return
    if (found := _find_seal(file)) and found.stored == found.due:
        return
    settings = {
        "PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path))),
        "PYTHONIOENCODING": "utf-8:replace",
        # The caller may have the file open.
        "HDF5_USE_FILE_LOCKING": "FALSE",
        # Each thread of BLAS would count against the limit on memory.
        "OPENBLAS_NUM_THREADS": "1",
        "MKL_NUM_THREADS": "1",
    }
    try:
        done = subprocess.run(
            [python, "-P", _READER, file.resolve(), *plugin_folders()],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | settings,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        # Where no process can be started, sound files must still open.
        return
    _, started, reason = done.stdout.decode(errors="replace").partition("started")
    if started and done.returncode:
        raise ValueError(reason.strip() or "the HDF5 library hangs or crashes on it")
