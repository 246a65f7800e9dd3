"""What a benchmark job is, and how it is measured."""

import gc
import tracemalloc
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.workloads import best_time, mixture

Work = Callable[[Any], Any]


@dataclass(frozen=True)
class Job:
    """Our call and its peers' on `mixture(n, p)`."""

    name: str
    n: int
    p: int
    ours: Work
    # A peer returns its own best time in seconds; `timed` makes one from a plain call.
    peers: Mapping[str, Callable[[np.ndarray], float]] = field(default_factory=dict)
    # Whether time should grow linearly with the rows.
    linear: bool = True
    # Reads a table of n x p to use in place of the mixture, or several of at most that size.
    load: Callable[[], Any] | None = None
    # Makes a table of any size.
    make: Callable[[int, int], Any] = lambda n, p: mixture(n, p)[0]
    # The most time that it should take, as a multiple of the first peer's.
    target: float | None = None


def timed(work: Work) -> Callable[[np.ndarray], float]:
    """Time `work` as the best of three, or once if it is slow."""

    def seconds(X: np.ndarray) -> float:
        first = best_time(lambda: work(X), 1)
        return first if first > 5 else min(first, best_time(lambda: work(X), 2))

    return seconds


def peak_bytes(work: Callable[[], object]) -> int:
    """Return the most memory that `work` held at once, its result included."""
    gc.collect()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def measure(job: Job, brief: bool = False) -> str:
    """Run one job, and return its row of the Markdown table.

    If `brief`, it times only our call and the first peer's.
    """
    try:
        X = job.load() if job.load else job.make(job.n, job.p)
    except FileNotFoundError:
        return f"| {job.name} | its table is absent {'| ' * 5}|"
    seconds = timed(job.ours)(X)
    peak = "n/a" if brief else f"{peak_bytes(lambda: job.ours(X)) / 1e6:.0f}"
    growth = "n/a"
    if job.linear and not brief:
        larger = job.n * job.p < 10**7
        other = timed(job.ours)(job.make(job.n * 10 if larger else job.n // 10, job.p))
        growth = f"{other / seconds if larger else seconds / other:.1f}"
    peers, times = [], []
    for name, peer in list(job.peers.items())[: 1 if brief else None]:
        try:
            times.append(theirs := peer(X))
            peers.append(f"{name} {theirs:.3g} s ({theirs / seconds:.2f}x)")
        except (ImportError, FileNotFoundError):
            peers.append(f"{name} not installed")
    target = "none"
    if job.target and times:
        share = seconds / times[0]
        verdict = "missed" if share > job.target else "met"
        target = f"{job.target:.2g} of the peer's time: {share:.2f}, {verdict}"
    cells = [
        job.name,
        f"{job.n:,} x {job.p}",
        f"{seconds:.3g}",
        target,
        peak,
        growth,
        "; ".join(peers) or "none",
    ]
    return f"| {' | '.join(cells)} |"
