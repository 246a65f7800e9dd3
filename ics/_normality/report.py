"""The tests of multivariate normality, as the caller sees them, and their joint report."""

import math
from dataclasses import dataclass, field, replace

from ics._data.aliases import NanPolicy, NullMethod, Rank, TableLike
from ics._data.containers import Dims
from ics._data.rank import WhiteSample
from ics._engine.scatter_method import ScatterMethod
from ics._errors import warn
from ics._normality import henze_zirkler, kankainen, mardia
from ics._null.calibration import Calibration
from ics._null.hypothesis import (
    HypothesisTest,
    check_level,
    columns_of,
    describe_method,
    format_pvalue,
    notes_of,
    with_missing,
)
from ics._null.normal_fits import (
    pair_of,
)
from ics._numerics.chunks import is_chunked
from ics._numerics.progress import Progress
from ics._numerics.simulation import Seed
from ics._records import Record
from ics._reports.document import Column, Document, Fact, Table
from ics._reports.missing import missing_facts
from ics._reports.summary import Summary
from ics._scatters.admission import prepare
from ics._scatters.registry import ScatterLike
from ics._scatters.scatter import Scatter

_MOST_UNASKED = 100_000
# The least p-value that B simulations can give these is 2 / (B + 1), and the others 1 / (B + 1).
_TWO_SIDED = ("mardia_kurtosis",)
# Where the tests are one step of many, Henze and Zirkler's takes so many rows: about a second.
MOST_PAIRED_AT_ONCE = 20_000


