"""One pass over all the rows: the groups' sizes and centres, and the coordinates between them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._clusters.bulk import Bulk
from ics._clusters.mixture import Mixtures
from ics._engine.method import Solution
from ics._engine.scatter_method import EIGENVALUE
from ics._linalg.dense import Array, roots, squared_norms
from ics._rows.rows import Rows
from ics._rows.statistics import fobi_rotation
from ics._rows.values import weighed

# The share of the covariance that is mixed into a singular scatter within groups.
_SHRINKAGE = 1e-3
# A variance below this share of the table's is only rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class GroupSums:
    """Sums by group. All but the first two leave out the rows beyond the bulk's reach.

    Attributes
    ----------
    sizes, certainty : ndarray
        The rows, and the sum of their probabilities of their own group.
    near : ndarray
        The rows within reach.
    columns, squares : ndarray
        Sums of the columns' standardized values, by group, and of their squares, over all groups.
    whitened, products : ndarray
        The same for the bulk's coordinates, and their products.
    """

    sizes: Array
    certainty: Array
    near: Array
    columns: Array
    squares: Array
    whitened: Array
    products: Array

    @classmethod
    def of(cls, rows: Rows, bulk: Bulk, seen: Array, mixture: Mixtures) -> "GroupSums":
        """Count the rows by a mixture in the coordinates ``seen · (x − bulk.centre)``."""
        matrix, reach, units = bulk.matrix, bulk.reach, bulk.units

        def kernel(block: Array, weights: Array | None = None) -> tuple[Any, ...]:
            whitened = block @ matrix.T
            members, *counts = _members(mixture.probabilities(block @ seen.T)[0], weights)
            near = squared_norms(whitened) <= reach
            members, whitened, columns = members[:, near], whitened[near], block[near] / units
            each = members.sum(axis=0)
            sums = members @ columns, each @ columns**2, members @ whitened
            return *counts, members.sum(axis=1), *sums, (whitened.T * each) @ whitened

        return cls(*rows.about(bulk.centre).reduce(kernel))

    def counted_by(self, probabilities: Rows) -> "GroupSums":
        """Return it with the sizes and the certainty that these rows of probabilities give."""
        sizes, certainty = probabilities.reduce(lambda x, weights=None: _members(x.T, weights)[1:])
        return replace(self, sizes=sizes, certainty=certainty)

    def reordered(self, order: NDArray[np.intp]) -> "GroupSums":
        """Return it with the groups in this order."""
        names = "sizes", "certainty", "near", "columns", "whitened"
        return replace(self, **{name: getattr(self, name)[order] for name in names})

    def centres(self, bulk: Bulk) -> Array:
        """Return each group's mean in the columns' units; NaN if it has no rows."""
        near = np.where(self.near > 0, self.near, np.nan)[:, None]
        return bulk.centre + bulk.units * (self.columns / near)

    def contrasts(self) -> Array:
        """Return each group's mean less that of the other rows, in standard deviations."""
        n, totals, near = self.near.sum(), self.columns.sum(axis=0), self.near[:, None]
        variances = (self.squares - totals**2 / n) / (n - 1)
        varies = variances > _ROUNDING * self.squares / n
        # The two means differ by the group's own deviation, times n / (n − its size).
        differences = (self.columns - near * totals / n) * n / np.maximum(near * (n - near), 1)
        return np.where(varies, differences / np.sqrt(np.where(varies, variances, 1)), 0)


def _members(probabilities: Array, weights: Array | None) -> tuple[Array, Array, Array]:
    """Return each row's weight in its likeliest group, and the groups' sizes and certainty."""
    groups = np.arange(len(probabilities))[:, None]
    members = weighed((probabilities.argmax(axis=0) == groups).astype(np.float64), weights)
    return members, members.sum(axis=1), np.vecdot(members, probabilities)


def discriminants(sums: GroupSums, bulk: Bulk) -> Solution:
    """Return the invariant coordinates of the covariance within groups and the covariance.

    They are given in the bulk's coordinates, and are Fisher's discriminants. All but the first
    K − 1 tie, so fourth moments order those.
    """
    n, filled = sums.near.sum(), sums.near > 0
    firsts, k = sums.whitened[filled], int(filled.sum())
    mean = firsts.sum(axis=0) / n
    total = (sums.products - n * np.outer(mean, mean)) / (n - 1)
    within = (sums.products - firsts.T @ (firsts / sums.near[filled, None])) / max(n - k, 1)
    # Only far rows may span some of the bulk's directions. Those keep the bulk's own variance.
    variances, axes = np.linalg.eigh(total)
    lacking = axes * (variances < _ROUNDING) @ axes.T
    whitener, within = roots(total + lacking)[0], within + lacking
    shares, rotation = np.linalg.eigh(whitener @ within @ whitener.T)
    shrinkage = _SHRINKAGE if shares[0] < _ROUNDING else 0.0
    shares = (1 - shrinkage) * np.maximum(shares, 0) + shrinkage
    unmixer = rotation.T @ whitener / np.sqrt(shares)[:, None]
    if len(rest := unmixer[k - 1 :]):
        unmixer[k - 1 :] = fobi_rotation(Rows(bulk.whitened @ rest.T)) @ rest
        shares[k - 1 :] = shares[-1]

    return Solution(
        unmixer=unmixer,
        mixer=np.asarray(np.linalg.inv(unmixer)),
        centre=mean,
        values=1 / shares,
        measure=EIGENVALUE,
        description="the covariance within groups and cov",
        n_iter=0,
        shrinkage=shrinkage,
    )
