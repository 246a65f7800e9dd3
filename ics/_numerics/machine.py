"""What the machine offers: threads and memory."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, reduce
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from ics._numerics.progress import Meter, counting

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_borrowed = threading.Lock()
# While this context holds BLAS: how many threads it has not put to work.
_spare: ContextVar[int] = ContextVar("spare", default=0)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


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
            threads = min(counts, default=os.cpu_count() or 1)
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
        with ThreadPoolExecutor(threads) as pool:
            return reduce(combine, _counted(_in_order(pool, work, tasks, 2 * threads), meter))


def _counted(outcomes: Iterable[Outcome], meter: Meter) -> Iterator[Outcome]:
    for outcome in outcomes:
        meter.advance()
        yield outcome


def _in_order(
    pool: ThreadPoolExecutor, work: Callable[[Task], Outcome], tasks: Sequence[Task], ahead: int
) -> Iterator[Outcome]:
    # A short queue bounds both the memory held and the wait after an error.
    pending: deque[Future[Outcome]] = deque()
    for task in tasks:
        # The context carries the caller's np.errstate.
        pending.append(pool.submit(copy_context().run, work, task))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def physical_memory() -> int:
    """Return the machine's memory in bytes, or 64 GiB where the system does not tell."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return 64 * 2**30
