"""The one guard against HDF5: a file is tried in a child process before this one opens it.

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
from importlib.util import find_spec
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

_READER = Path(__file__).with_name("hdf5_trial.py")
# The checksum of a larger file would take as long as its trial.
_MOST_SEALED_BYTES = 2**27
# The checksum follows this mark, by which it is found without the library. No text can hold it.
_MARK = b"\xff\0ics-toolkit\0CRC-32\xff"
_CHECKSUM_BYTES = 4
# Such as python, python3.13t, pythonw.exe, python_d.exe, and Red Hat's platform-python.
_PYTHON = re.compile(r"(platform-)?python[\d.]*[dtw]*(_d)?(\.exe)?", re.IGNORECASE)

# By the numbers under which they are registered with the HDF Group.
_NAMES = {
    4: "szip",
    305: "LZO",
    307: "bzip2",
    32001: "Blosc",
    32003: "Snappy",
    32004: "LZ4",
    32008: "bitshuffle",
    32013: "ZFP",
    32015: "Zstandard (zstd)",
    32017: "SZ",
    32024: "SZ3",
    32026: "Blosc2",
}
IN_NETCDF4 = {_NAMES[number] for number in (4, 307, 32001, 32015)}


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


def opened(file: Path) -> Any:
    """Open a file to read it, or raise ValueError if it is damaged."""
    require_sound(file)
    return h5py.File(file, "r")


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


def plugin_folders() -> list[str]:
    """Return the folders in which HDF5 looks for filters."""
    return [os.fsdecode(h5py.h5pl.get(i)) for i in range(h5py.h5pl.size())]


def add_netcdf4_filters() -> None:
    """Let h5py use the filters that come with netCDF4, for the rest of this process."""
    if (package := find_spec("netCDF4")) and package.origin:
        folder = Path(package.origin).with_name("plugins")
        if folder.is_dir() and str(folder) not in plugin_folders():
            # Some versions of HDF5 give up at a folder that does not exist, as the default may not.
            h5py.h5pl.prepend(os.fsencode(folder))


def filters_of(variable: Any) -> list[int]:
    """Return the numbers of a variable's filters, in the order in which they were applied."""
    plan = variable.id.get_create_plist()
    return [plan.get_filter(i)[0] for i in range(plan.get_nfilters())]


def lacking_filter(variable: Any) -> str | None:
    """Name a filter that the variable needs and that is not installed, if there is one."""
    for number in filters_of(variable):
        if not h5py.h5z.filter_avail(number):
            return _NAMES.get(number, f"HDF5's filter {number}")
    return None
