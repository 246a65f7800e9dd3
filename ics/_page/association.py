"""How closely categories and dates go with the groups and the columns, beyond chance.

Chance is the same table with its rows shuffled. The best of all the categories must beat the best
of them in each shuffle, so neither their number nor that of their levels makes a claim likelier.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ics._linalg.dense import Array, Indices
from ics._rows.simulation import simulate

# To beat all of so many shuffles is a test at level 1%.
SHUFFLES = 99
EMPTY = "(empty)"


@dataclass(frozen=True, eq=False)
class Factor:
    """Each row's level of a category, of two crossed, or of a date's periods."""

    # The columns that it comes from.
    names: tuple[str, ...]
    codes: Indices
    levels: list[str]
    # For a date, such as "month".
    period: str = ""

    @classmethod
    def of(cls, name: str, texts: Any, period: str = "") -> "Factor":
        """Number a column's texts in sorted order, numbers by their size. Empty ones come last."""
        import pandas as pd

        codes, levels = pd.factorize(texts.mask(texts == ""), sort=True)
        sizes = pd.to_numeric(levels, errors="coerce")
        order = np.argsort(sizes) if sizes.notna().all() else np.arange(len(levels))
        places = np.append(np.argsort(order), len(order))
        return cls((name,), places[codes], [*levels[order], *[EMPTY] * (-1 in codes)], period)

    @property
    def n_levels(self) -> int:
        """The number of levels, without that of the empty cells."""
        return len(self.levels) - (self.levels[-1] == EMPTY)

    def crossed(self, other: "Factor") -> "Factor":
        """Return the factor whose levels are the pairs that occur."""
        width = len(other.levels)
        pairs, codes = np.unique(self.codes * width + other.codes, return_inverse=True)
        levels = [f"{self.levels[k // width]}, {other.levels[k % width]}" for k in pairs]
        return Factor((*self.names, *other.names), codes, levels)


def counts_of(codes: Indices, n_levels: int, labels: Indices, k: int) -> Indices:
    """Return the number of rows of each level in each of k groups."""
    return np.bincount(codes * k + labels, minlength=n_levels * k).reshape(n_levels, k)


class Match(NamedTuple):
    """How well a factor agrees with the groups."""

    factor: Factor
    # The adjusted mutual information (Vinh, Epps and Bailey 2010): 0 by chance, and at most 1.
    agreement: float
    # The share of the rows that are in their level's commonest group, and that share by chance.
    by_level: tuple[float, float]
    # The same, for those that have their group's commonest level.
    by_group: tuple[float, float]
    significant: bool
    # Each level's commonest group.
    groups: Indices

    @property
    def gains(self) -> tuple[float, float]:
        """The share of chance's mistakes that each of the two avoids."""
        first, second = (
            (found - chance) / (1 - chance) if chance < 1 else 0.0
            for found, chance in (self.by_level, self.by_group)
        )
        return first, second


def _entropy(counts: Indices) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(-shares @ np.log(shares))


def _shuffled(measure: Callable[[Indices], Any], n: int, seed: int) -> Array:
    """Return a measure of the rows in their own order, and then in each shuffled one."""

    def draw(generator: np.random.Generator, size: int) -> Array:
        return np.array([measure(generator.permutation(n)) for _ in range(size)])

    return np.concatenate([[measure(np.arange(n))], simulate(draw, SHUFFLES, cells=n, rng=seed)])


def matches(factors: Sequence[Factor], places: Indices, labels: Indices, seed: int) -> list[Match]:
    """Compare each factor with the groups of the rows at these places. The best comes first."""
    k, n, codes = int(labels.max()) + 1, len(labels), [each.codes[places] for each in factors]

    def measure(order: Indices) -> list[tuple[float, float, float]]:
        shuffled = labels[order]
        tables = (
            counts_of(own, len(each.levels), shuffled, k)
            for own, each in zip(codes, factors, strict=True)
        )
        return [(_entropy(x), x.max(axis=1).sum() / n, x.max(axis=0).sum() / n) for x in tables]

    found = _shuffled(measure, n, seed)
    # The table's own order counts among the shuffles, so that all are treated alike.
    chance = found.mean(axis=0)
    margins = np.array([_entropy(np.bincount(own)) for own in codes]) + _entropy(
        np.bincount(labels)
    )
    room = np.maximum(chance[:, 0] - margins / 2, np.finfo(float).eps)
    agreements = (chance[:, 0] - found[:, :, 0]) / room
    bar, chance = agreements[1:].max(), found[1:].mean(axis=0)
    return [
        Match(
            factors[j],
            float(agreements[0, j]),
            (found[0, j, 1], chance[j, 1]),
            (found[0, j, 2], chance[j, 2]),
            bool(agreements[0, j] > bar),
            counts_of(codes[j], len(factors[j].levels), labels, k).argmax(axis=1),
        )
        for j in np.argsort(-agreements[0], kind="stable")
    ]


def shares_explained(
    predictors: Sequence[Indices | Array], values: Array, least: float, seed: int
) -> tuple[Array, float]:
    """Return the adjusted R² of each column on each predictor, and the most that chance gives.

    A predictor holds whole numbers for levels, or else the numbers of a straight line. A column
    counts in the rows where it is not NaN. If no share reaches the `least`, nothing is shuffled.
    """
    from scipy.sparse import csr_array

    seen, n = ~np.isnan(values), len(values)
    counts = seen.sum(axis=0)
    centred = np.where(seen, values - np.nansum(values, axis=0) / np.maximum(counts, 1), 0)
    totals, both = (centred**2).sum(axis=0), np.hstack([centred, seen])
    adders = [
        csr_array((np.ones(n), (x, np.arange(n))))
        if x.dtype.kind == "i"
        else np.array([x - x.mean(), (x - x.mean()) ** 2])
        for x in predictors
    ]

    @np.errstate(divide="ignore", invalid="ignore")
    def measure(order: Indices) -> list[Array]:
        shuffled, shares = both[order], []
        for adder in adders:
            sums, sizes = np.hsplit(adder @ shuffled, 2)
            if isinstance(adder, np.ndarray):
                sums, sizes, spent = sums[:1], sizes[1:] - sizes[:1] ** 2 / counts, 2
            else:
                spent = (sizes > 0).sum(axis=0)
            left = 1 - np.where(sizes > 0, sums**2 / sizes, 0).sum(axis=0) / totals
            share = 1 - left * (counts - 1) / (counts - spent)
            shares.append(np.where((totals > 0) & (counts > spent), share, 0))
        return shares

    own = np.array(measure(np.arange(n)))
    return own, float(_shuffled(measure, n, seed)[1:].max()) if own.max() >= least else 1.0
