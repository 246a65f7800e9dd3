"""The choice between a test's limit law and a simulation, and the size of that simulation."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

from ics._errors import require_choice
from ics._inference.null.table_sums import normal_tables
from ics._numerics.linalg import Array
from ics._numerics.progress import Progress, check_progress
from ics._numerics.simulation import Seed, as_seed, check_count, simulate

METHODS = ("auto", "asymptotic", "monte_carlo")

# With each of these, the levels 1% and 5% are met exactly.
_COUNTS = (9999, 4999, 1999, 999, 499, 199)
# Costs are reckoned from the table's size, in nominal nanoseconds, and never from a clock:
# the answer must not depend on the machine.
_BUDGET = 2e10


def table_cost(n: int, p: int) -> float:
    """Return the nominal cost of drawing and whitening one table."""
    return n * p * (15 + p / 8)


def scatter_cost(n: int, p: int) -> float:
    """Return the nominal cost of one table with scatters of which nothing is known."""
    return 8e6 + 20 * table_cost(n, p)


@dataclass(frozen=True)
class Calibration:
    """The caller's options for turning a statistic into a p-value."""

    method: str
    n_simulations: int | None
    seed: int
    progress: Progress
    # The fewest tables to simulate unasked.
    least: int = 0

    @classmethod
    def of(
        cls, method: str, n_simulations: int | None, rng: Seed, progress: Progress
    ) -> "Calibration":
        """Check the options."""
        require_choice("method", method, METHODS)
        check_progress(progress)
        count = None if n_simulations is None else check_count("n_simulations", n_simulations)
        return cls(method, count, as_seed(rng), progress)

    def uses_limit(self, holds_level: bool) -> bool:
        """Whether the p-value comes from the limit law."""
        return self.method == "asymptotic" or (self.method == "auto" and holds_level)

    def count(self, cost: float) -> int:
        """Return the number of tables to simulate, at this cost for each."""
        affordable = (count for count in _COUNTS if count * cost <= _BUDGET)
        return self.n_simulations or max(next(affordable, _COUNTS[-1]), self.least)

    def run(
        self, key: Hashable, statistic: Callable[[Array], Array], n: int, p: int, cost: float
    ) -> Array:
        """Return `statistic` for simulated normal tables, whitened with divisor n."""
        return simulate(
            lambda generator, size: statistic(normal_tables(generator, size, n, p)),
            self.count(cost),
            cells=n * p,
            rng=self.seed,
            progress=self.progress,
            key=(key, n, p),
        )
