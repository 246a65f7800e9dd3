"""The choice between a limiting distribution and a simulation, and that simulation's size."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from ics._data.rank import WhiteSample
from ics._errors import DataError, require_choice
from ics._linalg.dense import Array
from ics._missing.stage import Draws
from ics._null.hypothesis import simulated_pvalue
from ics._null.tables import NullTables
from ics._rows.progress import Progress, check_progress
from ics._rows.simulation import Seed, as_seed, check_count, simulate

METHODS = ("auto", "asymptotic", "monte_carlo")

# With each of these, the levels 1% and 5% are met exactly.
COUNTS = (199, 499, 999, 1999, 4999, 9999)
_EARLY_COUNTS = (39, 99)
# Costs are reckoned from the table's size, in nominal nanoseconds, and never from a clock:
# the answer must not depend on the machine. So much is spent whatever the answer,
FREE = 1.5e8
# so much to learn how small a small p-value is,
_FOR_DEPTH = 1e9
# and so much to settle one that is close to the level.
_FOR_DOUBT = 1e10
# A p-value is plain this many standard errors from the level,
_CLEAR = 2.5
# and precise enough once so many tables were as extreme (Besag and Clifford 1991).
_EXTREME = 20


def table_cost(n: int, p: int) -> float:
    """Return the nominal cost of drawing and whitening one table, and of its fourth moments."""
    return n * p * (11 + p / 10) + 30 * n


def scatter_cost(n: int, p: int) -> float:
    """Return the nominal cost of one table with scatters of which nothing is known."""
    return 3e6 + 20 * table_cost(n, p)


def affordable(cost: float, budget: float, counts: Sequence[int] = COUNTS) -> int:
    """Return the largest of the `counts` that the budget allows, or else the least."""
    return max((count for count in counts if count * cost <= budget), default=counts[0])


@dataclass(frozen=True)
class Calibration:
    """The caller's options for turning a statistic into a p-value."""

    method: str
    n_simulations: int | None
    seed: int
    progress: Progress
    # The levels against which the p-value is likely to be held.
    levels: tuple[float, ...] = (0.01, 0.05)
    # The fewest tables with which it can reach the lowest of them.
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

    @property
    def draws(self) -> Draws:
        """How to impute. Under any other distribution, a normal table would be rejected."""
        return Draws("normal", self.seed)

    def uses_limit(self, white: WhiteSample, long_enough: bool) -> bool:
        """Whether the p-value comes from the limiting distribution."""
        holds_level = long_enough and white.independent
        return self.method == "asymptotic" or (self.method == "auto" and holds_level)

    def simulating(self, test: str) -> "Calibration":
        """Return these options for a test that has no limiting distribution, or refuse them."""
        if self.method == "asymptotic":
            raise DataError(f"The {test.lower()} has no asymptotic form. Leave out method=.")
        return self

    def plan(
        self, cost: float, pvalue: Callable[[Array], float] | None = None, early: bool = False
    ) -> dict[str, Any]:
        """Return the options of `simulate`, at this cost for each table.

        Unless the caller gave a number, it stops once the `pvalue` of the outcomes is settled.
        With `early`, costly tables may settle it before the usual least count.
        """
        options = {"rng": self.seed, "progress": self.progress}
        if self.n_simulations:
            return options | {"count": self.n_simulations}
        counts = (*_EARLY_COUNTS, *COUNTS) if early else COUNTS
        # Fewer than 99 could not reject at 1%.
        deep = max(affordable(cost, _FOR_DEPTH, [x for x in counts if x >= 99]), self.least)
        if pvalue is None:
            return options | {"count": affordable(cost, _FOR_DOUBT)}

        def enough(outcomes: Array) -> bool:
            count, found = len(outcomes), pvalue(outcomes)
            if found * (count + 1) < _EXTREME and count < deep:
                return False
            if found * (count + 1) < 2.5 and found <= min(self.levels):
                # No table was as extreme, or on two sides none on that side.
                return True
            return all(
                abs(found - x) > _CLEAR * math.sqrt(x * (1 - x) / count) for x in self.levels
            )

        stops = [count for count in counts if count >= affordable(cost, FREE, counts)]
        most = max(affordable(cost, _FOR_DOUBT), deep)
        return options | {"count": most, "stops": stops, "enough": enough}

    def outcomes(
        self,
        key: Hashable | None,
        statistic: Callable[[Array], Array],
        tables: NullTables,
        cost: float,
        pvalue: Callable[[Array], float] | None,
        early: bool = False,
    ) -> Array:
        """Return `statistic` for whitened null tables, as many as the `plan` takes.

        The `key` is all that the statistic depends on, or None if it must not be cached.
        """
        return simulate(
            lambda generator, count: statistic(tables.whitened(generator, count)),
            cells=tables.cells,
            key=key and (key, tables.key),
            **self.plan(cost, pvalue, early),
        )

    def run(
        self,
        key: Hashable | None,
        statistic: Callable[[Array], Array],
        tables: NullTables,
        cost: float,
        observed: float | None,
        column: int | None = None,
        two_sided: bool = False,
    ) -> Array:
        """Return the `outcomes` that it takes to judge `observed`.

        Tests that share a key share their tables, and each takes its own `column` of the outcomes.
        """
        own = Ellipsis if column is None else (slice(None), column)

        def pvalue(outcomes: Array) -> float:
            return simulated_pvalue(observed or 0.0, outcomes[own], two_sided)

        return self.outcomes(key, statistic, tables, cost, None if observed is None else pvalue)[
            own
        ]
