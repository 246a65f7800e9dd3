"""Tests of how many coordinates are not Gaussian, and the estimate that they give."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ics._data.door import Needs, prepare
from ics._data.rank import WhiteSample
from ics._data.request import Dims, NanPolicy, Rank, Request, TableLike
from ics._dimension.ladle import ladle_of
from ics._distributions import log_chi2_tail
from ics._engine.scatter_method import ScatterMethod
from ics._errors import DataError, ScatterError, check_integer, require_choice
from ics._linalg.dense import Array
from ics._missing.record import Imputation, missing_clause, missing_facts, missing_notes
from ics._missing.stage import NORMAL, Draws
from ics._null import normal_fits, table_sums
from ics._null.calibration import FREE, affordable
from ics._null.hypothesis import (
    SHRUNK_PVALUE,
    HypothesisTest,
    asymptotic_result,
    check_level,
    columns_of,
    notes_of,
    order_caution,
    own_note,
    simulated_pvalue,
    simulated_result,
    with_context,
    with_shrinkage,
)
from ics._null.normal_fits import (
    pair_of,
    solve_pair,
    warn_unless_equivariant,
)
from ics._null.table_sums import row_mean
from ics._null.tables import raw_tables
from ics._records import Record
from ics._reports.document import Column, Document, Fact, Notes, Table
from ics._reports.summary import Summary
from ics._rows.progress import Progress, check_progress
from ics._rows.simulation import Seed, as_seed, check_count, simulate
from ics._scatters.registry import ScatterLike
from ics._scatters.scatter import needs_of
from ics._words import plural

_COUNTS = (39, 99, 199)

TestOfK = Callable[[int], HypothesisTest]


def run_variances(eigenvalues: Array, length: int) -> Array:
    """Return the variance of each run of `length` eigenvalues, along the last axis."""
    return sliding_window_view(eigenvalues, length, axis=-1).var(axis=-1)


def outside_tightest_run(eigenvalues: Array, k: int) -> list[int]:
    """Return the places of the k ordered eigenvalues that the tightest run leaves out."""
    p = len(eigenvalues)
    start = int(run_variances(eigenvalues, p - k).argmin()) if k < p else 0
    return [*range(start), *range(start + p - k, p)]


def _name(k: int) -> str:
    return f"Test of at most {k} non-Gaussian {plural('coordinate', k)}"


def _asymptotic_tests(whitening: WhiteSample) -> TestOfK:
    n, p = whitening.rows.n, whitening.rank
    excess = np.linalg.eigvalsh(row_mean(whitening, table_sums.kurtosis_sum)) - (p + 2)
    # The trace of B is the mean of ‖z‖⁴, and the mean of ‖z‖² is p.
    spread = 2 * (excess.sum() + 2 * p + 8)
    nearest_first = excess[np.argsort(np.abs(excess))]

    def test(k: int) -> HypothesisTest:
        noise = nearest_first[: p - k]
        if len(noise) == 1:
            statistic, df = n * noise[0] ** 2 / (spread + 4), 1
        else:
            statistic, df = n * (p - k) * noise.var() / spread, (p - k - 1) * (p - k + 2) // 2
        outcome = asymptotic_result(_name(k), statistic, log_chi2_tail(statistic, df), df)
        return with_context(outcome, whitening)

    return test


def _is_plain(observed: float, level: float, simulated: Array) -> bool:
    count, pvalue = len(simulated), simulated_pvalue(observed, simulated)
    if pvalue > level:
        return pvalue > level + 3 * np.sqrt(level / count)
    # Beyond every table, and among few tables well beyond them.
    margin = (simulated.max() - np.median(simulated)) / 2 if count * level < 4 else 0
    return observed > simulated.max() + margin


def _bootstrap_tests(
    whitening: WhiteSample,
    pair: ScatterMethod,
    count: int,
    seed: int,
    progress: Progress,
    level: float | None = None,
) -> TestOfK:
    """Given a `level`, each test may stop once it is plain on which side of that it falls."""
    n, p = whitening.rows.n, whitening.rank
    first = affordable(normal_fits.fit_cost(pair, n, p), FREE, _COUNTS)
    stops = [] if level is None else [each for each in _COUNTS if each >= first]
    eigenvalues, found = solve_pair(pair, whitening)
    found.cautions.warn(SHRUNK_PVALUE)
    warn_unless_equivariant(pair, whitening.rows, eigenvalues)
    scores = whitening.rows.mapped(found.unmixer).to_array().T
    # A robust first scatter leaves the scores on any scale; resamples must be well conditioned.
    scores /= scores.std(axis=1, keepdims=True)

    def test(k: int) -> HypothesisTest:
        signal = scores[outside_tightest_run(eigenvalues, k)]

        def draw(generator: np.random.Generator, size: int) -> Array:
            tables = np.empty((size, p, n))
            for table, places in zip(tables, generator.integers(n, size=(size, n)), strict=True):
                # The places are valid, and "clip" lets NumPy write straight into the table.
                signal.take(places, axis=1, out=table[:k], mode="clip")
            tables[:, k:] = raw_tables(generator, size, n, p - k)
            return run_variances(normal_fits.eigenvalues(pair, tables, resampled=True), p - k).min(
                axis=1
            )

        observed = run_variances(eigenvalues, p - k).min()
        enough = partial(_is_plain, observed, level or 0)
        simulated = simulate(
            draw, count, cells=n * p, rng=seed, progress=progress, stops=stops, enough=enough
        )
        outcome = with_context(simulated_result(_name(k), observed, simulated), whitening)
        return with_shrinkage(outcome, found.shrinkage, found.cautions.shrunk)

    return test


def asymptotic_test(
    X: TableLike, k: int, *, dim: Dims = None, nan_policy: NanPolicy = "raise", rank: Rank = "auto"
) -> HypothesisTest:
    """Test that at most `k` coordinates of FOBI are not Gaussian.

    A small p-value says that more than `k` show structure. `dim`, `nan_policy` and `rank` are as in
    `ics.fit`.

    See Also
    --------
    ics.dimension.bootstrap_test : The same hypothesis, for any pair of scatters.
    ics.dimension.estimate : Tests k = 0, 1, … in turn.

    Notes
    -----
    For whitened rows z, a Gaussian coordinate gives mean(‖z‖² z zᵀ) the eigenvalue p + 2. Let v be
    the variance of the p − k eigenvalues nearest to that, and σ = Var ‖z‖² + 8. The statistic
    n (p − k) v / (2σ) tends to χ² with (p − k − 1)(p − k + 2)/2 degrees of freedom.

    At k = p − 1 only one eigenvalue λ is left. The statistic is then n (λ − p − 2)² / (2σ + 4),
    with one degree of freedom.

    References
    ----------
    .. [1] Nordhausen, Oja and Tyler (2017).

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(1000, 4))
    >>> X[:, 0] **= 3
    >>> [ics.dimension.asymptotic_test(X, k).pvalue < 0.01 for k in (0, 1)]
    [True, False]
    """
    whitening = prepare(Request(X, dim, nan_policy, rank), Needs(draws=NORMAL))
    k = check_integer("k", k, 0, whitening.rank - 1, " At least one coordinate must be Gaussian.")
    return _asymptotic_tests(whitening)(k)


def bootstrap_test(
    X: TableLike,
    k: int,
    scatter1: ScatterLike = "cov",
    scatter2: ScatterLike = "cov4",
    *,
    n_simulations: int = 199,
    rng: Seed = 0,
    progress: Progress = "auto",
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> HypothesisTest:
    """Test that at most `k` coordinates of a pair of scatters are not Gaussian.

    A small p-value says that more than `k` show structure. The table needs at least two columns.
    The options are those of `ics.normality.skewness_test`.

    See Also
    --------
    ics.dimension.asymptotic_test : Faster, but only for cov and cov4.
    ics.dimension.estimate : Tests k = 0, 1, … in turn.

    Notes
    -----
    Gaussian coordinates share one eigenvalue. So the p − k neighbouring eigenvalues that vary least
    are taken for noise, and the statistic is their variance. Each bootstrap table has new Gaussian
    noise in place of those coordinates, beside resampled rows of the others.

    References
    ----------
    .. [1] Radojičić and Nordhausen (2020).
    """
    pair, count = pair_of(scatter1, scatter2), check_count("n_simulations", n_simulations)
    draws = Draws("normal", as_seed(rng))
    whitening = prepare(
        Request(X, dim, nan_policy, rank),
        needs_of(pair.scatters, draws=draws, gatherer="The bootstrap test"),
    )
    advice = " The run needs two eigenvalues; asymptotic_test can judge a single one."
    if whitening.rank == 1:
        raise DataError(f"The table has one coordinate.{advice}")
    k = check_integer("k", k, 0, whitening.rank - 2, advice)
    return _bootstrap_tests(whitening, pair, count, draws.seed, progress)(k)


@dataclass(frozen=True, repr=False, kw_only=True)
class DimensionEstimate(Record, kind="dimension_estimate"):
    """An estimate of the number of non-Gaussian coordinates.

    Attributes
    ----------
    k : int
    rank : int
        The number of coordinates in all.
    method : str
    tests : tuple of HypothesisTest
        The tests made, of k = 0, 1, … in turn; none for the ladle.
    n_omitted : int
        The rows that `nan_policy` left out.

    See Also
    --------
    ics.dimension.estimate : Returns this.
    """

    k: int
    rank: int
    method: str
    tests: tuple[HypothesisTest, ...] = ()
    n_omitted: int = field(default=0, compare=False)
    _filling: Imputation | None = field(default=None, compare=False)
    _caution: str = ""

    def __repr__(self) -> str:
        head = f"<Non-Gaussian coordinates: {self.k} of {self.rank} ({self.method})"
        head += missing_clause(self.n_omitted, self._filling)
        tests = (
            repr(replace(test, n_omitted=0, _filling=None, note=own_note(test)))
            for test in self.tests
        )
        return "\n  ".join([f"{head}>", *tests, *filter(None, [self._caution])])

    def summary(self) -> Summary:
        """Return the estimate and its tests as a table, for `print` or a notebook."""
        facts = [
            Fact("Estimate", f"{self.k} of {self.rank}"),
            Fact("Method", self.method),
            *missing_facts(self.n_omitted, self._filling),
        ]
        columns = [Column("", ["coordinates"]), Column("non-Gaussian", [str(self.k)])]
        notes = [Notes([*filter(None, [self._caution]), *missing_notes(self._filling)])]
        if self.tests:
            names = [f"at most {k}" for k in range(len(self.tests))]
            columns = [Column("", names), *columns_of(self.tests)]
            rule = "The estimate is the first number that its test does not reject."
            notes = [Notes([rule]), notes_of(self.tests)]
        return Summary(Document("Non-Gaussian coordinates", facts, [Table(columns)], notes))

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def estimate(
    X: TableLike,
    method: Literal["asymptotic", "bootstrap", "ladle"] = "asymptotic",
    level: float = 0.05,
    *,
    scatter1: ScatterLike = "cov",
    scatter2: ScatterLike = "cov4",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> DimensionEstimate:
    """Estimate how many coordinates are not Gaussian.

    Parameters
    ----------
    X : array, data frame or xarray object
        One row per observation.
    method : {"asymptotic", "bootstrap", "ladle"}
        The first two test k = 0, 1, … and stop at the first that is not rejected. The last two
        compare coordinates with one another, and so answer at most p − 1.
    level : float
        The level of each test.
    scatter1, scatter2 : str, Scatter or callable
        Only the bootstrap takes a pair other than cov and cov4.
    n_simulations : int, optional
        For each test, or for the ladle. By default 199; on a large table, a test whose outcome is
        plain stops at 39 or 99.
    rng, progress, dim, nan_policy, rank
        As in `bootstrap_test`.

    See Also
    --------
    ics.select : Picks the coordinates from a fit.
    ics.dimension.sir_test : Counts the directions that explain a response.

    References
    ----------
    .. [1] Nordhausen, Oja and Tyler (2017).
    .. [2] Radojičić and Nordhausen (2020).
    .. [3] Luo and Li (2016).

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(1000, 4))
    >>> X[:, 0] **= 3
    >>> ics.dimension.estimate(X).k
    1
    """
    require_choice("method", method, ("asymptotic", "bootstrap", "ladle"))
    check_progress(progress)
    level, pair, seed = check_level(level), pair_of(scatter1, scatter2), as_seed(rng)
    count = _COUNTS[-1] if n_simulations is None else check_count("n_simulations", n_simulations)
    if method != "bootstrap" and pair.influence != "fobi":
        raise ScatterError(f'method="{method}" is for cov and cov4. For {pair}, use "bootstrap".')
    if method == "bootstrap" and level < 1 / (count + 1):
        raise DataError(f"{count} simulations cannot reject at {level:g}. Raise n_simulations.")
    gatherer = None if method == "asymptotic" else f'method="{method}"'
    whitening = prepare(
        Request(X, dim, nan_policy, rank),
        needs_of(pair.scatters, draws=Draws("normal", seed), gatherer=gatherer),
    )
    p = whitening.rank
    found = DimensionEstimate(k=0, rank=p, method=method, _caution=order_caution(whitening))
    if method == "ladle":
        k = ladle_of(whitening, None, count, seed, progress).k
        return with_context(replace(found, k=k), whitening)
    if method == "asymptotic":
        test, k = _asymptotic_tests(whitening), p
    else:
        stop_at = level if n_simulations is None else None
        test, k = _bootstrap_tests(whitening, pair, count, seed, progress, stop_at), p - 1
    tests = []
    for candidate in range(k):
        tests.append(test(candidate))
        if tests[-1].pvalue > level:
            k = candidate
            break
    return with_context(replace(found, k=k, tests=tuple(tests)), whitening)
