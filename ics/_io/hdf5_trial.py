"""The program that reads an HDF5 file on trial, within limits on time and memory.

It is run by its path and imports nothing of this package, so that it starts quickly. Its arguments
are the file and the folders of HDF5's plugins. It prints one line once it has started, and then why
it failed, if it lives to do so.
"""

import faulthandler
import math
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import h5py

# Each step reads one attribute, one chunk, or this many texts, and takes a fraction of a second.
_STEP_TEXTS = 2**10
_STEP_SECONDS = 3
# A larger chunk would not keep within the limits, even if it is sound.
_MOST_CHUNK_BYTES = 2**23
_MEMORY_BYTES = 2**30
# Numbers are unpacked twice, here and in earnest, so only this many are tried. Texts all are: they
# lie in heaps without checksums, where damage does the most harm.
_MOST_NUMBER_BYTES = 2**25
# A smaller chunk costs as much to fetch, and a file may have one for each row.
_LEAST_CHUNK_BYTES = 2**14


def _begin_step() -> None:
    """End this process unless the next step begins in time. Both timers work inside C's loops."""
    if sys.platform == "win32":
        faulthandler.dump_traceback_later(5 * _STEP_SECONDS, exit=True)
    else:
        # This counts the processor's time, so a busy machine or a slow disk condemns no file.
        signal.setitimer(signal.ITIMER_PROF, _STEP_SECONDS)


def _set_limits(file_bytes: int) -> None:
    if sys.platform != "win32":
        import resource

        # A profiler in the parent may have left this signal ignored or blocked.
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGPROF])
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        # There may be a lower limit already, and macOS takes none.
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES + 4 * file_bytes,) * 2)


def _read_attributes(item: Any) -> None:
    for name in item.attrs:
        _begin_step()
        # h5py has no type for some sound attributes.
        with suppress(TypeError):
            item.attrs[name]


def _written_parts(variable: Any) -> Iterator[tuple[slice, ...]]:
    """Yield the parts that the file holds, since it may declare any number of others."""
    if variable.chunks:
        corners = []

        def note(chunk: Any) -> None:
            _begin_step()
            corners.append(chunk.chunk_offset)

        variable.id.chunk_iter(note)
        for corner in corners:
            yield tuple(slice(at, at + n) for at, n in zip(corner, variable.chunks, strict=True))
    elif variable.dtype.hasobject and variable.id.get_storage_size():
        if not variable.shape:
            yield ()
            return
        rows = max(_STEP_TEXTS // math.prod(variable.shape[1:]), 1)
        for start in range(0, len(variable), rows):
            yield (slice(start, start + rows),)


def _read_values(variable: Any, allowed: int) -> int:
    """Read all texts, or numbers up to the `allowed` bytes. Return what is left of those."""
    plan = variable.id.get_create_plist()
    filters = [plan.get_filter(i)[0] for i in range(plan.get_nfilters())]
    size = variable.dtype.itemsize * math.prod(variable.chunks or ())
    if size > _MOST_CHUNK_BYTES or not all(map(h5py.h5z.filter_avail, filters)):
        return allowed
    for part in _written_parts(variable):
        if not variable.dtype.hasobject:
            allowed -= max(size, _LEAST_CHUNK_BYTES)
            if allowed < 0:
                break
        _begin_step()
        variable[part]
    return allowed


def _read(path: str) -> None:
    _begin_step()
    allowed = _MOST_NUMBER_BYTES
    with h5py.File(path, "r") as root:
        _read_attributes(root)
        for name in root:
            _begin_step()
            # A link that leads nowhere gives None.
            if (item := root.get(name)) is not None:
                _read_attributes(item)
            if isinstance(item, h5py.Dataset):
                with suppress(TypeError):
                    allowed = _read_values(item, allowed)


if __name__ == "__main__":
    for folder in reversed(sys.argv[2:]):
        h5py.h5pl.prepend(os.fsencode(folder))
    # A path such as /dev/fd/3 means something else in this process.
    if not h5py.is_hdf5(sys.argv[1]):
        sys.exit()
    _set_limits(os.path.getsize(sys.argv[1]))
    print("started", flush=True)
    try:
        _read(sys.argv[1])
    except Exception as error:
        print(str(error) or type(error).__name__, flush=True)
        sys.exit(1)
