"""The ladle estimate (Luo and Li 2016) of the number of non-Gaussian coordinates."""

import math
from dataclasses import dataclass

import numpy as np

from ics._data.door import Needs, prepare
from ics._data.rank import WhiteSample
from ics._data.request import Dims, NanPolicy, Rank, Request, TableLike
from ics._errors import check_integer
from ics._linalg.dense import Array
from ics._missing.record import Imputation, missing_clause, missing_facts, missing_notes
from ics._missing.stage import Draws
from ics._null import table_sums
from ics._null.hypothesis import order_caution, with_context
from ics._null.table_sums import standard_rows
from ics._null.tables import whiten_resamples
from ics._records import Record
from ics._reports.document import Column, Document, Fact, Notes, Table
from ics._reports.summary import Summary
from ics._rows.progress import Progress
from ics._rows.simulation import Seed, as_seed, simulate


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ladle(Record, kind="ladle"):
    """The ladle's curve, indexed by k = 0, 1, …, and its lowest point.

    Attributes
    ----------
    k : int
        Where `criterion` is least.
    criterion : ndarray
        The sum of the two parts.
    instability : ndarray
        How much the span of the first k eigenvectors moves under resampling: f(k) / (1 + Σf).
    scree : ndarray
        What the next eigenvalue still holds: λ_{k+1} / (1 + Σλ).
    n_omitted : int
        The rows that `nan_policy` left out.

    See Also
    --------
    ics.dimension.ladle : Returns this.
    ics.plot.ladle : Draw the curve.
    """

    instability: Array
    scree: Array
    n_omitted: int = 0
    _filling: Imputation | None = None
    _caution: str = ""

    @property
    def criterion(self) -> Array:
        return self.instability + self.scree

    @property
    def k(self) -> int:
        return int(self.criterion.argmin())

    def __repr__(self) -> str:
        criterion = np.array2string(self.criterion, precision=3)
        missing = missing_clause(self.n_omitted, self._filling)
        caution = self._caution and f". {self._caution}"
        return f"<Ladle: k = {self.k}, criterion {criterion}{missing}{caution}>"

    def summary(self) -> Summary:
        """Return the curve as a table, for `print` or a notebook."""
        facts = [
            Fact("Non-Gaussian coordinates", str(self.k)),
            *missing_facts(self.n_omitted, self._filling),
        ]
        columns = [
            Column("", [f"k = {k}" for k in range(len(self.scree))]),
            Column.of("instability", self.instability),
            Column.of("scree", self.scree),
            Column.of("criterion", self.criterion),
        ]
        notes = Notes(
            [
                "The estimate is the k at which the criterion is least.",
                *filter(None, [self._caution]),
                *missing_notes(self._filling),
            ]
        )
        return Summary(Document("Ladle", facts, [Table(columns)], [notes]))

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _spectrum(white: Array) -> tuple[Array, Array]:
    """Return the decreasing eigenvalues of (B − (p + 2) I)², and the eigenvectors as columns."""
    p, n = white.shape[-2:]
    values, vectors = np.linalg.eigh(table_sums.kurtosis_sum(white) / n)
    squares = (values - (p + 2)) ** 2
    order = np.argsort(-squares, axis=-1)
    return np.take_along_axis(squares, order, -1), np.take_along_axis(
        vectors, order[..., None, :], -1
    )


def ladle_of(
    whitening: WhiteSample, max_k: int | None, count: int, rng: Seed, progress: Progress
) -> Ladle:
    """Return the ladle of a whitened table."""
    n, p = whitening.rows.n, whitening.rank
    default = p - 1 if p <= 10 else max(9, int(p / math.log(p)))
    last = default if max_k is None else check_integer("max_k", max_k, 0, p - 1)
    white = standard_rows(whitening).to_array().T
    values, vectors = _spectrum(white)

    def draw(generator: np.random.Generator, size: int) -> Array:
        tables = np.ascontiguousarray(
            white[:, generator.integers(n, size=(size, n))].swapaxes(0, 1)
        )
        overlaps = vectors.T @ _spectrum(whiten_resamples(tables))[1]
        return 1 - np.abs([np.linalg.det(overlaps[:, :k, :k]) for k in range(last + 1)]).T

    movement = simulate(draw, count, cells=n * p, rng=rng, progress=progress).mean(axis=0)
    values = values[: last + 1]
    found = Ladle(
        instability=movement / (1 + movement.sum()),
        scree=values / (1 + values.sum()),
        _caution=order_caution(whitening),
    )
    return with_context(found, whitening)


def ladle(
    X: TableLike,
    *,
    max_k: int | None = None,
    n_simulations: int = 199,
    rng: Seed = 0,
    progress: Progress = "auto",
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> Ladle:
    """Estimate the number of non-Gaussian coordinates by the ladle.

    If k is too small, the next eigenvalue is still large. If k is too large, the first k directions
    include noise, and change from one resample to the next. The ladle adds the two effects, and
    takes the k with the least sum.

    `max_k` is the largest k tried. By default it is p − 1 for up to ten columns, and
    max(9, p / log p) for more. The other options are those of `bootstrap_test`.

    See Also
    --------
    ics.dimension.estimate : Estimates the same number by tests.
    ics.plot.ladle : Draw the curve.

    Notes
    -----
    For whitened rows z, let B = mean(‖z‖² z zᵀ). Let λ be the decreasing eigenvalues of
    (B − (p + 2) I)², V_k its first k eigenvectors, and f(k) the bootstrap mean of
    1 − |det(V_kᵀ V*_k)|. The estimate minimizes f(k) / (1 + Σf) + λ_{k+1} / (1 + Σλ).

    References
    ----------
    .. [1] Luo and Li (2016).

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(1000, 4))
    >>> X[:, 0] **= 3
    >>> ics.dimension.ladle(X).k
    1
    """
    draws = Draws("normal", as_seed(rng))
    whitening = prepare(Request(X, dim, nan_policy, rank), Needs(gatherer="The ladle", draws=draws))
    return ladle_of(whitening, max_k, n_simulations, draws.seed, progress)
