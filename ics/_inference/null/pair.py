"""A pair of scatters, solved on the caller's table and on simulated ones."""

from dataclasses import dataclass

import numpy as np

from ics._engine.scatter_pair import compare, resolve_scatters
from ics._errors import DataError, ScatterError, warn
from ics._inference.null import table_sums
from ics._numerics.linalg import EPS, Array, eigh_decreasing
from ics._numerics.progress import Progress
from ics._numerics.rows import Rows
from ics._numerics.simulation import simulate
from ics._numerics.whitening import Whitening, whiten
from ics._results.fit import influence_kind
from ics._scatters.registry import ScatterLike
from ics._scatters.value import Scatter

# A random search, or a scatter that is nearly equivariant, may move the eigenvalues by this share.
_DRIFT = 0.2
_FEWEST_SINGLE_COLUMNS = 20


def whiten_simulated(table: Array) -> Whitening:
    """Whiten one table of a stack."""
    whitening = whiten(Rows(table.T), EPS)
    if whitening.rank < len(table):
        raise DataError(
            "A resampled table lost a direction that only a few rows span. Leave out columns "
            "that are nearly constant, or keep fewer directions with rank=."
        )
    return whitening


def cov4_factor(n: int, p: int) -> float:
    """Return what turns Σ ‖z‖² z zᵀ, of rows whitened with divisor n, into cov⁻¹ cov4."""
    return (n - 1) ** 2 / (n**3 * (p + 2))


def _not_a_pair(family: object) -> ScatterError:
    return ScatterError(
        f"This needs the eigenvalues of two scatters, but {family} is a family. "
        'Use a single matrix, such as "cov4".'
    )


@dataclass(frozen=True)
class Pair:
    """Two different scatters, each a single matrix."""

    first: Scatter
    second: Scatter

    @classmethod
    def of(cls, scatter1: ScatterLike, scatter2: ScatterLike) -> "Pair":
        """Return the pair that the caller named, or refuse it."""
        first, (second, *_) = resolve_scatters(scatter1, scatter2)
        if second.family or isinstance(scatter2, list | tuple):
            raise _not_a_pair(scatter2)
        return cls(first, second)

    def __str__(self) -> str:
        return f"{self.first} and {self.second}"

    @property
    def members(self) -> list[Scatter]:
        """Both scatters."""
        return [self.first, self.second]

    @property
    def is_fobi(self) -> bool:
        """Whether this is cov and cov4, which have known limits and are solved by the stack."""
        return influence_kind(self.first, self.second) == "fobi"

    def solve(self, whitening: Whitening) -> tuple[Array, Array, Array]:
        """Return the decreasing eigenvalues, the unmixing and the centre, for the whitened rows."""
        reference, basis, _, (other,) = compare(self.first, [self.second], whitening)
        if other.matrix.ndim == 3:
            raise _not_a_pair(self.second)
        eigenvalues, rotation = eigh_decreasing(other.matrix)
        centre = np.zeros(whitening.rank) if reference.location is None else reference.location
        return eigenvalues, rotation @ basis, centre

    def warn_unless_equivariant(self, rows: Rows, eigenvalues: Array) -> None:
        """Warn if scatters that declare nothing give other eigenvalues once `rows` are whitened.

        The tables that are simulated to judge the caller's are white.
        """
        if self.first.affine and self.second.affine:
            return
        white = self.solve(whiten_simulated(whiten(rows.settled(), EPS).rows.to_array().T))[0]
        if not np.allclose(white, eigenvalues, _DRIFT, 0):
            warn(
                f"The eigenvalues of {self} depend on the columns' units or axes, so simulated "
                "tables cannot judge this one. Use scatters that are affine equivariant.",
                UserWarning,
            )

    def eigenvalues(self, tables: Array, resampled: bool = False) -> Array:
        """Return the decreasing eigenvalues of each table of a stack, which may be overwritten."""
        if not self.is_fobi:
            return np.array([self.solve(whiten_simulated(table))[0] for table in tables])
        _, p, n = tables.shape
        white = (
            table_sums.whiten_resamples(tables) if resampled else table_sums.whiten_stack(tables)[0]
        )
        values = np.linalg.eigvalsh(table_sums.kurtosis_sum(white) * cov4_factor(n, p))
        return np.asarray(values[:, ::-1], dtype=np.float64)

    def unmixings(self, tables: Array) -> tuple[Array, Array]:
        """Return each normal table's unmixing matrix, and its location."""
        if self.is_fobi:
            (_, p, n), means = tables.shape, tables.mean(axis=-1)
            # Tall normal tables are well conditioned, so single precision rounds far below the
            # error of any simulation. With many columns it is faster.
            single = p >= _FEWEST_SINGLE_COLUMNS and n >= 2 * p
            white, whitener = table_sums.whiten_stack(
                tables.astype(np.float32 if single else float)
            )
            rotation = np.linalg.eigh(table_sums.kurtosis_sum(white))[1].mT[:, ::-1]
            return np.sqrt((n - 1) / n) * rotation @ whitener, means
        unmixings, locations = [], []
        for whitening in map(whiten_simulated, tables):
            _, unmixer, centre = self.solve(whitening)
            unmixings.append(unmixer @ whitening.matrix)
            locations.append(whitening.mean + whitening.inverse @ centre)
        return np.array(unmixings), np.array(locations)

    def normal_eigenvalues(
        self, n: int, p: int, count: int, seed: int, progress: Progress
    ) -> Array:
        """Return the decreasing eigenvalues of `count` standard normal tables."""
        return simulate(
            lambda generator, size: self.eigenvalues(generator.standard_normal((size, p, n))),
            count,
            cells=n * p,
            rng=seed,
            progress=progress,
            key=("eigenvalues", self, n, p),
        )

    def unit(
        self, n: int, height: int, p: int, count: int, seed: int, progress: Progress
    ) -> tuple[float, float]:
        """Return the mean eigenvalue of normal tables of n rows, and the variance of that estimate.

        It is 1 for consistent scatters. Others are simulated at `height` rows, and also at half as
        many if n is larger: the difference shows the bias, which falls as 1 / rows.
        """
        if self.first.consistent and self.second.consistent:
            return 1.0, 0.0
        reach = 1 - height / n
        terms = [(1 + reach, height, seed)] + [(-reach, height // 2, seed + 1)] * (n > height)
        means = [
            weight * self.normal_eigenvalues(rows, p, count, stream, progress).mean(axis=1)
            for weight, rows, stream in terms
        ]
        return sum(each.mean() for each in means), sum(each.var() for each in means) / count
