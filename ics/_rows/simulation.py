"""The one simulation loop: batched, threaded, seeded and cached."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise

import numpy as np

from ics._errors import DataError, check_integer
from ics._linalg.dense import Array
from ics._rows.machine import threaded_fold
from ics._rows.progress import Progress, check_progress, watching

Seed = int | np.random.Generator | None
Draw = Callable[[np.random.Generator, int], Array]

MOST_SIMULATIONS = 10_000_000

# A batch of a megabyte stays in cache, and short batches keep every thread busy.
_BATCH_CELLS = 2**17
_LEAST_BATCHES = 16
# But on a single table NumPy's linear algebra keeps other threads waiting, so a few go together.
_FEW, _MOST_FEW_CELLS = 4, 2**19
_CACHE_BYTES = 64 * 2**20
_CACHE_ENTRIES = 256
# Keeps our streams apart from those that a caller spawns from the same seed to make data.
_STREAM = 0x1C5


class _Cache:
    """The most recently used outcomes, bounded in number and in bytes."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entries: OrderedDict[Hashable, Array] = OrderedDict()

    def get(self, key: Hashable) -> Array | None:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
            return self._entries.get(key)

    def put(self, key: Hashable, outcomes: Array) -> None:
        if outcomes.nbytes > _CACHE_BYTES:
            return
        with self._lock:
            self._entries[key] = outcomes
            held = sum(entry.nbytes for entry in self._entries.values())
            while held > _CACHE_BYTES or len(self._entries) > _CACHE_ENTRIES:
                held -= self._entries.popitem(last=False)[1].nbytes

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()


_cache = _Cache()


def clear_cache() -> None:
    """Forget every cached simulation."""
    _cache.clear()


def check_count(name: str, count: object) -> int:
    """Return a number of simulations, or refuse it."""
    return check_integer(name, count, 1, MOST_SIMULATIONS)


def as_seed(rng: Seed) -> int:
    """Return the integer seed that `rng` stands for. A generator is advanced; None is fresh."""
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**63))
    if isinstance(rng, bool) or not isinstance(rng, int | np.integer) or rng < 0:
        raise DataError(f"rng must be a non-negative integer or a NumPy Generator, not {rng!r}.")
    return int(rng)


def simulate(
    draw: Draw,
    count: int,
    *,
    cells: int,
    rng: Seed = 0,
    progress: Progress = "auto",
    key: Hashable | None = None,
    stops: Sequence[int] = (),
    enough: Callable[[Array], bool] = lambda _: False,
) -> Array:
    """Return `count` outcomes, or fewer if those are `enough`, as the rows of a read-only array.

    Each batch has a random stream of its own, and the batches depend only on the counts and
    `cells`, so the number of threads does not change the answer.

    Parameters
    ----------
    draw : callable
        ``draw(generator, size)`` returns `size` outcomes. It is called from several threads.
    count : int
        The most outcomes.
    cells : int
        About how many numbers one outcome needs in memory, which sets the size of a batch.
    rng : int, Generator or None
        The seed.
    progress : "auto" or bool
        "auto" shows a bar after a second, on a terminal or in a notebook.
    key : hashable, optional
        Everything that `draw` depends on. With it, the outcomes are cached.
    stops : sequence of int
        Increasing counts at which to ask `enough`.
    enough : callable
        Whether the outcomes so far settle the matter.
    """
    count, seed = check_count("n_simulations", count), as_seed(rng)
    check_progress(progress)
    stages: list[Array] = []
    with watching("Simulating", progress):
        for start, stop in pairwise([0, *(each for each in stops if each < count), count]):
            entry = key, start, stop, cells, seed
            if key is None or (stage := _cache.get(entry)) is None:
                stage = _stage(draw, range(start, stop), cells, seed)
                if key is not None:
                    _cache.put(entry, stage)
            stages.append(stage)
            outcomes = np.concatenate(stages) if start else stage
            outcomes.flags.writeable = False
            if stop == count or enough(outcomes):
                break
    return outcomes


def _stage(draw: Draw, numbers: range, cells: int, seed: int) -> Array:
    cells = max(cells, 1)
    size = max(_BATCH_CELLS // cells, min(_FEW, _MOST_FEW_CELLS // cells))
    size = max(1, min(size, len(numbers) // _LEAST_BATCHES))

    def run(start: int) -> list[Array]:
        stream = np.random.SeedSequence(seed, spawn_key=(_STREAM, start))
        return [draw(np.random.Generator(np.random.SFC64(stream)), min(size, numbers.stop - start))]

    return np.concatenate(threaded_fold(run, numbers[::size], list.__iadd__))