def skewness_test(
    X: TableLike,
    location1: ScatterLike = "mean",
    location2: ScatterLike = "mean3",
    *,
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> HypothesisTest:
    """Test normality by comparing two estimates of the centre, which agree on symmetric data.

    Parameters
    ----------
    X : array, data frame or xarray object
        One row per observation.
    location1, location2 : str, Scatter or callable
        "mean", "mean3", or an affine equivariant scatter that has a location.
    method : {"auto", "asymptotic", "monte_carlo"}
        "monte_carlo" ranks the statistic among those of normal tables of the same size, which is
        exact. "auto" does so unless the table is long enough for the limit to hold its level.
    n_simulations : int, optional
        The number of normal tables to simulate. By default it is between 199 and 9,999: the
        simulation stops once the p-value is clearly large or precise enough, and sooner if each
        table is slow to fit. The result says how many it took.
    rng : int or Generator
        The seed. What was simulated for a size and a seed is cached.
    progress : "auto" or bool
        "auto" shows a bar after a second, on a terminal or in a notebook.
    dim, nan_policy, rank
        As in `ics.fit`, but "fill" draws from the normal law that is being tested, by `rng`.

    Returns
    -------
    HypothesisTest

    See Also
    --------
    ics.normality.report : All five tests, with one verdict.
    ics.normality.mardia_skewness_test : The classical test of skewness.

    Notes
    -----
    For the mean and mean3 the statistic is (n − 1) ‖G‖² / (2(p + 2)), where G is Móri's skewness,
    and its limit is χ²_p. For other locations it is n times the squared Mahalanobis distance
    between them.

    References
    ----------
    .. [1] Kankainen, Taskinen and Oja (2007). Tests of multinormality based on location vectors and
       scatter matrices. Statistical Methods and Applications 16, 357-379.

    Examples
    --------
    >>> import ics, numpy as np
    >>> test = ics.normality.skewness_test(np.random.default_rng(0).exponential(size=(100, 2)))
    >>> test.method, test.pvalue
    ('monte_carlo', 0.0001)
    """
    calibration = Calibration.of(method, n_simulations, rng, progress)
    locations = kankainen.resolve_locations(location1, location2)
    scatters = [location for location in locations if isinstance(location, Scatter)]
    whitening = prepare(X, dim, nan_policy, rank, scatters, draws=calibration.draws)
    return with_missing(kankainen.skewness(whitening, locations, calibration), whitening)


def kurtosis_test(
    X: TableLike,
    scatter1: ScatterLike = "cov",
    scatter2: ScatterLike = "cov4",
    *,
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> HypothesisTest:
    """Test normality by comparing two scatters, which agree on normal data.

    It sees tails that are too heavy or too light. Both scatters must be affine equivariant. The
    options are those of `skewness_test`.

    See Also
    --------
    ics.normality.report : All five tests, with one verdict.
    ics.normality.mardia_kurtosis_test : The classical test of kurtosis.

    Notes
    -----
    The statistic is n Σ(λ − 1)², where λ are the eigenvalues of S1⁻¹ S2. Unless both scatters
    estimate the covariance of normal data, λ is first divided by its mean on simulated normal
    tables. For cov and cov4 the limit is 4(p + 4)/(p + 2)² · χ²_{p(p+1)/2−1} + 8/(p + 2) · χ²_1.

    References
    ----------
    .. [1] Kankainen, Taskinen and Oja (2007). Tests of multinormality based on location vectors and
       scatter matrices. Statistical Methods and Applications 16, 357-379.
    """
    calibration = Calibration.of(method, n_simulations, rng, progress)
    pair = pair_of(scatter1, scatter2)
    whitening = prepare(X, dim, nan_policy, rank, pair.scatters, draws=calibration.draws)
    return with_missing(kankainen.kurtosis(whitening, pair, calibration), whitening)


def mardia_skewness_test(
    X: TableLike,
    *,
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> HypothesisTest:
    """Test normality by Mardia's skewness.

    The statistic is b1, and n b1 / 6 tends to χ² with p(p + 1)(p + 2)/6 degrees of freedom.
    The options are those of `skewness_test`.

    See Also
    --------
    ics.normality.report : All five tests, with one verdict.
    ics.moments.mardia_skewness : The statistic b1.

    References
    ----------
    .. [1] Mardia (1970).
    """
    calibration = Calibration.of(method, n_simulations, rng, progress)
    whitening = prepare(X, dim, nan_policy, rank, draws=calibration.draws)
    return with_missing(mardia.mardia_skewness(whitening, calibration), whitening)


def mardia_kurtosis_test(
    X: TableLike,
    *,
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> HypothesisTest:
    """Test normality by Mardia's kurtosis, against both light and heavy tails.

    The statistic is b2, which tends to the normal law with mean p(p + 2) and variance
    8p(p + 2)/n. The options are those of `skewness_test`.

    See Also
    --------
    ics.normality.report : All five tests, with one verdict.
    ics.moments.mardia_kurtosis : The statistic b2.

    References
    ----------
    .. [1] Mardia (1970).
    """
    calibration = Calibration.of(method, n_simulations, rng, progress)
    whitening = prepare(X, dim, nan_policy, rank, draws=calibration.draws)
    return with_missing(mardia.mardia_kurtosis(whitening, calibration), whitening)


def henze_zirkler_test(
    X: TableLike,
    *,
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> HypothesisTest:
    """Test normality by the Henze-Zirkler test, which can see a departure of any kind.

    The statistic is n times a weighted squared distance from the normal law's characteristic
    function. Its asymptotic form is a lognormal approximation, or under "auto" a compound Poisson
    one for 21 to 100 columns and up to 20,000 rows. Time grows with n² and memory with n, and over
    300,000 rows are refused. The options are those of `skewness_test`.

    See Also
    --------
    ics.normality.report : All five tests, with one verdict.

    References
    ----------
    .. [1] Henze and Zirkler (1990).
    """
    calibration = Calibration.of(method, n_simulations, rng, progress)
    gatherer = f"The {henze_zirkler.NAME}"
    whitening = prepare(
        X,
        dim,
        nan_policy,
        rank,
        (),
        gatherer,
        admit_job=henze_zirkler.check_size,
        draws=calibration.draws,
    )
    return with_missing(henze_zirkler.henze_zirkler(whitening, calibration), whitening)


@dataclass(frozen=True, repr=False, kw_only=True)
class NormalityReport(Record, kind="normality_report"):
    """Several tests of one table, and one verdict.

    Attributes
    ----------
    tests : dict of HypothesisTest
        By the names of their functions, without "_test".
    pvalue, log_pvalue : float
        The smallest p-value times the number of tests (Bonferroni), and its logarithm.
    rejected : bool
        Whether `pvalue` is at most `level`. At most that share of normal tables is rejected.
    level : float
    n_obs, rank : int
    n_omitted : int
        The rows that `nan_policy` left out.

    See Also
    --------
    ics.normality.report : Returns this.
    """

    _tests: tuple[tuple[str, HypothesisTest], ...]
    level: float
    n_obs: int
    rank: int
    _most_paired: int = field(default=henze_zirkler.MOST_ROWS, compare=False)

    @property
    def tests(self) -> dict[str, HypothesisTest]:
        return dict(self._tests)

    @property
    def n_omitted(self) -> int:
        return self._tests[0][1].n_omitted

    @property
    def pvalue(self) -> float:
        return min(1.0, len(self._tests) * min(test.pvalue for _, test in self._tests))

    @property
    def log_pvalue(self) -> float:
        least = min(test.log_pvalue for _, test in self._tests)
        return min(0.0, math.log(len(self._tests)) + least)

    @property
    def rejected(self) -> bool:
        return self.pvalue <= self.level

    @property
    def undecided(self) -> bool:
        """Whether more simulations might reject: none of them was as extreme as the table."""
        floors = (
            round(test.pvalue * (test.n_simulations + 1)) <= 1 + (name in _TWO_SIDED)
            for name, test in self._tests
            if test.n_simulations
        )
        return not self.rejected and any(floors)

    def summary(self) -> Summary:
        """Return the verdict and each test, for `print` or a notebook."""
        tests = list(self.tests.values())
        verdict = "not normal" if self.rejected else "no evidence against normality"
        verdict = "undecided, with too few simulations," if self.undecided else verdict
        facts = [
            Fact("Rows", str(self.n_obs)),
            *missing_facts(self.n_omitted, tests[0]._filling),
            Fact("Rank", str(self.rank), {"rank": self.rank}),
            Fact(
                "Verdict",
                f"{verdict} at level {self.level:g}",
                {"rejected": self.rejected, "undecided": self.undecided, "level": self.level},
            ),
            Fact(
                "P-value",
                f"{format_pvalue(self.log_pvalue)}, allowing for {len(tests)} tests",
                {"pvalue": self.pvalue, "log_pvalue": self.log_pvalue},
            ),
        ]
        if "henze_zirkler" not in self.tests:
            limit = f"at most {self._most_paired:,} rows, in memory"
            facts.append(Fact("Left out", f"Henze-Zirkler, which takes {limit}"))
        methods = [test.method for test in tests]
        columns = [
            Column("", [test.name.removesuffix(" test") for test in tests]),
            *columns_of(tests, ".4f"),
            Column("from", list(map(describe_method, tests)), "method", methods, words=True),
            Column(key="n_simulations", values=[test.n_simulations for test in tests]),
        ]
        table = Table(columns, key="tests", row_keys=list(self.tests))
        finding = "The table is not multivariate normal."
        if self.undecided:
            finding = "The simulations were too few to decide whether the table is normal."
        elif not self.rejected:
            finding = "There is no evidence against a multivariate normal law."
        notes = [notes_of(tests)]
        return Summary(Document("Multivariate normality", facts, [table], notes, finding=finding))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def report(
    X: TableLike,
    *,
    scatter1: ScatterLike = "cov",
    scatter2: ScatterLike = "cov4",
    level: float = 0.05,
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> NormalityReport:
    """Test multivariate normality in five ways, and give one verdict at `level`.

    Past 300,000 rows, and on Dask, the Henze-Zirkler test is left out, and the report says so.
    The scatters are those of the kurtosis test, and the other options those of `skewness_test`.

    See Also
    --------
    ics.normality.explain : Why a table is rejected.
    ics.normality.skewness_test : The options.
    ics.dimension.estimate : How many directions are not normal.
    ics.screen : Which rows are odd.

    References
    ----------
    .. [1] Kankainen, Taskinen and Oja (2007). Tests of multinormality based on location vectors and
       scatter matrices. Statistical Methods and Applications 16, 357-379.
    .. [2] Mardia (1970).
    .. [3] Henze and Zirkler (1990).

    Examples
    --------
    >>> import ics, numpy as np
    >>> ics.normality.report(np.random.default_rng(0).exponential(size=(100, 2))).rejected
    True
    """
    level, pair = check_level(level), pair_of(scatter1, scatter2)
    calibration = calibration_for(level, method, n_simulations, rng, progress)
    whitening = prepare(X, dim, nan_policy, rank, pair.scatters, draws=calibration.draws)
    found = report_of(whitening, pair, calibration, level, henze_zirkler.MOST_ROWS)
    if found.undecided:
        needed = _simulations_for(level, len(found.tests))
        warn(
            f"The simulations are too few to reject at level {level:g}, and one test is as extreme "
            f"as they can show. Raise n_simulations to {needed:,}.",
            UserWarning,
        )
    return found


def calibration_for(
    level: float, method: str, n_simulations: int | None, rng: Seed, progress: Progress
) -> Calibration:
    """Return the options under which five tests can reach a verdict at `level`."""
    least = min(_simulations_for(level, 5), _MOST_UNASKED)
    asked = Calibration.of(method, n_simulations, rng, progress)
    return replace(asked, levels=(level / 5, level), least=least)


def report_of(
    whitening: WhiteSample,
    pair: ScatterMethod,
    calibration: Calibration,
    level: float,
    most_paired: int,
) -> NormalityReport:
    """Test a whitened table, by Henze and Zirkler's pairs only up to `most_paired` rows."""
    tests = {
        "skewness": kankainen.skewness(whitening, ("mean", "mean3"), calibration),
        "kurtosis": kankainen.kurtosis(whitening, pair, calibration),
        "mardia_skewness": mardia.mardia_skewness(whitening, calibration),
        "mardia_kurtosis": mardia.mardia_kurtosis(whitening, calibration),
    }
    if whitening.rows.n <= most_paired and not is_chunked(whitening.rows.source):
        tests["henze_zirkler"] = henze_zirkler.henze_zirkler(whitening, calibration)
    return NormalityReport(
        _tests=tuple((name, with_missing(test, whitening)) for name, test in tests.items()),
        level=level,
        n_obs=whitening.rows.n,
        rank=whitening.rank,
        _most_paired=most_paired,
    )


def _simulations_for(level: float, tests: int) -> int:
    """Return the fewest simulations with which any of so many tests can decide the verdict."""
    return math.ceil(2 * tests / level) - 1
