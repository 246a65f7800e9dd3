"""What the machine offers: threads and memory."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache, reduce
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_worker = threading.local()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _BlasLoan:
    """Borrows BLAS's threads for our own workers.

    BLAS's count is process-wide, so the first borrower lowers it and the last restores it.
    Taking the number of workers from it honours any limit that the user has set.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._borrowers = 0
        self._threads = 1
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[int]:
        with self._lock:
            if self._borrowers == 0:
                counts = [library["num_threads"] for library in _blas().info()]
                self._threads = min(counts, default=os.cpu_count() or 1)
                self._limit = _blas().limit(limits=1)
            self._borrowers += 1
        try:
            yield self._threads
        finally:
            with self._lock:
                self._borrowers -= 1
                if self._borrowers == 0:
                    self._limit.restore_original_limits()


_borrow_blas_threads = _BlasLoan()


def _mark_worker() -> None:
    _worker.active = True


def threaded_fold(
    work: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    combine: Callable[[Outcome, Outcome], Outcome],
) -> Outcome:
    """Run `work` on each task over threads, and fold the outcomes in the tasks' order.

    The fixed order makes the answer independent of the number of threads. A single task, or a
    call from inside a worker, runs in the calling thread.
    """
    if len(tasks) == 1 or getattr(_worker, "active", False):
        return reduce(combine, map(work, tasks))
    with (
        _borrow_blas_threads() as threads,
        ThreadPoolExecutor(threads, initializer=_mark_worker) as pool,
    ):

        def outcomes() -> Iterator[Outcome]:
            # A short queue bounds both the memory held and the wait after an error.
            pending: deque[Future[Outcome]] = deque()
            for task in tasks:
                # The context carries the caller's np.errstate.
                pending.append(pool.submit(copy_context().run, work, task))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

        return reduce(combine, outcomes())


def physical_memory() -> int:
    """Return the machine's memory in bytes, or 64 GiB where the system does not tell."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return 64 * 2**30
