"""The threads and the memory that this process may use, also in a container."""

import math
import mmap
import os
import re
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, reduce
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from ics._rows.progress import Meter, counting

if sys.platform != "win32":
    import resource

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# How users and joblib limit a BLAS that threadpoolctl cannot ask, such as Apple's Accelerate.
_THREAD_VARIABLES = ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")
# A thread reserves up to half of this for its stack, its heap and BLAS's buffer.
_ADDRESSES_PER_THREAD = 2**28
# At its limit a process still has room for small jobs, in memory that it has freed and kept.
_LEAST_MEMORY = 2**24

_borrowed = threading.Lock()
# While this context holds BLAS: how many threads it has not put to work.
_spare: ContextVar[int] = ContextVar("spare", default=0)

# glibc returns freed memory to the system beyond twice the largest array freed so far. Until one of
# this size has been, each block's temporaries come as fresh pages, which can double a pass's time.
np.empty(2**23, dtype=np.uint8)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _requested_threads() -> list[int]:
    # OpenMP takes a list, with a count for each level of nesting.
    words = (os.environ.get(name, "").split(",")[0].strip() for name in _THREAD_VARIABLES)
    return [int(word) for word in words if word.isdecimal() and int(word)][:1]


def _usable_cores() -> int:
    """Return how many threads CPU affinity, a container's quota and `ulimit` leave room for."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    room = _room_under_ulimit() / _ADDRESSES_PER_THREAD
    return max(1, math.ceil(min(cores, container_limits().cores, room)))


@contextmanager
def hold_blas() -> Iterator[None]:
    """Hold BLAS to one thread, and keep those that it had for passes: this honours a user's limit.

    Its count is process-wide, and must be restored by the thread that lowered it. So one caller
    borrows at a time, and the others, who find the cores busy, get 1.
    """
    with ExitStack() as stack:
        threads = _spare.get()
        if not threads and _borrowed.acquire(blocking=False):
            stack.callback(_borrowed.release)
            counts = [library["num_threads"] for library in _blas().info()]
            threads = min([_usable_cores(), *(counts or _requested_threads())])
            stack.enter_context(_blas().limit(limits=1))
        stack.callback(_spare.reset, _spare.set(threads or 1))
        yield


@contextmanager
def borrow_blas_threads() -> Iterator[int]:
    """Yield how many threads a pass may use. Passes within it get 1."""
    with hold_blas():
        threads, token = _spare.get(), _spare.set(1)
        try:
            yield threads
        finally:
            _spare.reset(token)


def threaded_fold(
    work: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    combine: Callable[[Outcome, Outcome], Outcome],
    threaded: bool = True,
) -> Outcome:
    """Run `work` on each task over threads, and fold the outcomes in the tasks' order.

    The fixed order makes the answer independent of the number of threads. A single task, or a
    call made while another is under way, runs in the calling thread.
    """
    if len(tasks) == 1 or not threaded:
        return reduce(combine, map(work, tasks))
    with counting(len(tasks)) as meter, borrow_blas_threads() as threads:
        if threads == 1:
            return reduce(combine, _counted(map(work, tasks), meter))
        with ThreadPoolExecutor(threads - 1) as pool:
            return reduce(combine, _counted(_in_order(pool, work, tasks, 2 * threads), meter))


def _counted(outcomes: Iterable[Outcome], meter: Meter) -> Iterator[Outcome]:
    for outcome in outcomes:
        meter.advance()
        yield outcome


def _in_order(
    pool: ThreadPoolExecutor, work: Callable[[Task], Outcome], tasks: Sequence[Task], ahead: int
) -> Iterator[Outcome]:
    # A short queue bounds both the memory held and the wait after an error.
    pending: deque[tuple[Task, Future[Outcome]]] = deque()
    left = deque(tasks)
    while left:
        try:
            # The context carries the caller's np.errstate.
            pending.append((left[0], pool.submit(copy_context().run, work, left[0])))
        except RuntimeError:
            # The system allows no more threads, as under `ulimit -u`. This one does the rest.
            pool.shutdown()
            break
        left.popleft()
        if len(pending) > ahead:
            yield _first_outcome(work, pending)
    while pending:
        yield _first_outcome(work, pending)
    yield from map(work, left)


def _first_outcome(
    work: Callable[[Task], Outcome], pending: deque[tuple[Task, Future[Outcome]]]
) -> Outcome:
    """Take the first outcome off the queue. Until it is ready, do tasks that no thread has begun.

    A caller that slept instead would be woken for each outcome, on a core that is busy.
    """
    for place in range(len(pending)):
        if pending[0][1].done():
            break
        task, future = pending[place]
        if future.cancel():
            pending[place] = task, (future := Future())
            try:
                future.set_result(work(task))
            except Exception as error:
                # It is raised in its turn, so that the threads do not choose among errors.
                future.set_exception(error)
    return pending.popleft()[1].result()


def usable_memory() -> int:
    """Return how many bytes a job may take.

    That is the machine's memory, or else what is left under a container's limit or `ulimit`. It
    changes as the process runs, so it may refuse a job but must never shape a result.
    """
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        installed = 64 * 2**30
    contained = container_limits().memory
    if contained < installed:
        contained -= _memory_in_use().resident
    return int(max(_LEAST_MEMORY, min(installed, contained, _room_under_ulimit())))


def _room_under_ulimit() -> float:
    """Return the bytes that `ulimit -v` and `ulimit -d` still allow."""
    if sys.platform == "win32":
        return math.inf
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    if set(limits) == {resource.RLIM_INFINITY}:
        return math.inf
    held = _memory_in_use()
    pairs = zip(limits, (held.addresses, held.data), strict=True)
    return min(limit - used for limit, used in pairs if limit != resource.RLIM_INFINITY)


class _MemoryInUse(NamedTuple):
    """The bytes that this process has already, as each kind of limit counts them."""

    addresses: int = 0
    data: int = 0
    # Without the pages of files, which the system takes back when it needs them.
    resident: int = 0


def _memory_in_use() -> _MemoryInUse:
    try:
        with open("/proc/self/statm", "rb", buffering=0) as file:
            sizes = [int(pages) * mmap.PAGESIZE for pages in file.read(256).split()]
    except OSError:
        return _MemoryInUse()
    return _MemoryInUse(sizes[0], sizes[5], sizes[1] - sizes[2])


class Limits(NamedTuple):
    """Bytes of memory, and cores' worth of processor time. No limit is infinity."""

    memory: float
    cores: float


