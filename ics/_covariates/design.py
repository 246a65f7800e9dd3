"""Covariates as numbers, and least squares on them.

The category with the most levels gets a centre for each, so that no matrix of its dummies is built.
All else gets a slope within those groups.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np

from ics._linalg.dense import Array, Indices, Mask, squared_norms
from ics._records import Record

# A covariate that the others give to within this share of its spread repeats them. That allows for
# values that were stored in single precision.
_REPEATED = 1e-6
# A row whose leverage is this near to 1 has no residual but rounding.
_ALONE = 1e-8
# A residual keeps the rounding of its row's values, which this many times covers.
ROUNDINGS = 100


@dataclass(frozen=True, eq=False)
class Design(Record, kind="design"):
    """Each row's group, or -1 if its covariates are not known, and its `numbers`."""

    groups: Indices
    numbers: Array
    n_groups: int

    def __getitem__(self, rows: Any) -> "Design":
        return Design(self.groups[rows], self.numbers[rows], self.n_groups)

    def less(self, means: Array) -> Array:
        """Return the numbers less their groups' means, column-major, since the columns are few."""
        return np.asarray(self.numbers.T - means.T.take(self.groups, axis=1)).T

    @property
    def small_groups(self) -> bool:
        """Whether the groups outnumber their rows, so that they are the units that are drawn."""
        return self.n_groups**2 > len(self.groups)

    def resampled(self, generator: np.random.Generator) -> tuple[Indices, "Design"]:
        """Draw whole groups with replacement. Return their rows' places, and them as new groups."""
        order, sizes = np.argsort(self.groups, kind="stable"), np.bincount(self.groups)
        drawn = generator.choice(present := np.flatnonzero(sizes), len(present))
        groups = np.arange(len(drawn)).repeat(taken := sizes[drawn])
        turns = np.arange(len(groups)) - (taken.cumsum() - taken)[groups]
        places = order[(sizes.cumsum() - sizes)[drawn][groups] + turns]
        return places, Design(groups, self.numbers[places], len(drawn))


@dataclass(frozen=True, eq=False)
class Basis(Record, kind="design_basis"):
    """What a regression knows of its design, and so of any row's leverage."""

    # Each group's weight, and its mean of the numbers.
    totals: Array
    means: Array
    # From the numbers less those means: to orthonormal columns, and to the relations they keep.
    whitener: Array
    relations: Array

    @property
    def n_parameters(self) -> int:
        """The number of centres and slopes for each column."""
        return int(np.count_nonzero(self.totals)) + self.whitener.shape[1]

    def within(self, design: Design) -> tuple[Array, Array]:
        """Return the rows' orthonormal columns, and the variance of their predictions over σ².

        That is NaN where nothing can be predicted: in a group that was not seen, or for covariates
        that break a relation which all the fitted rows kept.
        """
        centred = design.less(self.means)
        columns, totals = (self.whitener.T @ centred.T).T, np.append(self.totals, 0)[design.groups]
        lengths, off = (np.square(x).sum(axis=1) for x in (columns, centred @ self.relations))
        # Rounding grows with the way out, and no fitted row is off by more than this.
        slack = _REPEATED**2 * ROUNDINGS * self.totals.sum() * (1 + lengths)
        known = (totals > 0) & (off <= slack)
        return columns, np.where(known, 1 / np.where(known, totals, 1) + lengths, np.nan)


@dataclass(frozen=True, eq=False)
class Coefficients(Record, kind="coefficients"):
    """Each group's centre, and the slopes on the orthonormal columns of a `Basis`."""

    centres: Array
    slopes: Array

    def residuals(self, table: Array, groups: Indices, columns: Array) -> Array:
        """Return the table less what is predicted for it."""
        found = self.centres.take(groups, axis=0)
        np.subtract(table, found, out=found)
        if columns.shape[1]:
            found -= columns @ self.slopes
        return found


class LeastSquares:
    """The regression on a design whose covariates are all known, with or without weights."""

    def __init__(self, design: Design, weights: Array | None = None) -> None:
        from scipy.sparse import csc_array

        n, self.design = len(design.groups), design
        self.weights = weights = np.ones(n) if weights is None else weights
        totals = np.bincount(design.groups, weights, design.n_groups).astype(float)
        shares = weights / np.where(totals > 0, totals, 1)[design.groups]
        self._averager = csc_array((shares, design.groups, np.arange(n + 1)), (design.n_groups, n))
        means, numbers = self._averager @ design.numbers, design.numbers
        # Against its spread in all, so that a number that only varies between groups vanishes.
        overall, roots = weights @ numbers / totals.sum(), np.sqrt(weights)[:, None]
        offsets = (numbers - overall) * roots
        largest = np.abs(offsets).max(axis=0)
        units = largest * np.sqrt(squared_norms((offsets / np.where(largest > 0, largest, 1)).T))
        varies = units > 1e-14 * np.sqrt(totals.sum()) * np.abs(overall)
        units = np.where(varies, units, np.sqrt(totals.sum()))
        scaled = design.less(means) / units * roots
        _, sizes, axes = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
        rank, axes = int((sizes > _REPEATED).sum()), axes.T / units[:, None]
        relations = axes[:, rank:] * np.sqrt(totals.sum())
        self.basis = Basis(totals, means, axes[:, :rank] / sizes[:rank], relations)
        self.columns, self.variances = self.basis.within(design)

    @property
    def leverages(self) -> Array:
        """Each row's share in its own prediction. Of a row that weighs 3, that of one copy."""
        return np.asarray(self.variances * np.minimum(self.weights, 1))

    @property
    def alone(self) -> Mask:
        """Which rows decide their own prediction, as one that is alone in its group does."""
        return np.asarray(self.weights * self.variances > 1 - _ALONE)

    def coefficients(self, table: Array) -> Coefficients:
        """Regress each column of the table."""
        centres, weighted = self._averager @ table, self.columns.T * self.weights
        # The columns sum to 0 in each group only to rounding, which large centres would magnify.
        leaks = (self._averager @ self.columns).T * self.basis.totals
        return Coefficients(centres, weighted @ table - leaks @ centres)

    def residuals(self, table: Array) -> Array:
        """Return what the regression leaves of each column."""
        return self.coefficients(table).residuals(table, self.design.groups, self.columns)

    def is_slight(self, p: int) -> bool:
        """Whether residuals in p columns behave as independent rows do, as far as a test can see.

        Their moments move by about the mean squared leverage. This holds that to a tenth of the
        standard deviations of Mardia's statistics.
        """
        leverages = self.leverages
        return bool(np.mean(leverages**2) * p * math.sqrt(max(len(leverages), p)) <= 0.1)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LeastSquares) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    @cached_property
    def _digest(self) -> bytes:
        """What stands for the design in a cache's key."""
        return blake2b(self.design.groups.tobytes() + self.columns.tobytes()).digest()
