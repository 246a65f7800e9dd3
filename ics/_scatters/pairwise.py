"""Scatters of the differences between rows, which need no location."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ics._errors import ScatterError
from ics._linalg.dense import Array
from ics._records import Record
from ics._rows.pairs import Pairs
from ics._rows.rows import Rows
from ics._rows.simulation import Seed
from ics._scatters.estimate import Estimate
from ics._scatters.m_estimators import huber, tyler
from ics._scatters.one_step import gaussian_weighted, shrinking_matrix
from ics._scatters.parameters import Count, Positive, Quantile, generator
from ics._scatters.registry import ScatterLike, built_in, scatter
from ics._scatters.scatter import LASTING, Scatter, check_size, honours, run_function
from ics._scatters.shrinkage import Shrinkage

_LONGEST_SECONDS = 30 * 60
# What an iterative scatter typically takes.
_PASSES = 25
# A scatter that needs all differences as one array may have this many numbers: 400 MB.
_MOST_CELLS = 5 * 10**7


def refuse_slow_pairs(n: int, seconds_per_pair: float, suggested: int) -> None:
    """Refuse all pairs of n rows if they would take too long."""
    seconds = n * (n - 1) / 2 * seconds_per_pair
    if seconds > _LONGEST_SECONDS:
        raise ScatterError(
            f"All pairs of {n:,} rows would take about {seconds / 3600:,.1f} hours of processor "
            f"time. Give the scatter pairs_per_row={suggested} to use a fixed number of pairs per "
            f"row, or pairs_per_row={n} to use them all regardless."
        )


def _check_time(passes: int, n: int, p: int, pairs_per_row: int | None, **_: Any) -> None:
    if pairs_per_row is None:
        refuse_slow_pairs(n, passes * (12 + p / 4) * 1e-9, suggested=20)


# What holds for any scatter of differences.
_OF_PAIRS: dict[str, Any] = dict.fromkeys(
    ("independence", "location_free", "blocks", "gathers"), True
)
_pairwise = partial(built_in, affine=True, weights=True, **_OF_PAIRS)
_check_iterations = LASTING["symmetrized.check_size"] = partial(_check_time, _PASSES)


class _BoundedPairs(Pairs):
    def to_array(self, gaps: bool = False) -> Array:
        if self.n * self.p > _MOST_CELLS:
            raise ScatterError(
                f"This scatter needs all {self.n:,} differences at once, "
                f"{self.n * self.p * 8 / 1e9:,.1f} GB. Give ics.symmetrized a pairs_per_row of "
                f"at most {max(1, _MOST_CELLS // (2 * self.source.points.size))}."
            )
        return super().to_array()


def _pairs(rows: Rows, pairs_per_row: int | None, rng: Seed) -> Pairs:
    return _BoundedPairs.of(rows, pairs_per_row, generator(rng))


@_pairwise("tcov", check_size=partial(_check_time, 1))
def tcov(
    rows: Rows,
    *,
    beta: Positive = 2.0,
    pairs_per_row: Count | None = None,
    rng: Seed = 0,
    shrinkage: Shrinkage = "auto",
) -> Estimate:
    """Σ w d dᵀ / Σ w over the differences d of two rows, with w = exp(−β r²(d) / 2)."""
    pairs = _pairs(rows, pairs_per_row, rng)
    return replace(shrinking_matrix(pairs, shrinkage, partial(tcov_of_pairs, beta)), location=None)


def tcov_of_pairs(beta: float, pairs: Rows) -> Array:
    """Return tcov's matrix, which may be singular. The pairs hold d / √2."""
    return 2 * gaussian_weighted(pairs, 2 * beta)


@_pairwise("duembgen", consistent=True, shape=True, check_size=_check_iterations)
def duembgen(
    rows: Rows, *, pairs_per_row: Count | None = None, rng: Seed = 0, shrinkage: Shrinkage = "auto"
) -> Estimate:
    """Tyler's shape of the non-zero differences (Dümbgen 1998)."""
    return replace(tyler(_pairs(rows, pairs_per_row, rng), shrinkage=shrinkage), location=None)


@_pairwise("symmetrized_huber", consistent=True, check_size=_check_iterations)
def symmetrized_huber(
    rows: Rows,
    *,
    q: Quantile = 0.9,
    pairs_per_row: Count | None = None,
    rng: Seed = 0,
    shrinkage: Shrinkage = "auto",
) -> Estimate:
    """Huber's scatter of the differences (Sirkiä, Taskinen and Oja 2007)."""
    return replace(huber(_pairs(rows, pairs_per_row, rng), q=q, shrinkage=shrinkage), location=None)


@dataclass(frozen=True)
class Symmetrized(Record, kind="symmetrized", in_files=False):
    """A scatter function that compares equal when its inner scatter does."""

    inner: Scatter

    def __call__(
        self, rows: Rows, *, pairs_per_row: Count | None = None, rng: Seed = 0
    ) -> Estimate:
        pairs = _pairs(rows, pairs_per_row, rng)
        check_size(self.inner, pairs.n, pairs.p)
        return replace(run_function(self.inner, pairs), location=None)


def symmetrized(base: ScatterLike, *, pairs_per_row: int | None = None, rng: Seed = 0) -> Scatter:
    """Return a version of the scatter `base` that can separate skewed sources.

    It applies `base` to the differences ±(x_i − x_j)/√2 between rows. These are symmetric, so the
    matrix is diagonal whenever the columns are independent. It has no location. If `base` estimates
    the covariance of normal data, so does this, thanks to the √2.

    Parameters
    ----------
    base : str, Scatter or callable
    pairs_per_row : int, optional
        Take only n times this many pairs, chosen by `rng`.
    rng : int or numpy.random.Generator

    See Also
    --------
    ics.scatter : "duembgen" and "symmetrized_huber" are built-in scatters of this kind.

    References
    ----------
    .. [1] Oja, Sirkiä and Eriksson (2006). Scatter matrices and independent component analysis.
       Austrian Journal of Statistics 35, 175-189.
    .. [2] Sirkiä, Taskinen and Oja (2007). Symmetrised M-estimators of scatter. Journal of
       Multivariate Analysis 98, 1611-1629.

    Examples
    --------
    >>> import ics
    >>> ics.symmetrized("t", pairs_per_row=20).independence
    True
    """
    inner = scatter(base)
    needs = {"rows in order": inner.ordered, "a response": inner.response, "places": inner.coords}
    if any(needs.values()):
        raise ScatterError(
            f"Scatter {inner} needs {max(needs, key=needs.__getitem__)}, which differences of rows "
            "do not have, so it cannot be symmetrized."
        )
    return scatter(
        replace(
            inner,
            name=f"symmetrized[{inner}]",
            function=Symmetrized(inner),
            parameters={"pairs_per_row": pairs_per_row, "rng": rng},
            weights=honours(inner, "weights"),
            location=False,
            theory=None,
            stacks=False,
            check_size=_check_iterations,
            **_OF_PAIRS,
        )
    )