@cache
def container_limits(root: str = "/") -> Limits:
    """Return the tightest limits on this process, of control groups of version 1 or 2."""
    memory = [
        _numbers(folder / name)
        for folder in _folders(Path(root), "memory")
        for name in ("memory.max", "memory.limit_in_bytes")
    ]
    # Each is a quota of time, and the period in which it may be spent.
    shares = [
        _numbers(folder / "cpu.max")
        or _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for folder in _folders(Path(root), "cpu")
    ]
    return Limits(
        # Version 1 writes "no limit" as a number just below 2⁶³.
        min((found[0] for found in memory if found and found[0] < 2**62), default=math.inf),
        min((share[0] / share[1] for share in shares if len(share) == 2), default=math.inf),
    )


def _folders(root: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of those above it, whose limits bind it too."""
    groups: dict[str, PurePosixPath] = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        if found := re.fullmatch(r"\d+:([^:]*):(.*)", line):
            # Version 2 has one tree for all controllers, and names none.
            groups |= dict.fromkeys(found[1].split(","), PurePosixPath(found[2]))
    for line in _text(root / "proc/self/mountinfo").splitlines():
        found = re.fullmatch(r"(?:\S+ ){3}(\S+) /(\S*) .* - (cgroup2?) \S* (\S+)", line)
        if not found or (found[3] == "cgroup" and controller not in found[4].split(",")):
            continue
        top, mount = _unescaped(found[1]), root / _unescaped(found[2])
        own = groups.get(controller if found[3] == "cgroup" else "")
        # A container may see only its own part of the tree, under another name.
        visible = own is not None and own.is_relative_to(top) and ".." not in own.parts
        below = own.relative_to(top) if own and visible else PurePosixPath()
        yield from (mount / group for group in (below, *below.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), path)


def _numbers(file: Path) -> list[int]:
    """Return the positive numbers in a file, or none if it says "max" or -1, or is absent."""
    words = _text(file).split()
    return list(map(int, words)) if all(word.isdecimal() and int(word) for word in words) else []


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
