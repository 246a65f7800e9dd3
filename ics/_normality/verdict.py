"""Several tests of one table, and their joint verdict."""

import math
from dataclasses import dataclass, field, replace

from ics._data.door import prepare
from ics._data.rank import WhiteSample
from ics._data.request import Dims, NanPolicy, NullMethod, Rank, Request, TableLike
from ics._engine.scatter_method import ScatterMethod
from ics._errors import warn
from ics._missing.record import missing_facts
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
from ics._records import Record
from ics._reports.document import Column, Document, Fact, Table
from ics._reports.summary import Summary
from ics._rows.dask_arrays import is_chunked
from ics._rows.progress import Progress
from ics._rows.simulation import Seed
from ics._scatters.registry import ScatterLike
from ics._scatters.scatter import needs_of

_MOST_UNASKED = 100_000
# The least p-value that B simulations can give these is 2 / (B + 1), and the others 1 / (B + 1).
_TWO_SIDED = ("mardia_kurtosis",)
# Where the tests are one step of many, Henze and Zirkler's takes so many rows: about a second.
MOST_PAIRED_AT_ONCE = 20_000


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
    whitening = prepare(
        Request(X, dim, nan_policy, rank), needs_of(pair.scatters, draws=calibration.draws)
    )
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
