"""Several tests of one table, and their joint verdict."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ics._data.door import prepare
from ics._data.rank import WhiteSample
from ics._data.request import (
    CovariatesLike,
    Dims,
    NanPolicy,
    NullMethod,
    Ordered,
    Rank,
    Request,
    TableLike,
)
from ics._data.series import order_fact
from ics._engine.scatter_method import ScatterMethod
from ics._errors import DataError, require_choice, warn
from ics._missing.record import missing_facts
from ics._normality import columns, energy, henze_zirkler, kankainen, mardia, shapiro
from ics._normality.omnibus import least_rows, omnibus
from ics._null.calibration import Calibration
from ics._null.hypothesis import (
    HypothesisTest,
    check_level,
    columns_of,
    describe_method,
    format_pvalue,
    notes_of,
    parts_of,
    with_context,
)
from ics._null.normal_fits import (
    pair_of,
)
from ics._records import Record
from ics._reports.document import Column, Document, Fact, Notes, Table
from ics._reports.summary import Summary
from ics._rows.dask_arrays import is_chunked
from ics._rows.progress import Progress
from ics._rows.simulation import Seed
from ics._scatters.registry import ScatterLike
from ics._scatters.scatter import needs_of

Tests = str | Sequence[str] | None

DEFAULT_TESTS = ("skewness", "kurtosis", "mardia_skewness", "mardia_kurtosis", "henze_zirkler")
ALL_TESTS = (*DEFAULT_TESTS, "energy", "royston", "doornik_hansen", "omnibus")
# The least p-value that B simulations can give these is 2 / (B + 1), and the others 1 / (B + 1).
_TWO_SIDED = ("mardia_kurtosis",)
_MOST_UNASKED = 100_000
# Where the tests are one step of many, the slow ones take so many rows: about a second's work.
MOST_ROWS_AT_ONCE = 20_000
# Short simulations that show most normal tables to be far from a rejection by the omnibus test.
_GLANCES = (19, 99)


@dataclass(frozen=True, repr=False, kw_only=True)
class NormalityReport(Record, kind="normality_report"):
    """Several tests of one table, and one verdict.

    Attributes
    ----------
    tests : dict of HypothesisTest
        By the names of their functions, without "_test".
    pvalue, log_pvalue : float
        The omnibus test's p-value if that is among the tests, and otherwise the smallest one times
        the number of tests (Bonferroni); and its logarithm.
    rejected : bool
        Whether `pvalue` is at most `level`. At most that share of normal tables is rejected.
    level : float
    n_obs, rank : int
    ordered : bool
        Whether the tests allow for a time series.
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
    _asked: tuple[str, ...] = DEFAULT_TESTS
    # The degrees of freedom that covariates took.
    _spent: int = 0
    # The omnibus test, if it was not asked for and rejects where the others do not.
    _dissent: HypothesisTest | None = None

    @property
    def tests(self) -> dict[str, HypothesisTest]:
        return dict(self._tests)

    @property
    def n_omitted(self) -> int:
        return self._tests[0][1].n_omitted

    @property
    def ordered(self) -> bool:
        return self._tests[0][1].ordered

    @property
    def _deciding(self) -> dict[str, HypothesisTest]:
        """The tests on which the verdict rests."""
        tests = self.tests
        return {"omnibus": tests["omnibus"]} if "omnibus" in tests else tests

    @property
    def pvalue(self) -> float:
        tests = self._deciding.values()
        return min(1.0, len(tests) * min(test.pvalue for test in tests))

    @property
    def log_pvalue(self) -> float:
        tests = self._deciding.values()
        return min(0.0, math.log(len(tests)) + min(test.log_pvalue for test in tests))

    @property
    def rejected(self) -> bool:
        return self.pvalue <= self.level

    @property
    def undecided(self) -> bool:
        """Whether more simulations might reject: none of them was as extreme as the table."""
        floors = (
            round(test.pvalue * (test.n_simulations + 1)) <= 1 + (name in _TWO_SIDED)
            for name, test in self._deciding.items()
            if test.n_simulations
        )
        return not self.rejected and any(floors)

    @property
    def _second_opinion(self) -> list[str]:
        """What to say if the omnibus test disagrees."""
        if (test := self._dissent) is None:
            return []
        return [
            f"But the omnibus test, which is stronger than these, rejects normality (p-value "
            f"{format_pvalue(test.log_pvalue)}). It reacted most to {test._strongest}. For its "
            f'verdict, pass tests="all".'
        ]

    def summary(self) -> Summary:
        """Return the verdict and each test, for `print` or a notebook."""
        tests = list(self.tests.values())
        verdict, finding = "not normal", "The table is not multivariate normal."
        if self.undecided:
            verdict = "undecided, with too few simulations,"
            finding = "The simulations were too few to decide whether the table is normal."
        elif not self.rejected:
            verdict = "no evidence against normality" + " in these tests" * bool(self._dissent)
            finding = "There is no evidence against a multivariate normal distribution."
        source = f", allowing for {len(tests)} tests" if len(tests) > 1 else ""
        if "omnibus" in self.tests:
            source = ", from the omnibus test"
        facts = [
            Fact("Rows", str(self.n_obs)),
            *missing_facts(self.n_omitted, tests[0]._filling),
            *tests[0]._covariates,
            order_fact(self.ordered),
            Fact("Rank", str(self.rank), {"rank": self.rank}),
            Fact(
                "Verdict",
                f"{verdict} at level {self.level:g}",
                {"rejected": self.rejected, "undecided": self.undecided, "level": self.level},
            ),
            Fact(
                "P-value",
                f"{format_pvalue(self.log_pvalue)}{source}",
                {"pvalue": self.pvalue, "log_pvalue": self.log_pvalue},
            ),
            *(
                Fact("Left out", _limits(name, self.rank + self._spent, self._most_paired).words)
                for name in self._asked
                if name not in self.tests
            ),
        ]
        methods = [test.method for test in tests]
        names = [test.name.removesuffix(" test").removesuffix("'s") for test in tests]
        cells = [
            Column("", names),
            *columns_of(tests, ".4f"),
            Column("from", list(map(describe_method, tests)), "method", methods, words=True),
            Column(key="n_simulations", values=[test.n_simulations for test in tests]),
        ]
        tables = [Table(cells, key="tests", row_keys=list(self.tests)), *parts_of(tests)]
        cautions = list(filter(None, [tests[0]._caution, *self._second_opinion]))
        notes = [Notes(cautions, "cautions"), notes_of(tests, self.level, with_caution=False)]
        return Summary(Document("Multivariate normality", facts, tables, notes, finding=finding))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class _Limits(NamedTuple):
    """The tables that a test can take."""

    name: str
    least: int = 0
    most: float = math.inf
    in_memory: bool = False

    def allow(self, white: WhiteSample) -> bool:
        lazy = self.in_memory and is_chunked(white.rows.source)
        return self.least <= white.rows.n <= self.most and not lazy

    @property
    def words(self) -> str:
        size = f"at most {self.most:,}" if self.most < math.inf else f"at least {self.least}"
        return f"{self.name}, which takes {size} rows{', in memory' * self.in_memory}"


def _limits(name: str, spent: int, most_paired: int) -> _Limits:
    """`spent` counts the table's directions, and the parameters of its covariates."""
    return {
        "henze_zirkler": _Limits("Henze-Zirkler", 0, most_paired, True),
        "energy": _Limits("Energy", 0, min(most_paired, energy.MOST_ROWS), True),
        "royston": _Limits("Royston", shapiro.LEAST_ROWS, in_memory=True),
        "doornik_hansen": _Limits("Doornik-Hansen", 8),
        "omnibus": _Limits("Omnibus", least_rows(spent)),
    }.get(name, _Limits(name))


def check_tests(tests: Tests) -> tuple[str, ...]:
    """Return the names of the tests that the caller asked for, or refuse them."""
    if tests is None:
        return DEFAULT_TESTS
    names = [tests] if isinstance(tests, str) or not isinstance(tests, Iterable) else list(tests)
    if not names:
        raise DataError('tests names no test. Pass "all", or a list such as ["omnibus"].')
    for name in names:
        require_choice("Each of tests", name, ("all", *ALL_TESTS))
    return ALL_TESTS if "all" in names else tuple(dict.fromkeys(names))


@dataclass(frozen=True)
class Battery:
    """Some tests, with all that is needed to give their verdict on a table."""

    names: tuple[str, ...]
    level: float
    calibration: Calibration
    # The scatters of the kurtosis test.
    pair: ScatterMethod = field(default_factory=lambda: pair_of("cov", "cov4"))
    # Past so many rows the tests of all pairs are left out, and the omnibus test takes a sample.
    most_rows: int | None = None

    @property
    def needed(self) -> int:
        """The fewest simulations with which any of the tests can decide the verdict."""
        # Bonferroni's rule divides the level, and a two-sided test does so again.
        parts = 1 if "omnibus" in self.names else 2 * len(self.names)
        return math.ceil(parts / self.level) - 1

    def verdict(self, white: WhiteSample) -> NormalityReport:
        """Run those of the tests that can take the table."""
        most = henze_zirkler.MOST_ROWS if self.most_rows is None else self.most_rows
        most = most if white.independent else min(most, MOST_ROWS_AT_ONCE)
        spent = white.rank + white.sample.spent
        limits = {name: _limits(name, spent, most) for name in self.names}
        tests = [(name, self._run(name, white)) for name in self.names if limits[name].allow(white)]
        if not tests:
            reasons = "; ".join(each.words for each in limits.values())
            raise DataError(f"None of the tests can take this table: {reasons}.")
        return NormalityReport(
            _tests=tuple((name, with_context(test, white)) for name, test in tests),
            level=self.level,
            n_obs=white.rows.n,
            rank=white.rank,
            _most_paired=most,
            _asked=self.names,
            _spent=white.sample.spent,
        )

    def dissent(self, white: WhiteSample) -> HypothesisTest | None:
        """Return the omnibus test if it rejects. Most normal tables take few simulations."""
        asked, level = self.calibration, self.level
        short = white.rows.n < least_rows(white.rank + white.sample.spent)
        if asked.method == "asymptotic" or white.rows.lazy or short:
            return None
        for count in _GLANCES:
            glance = omnibus(white, replace(asked, n_simulations=count), False, MOST_ROWS_AT_ONCE)
            # Beyond three standard errors, it would be rejected in under 1 of 200 such tables.
            if glance.pvalue > level + 3 * math.sqrt(level / count) + 1 / count:
                return None
        test = replace(self, most_rows=MOST_ROWS_AT_ONCE)._run("omnibus", white)
        return test if test.pvalue <= level else None

    def _run(self, name: str, white: WhiteSample) -> HypothesisTest:
        level, asked = self.level, self.calibration
        if name == "omnibus":
            least = min(math.ceil(1 / level) - 1, _MOST_UNASKED)
            own = replace(asked, levels=(*asked.levels, level), least=least)
            return omnibus(white, own, most_rows=self.most_rows or math.inf)
        # Each test's simulation is the same whether or not others stand beside the usual five.
        k = (
            len(DEFAULT_TESTS)
            if "omnibus" in self.names
            else max(len(self.names), len(DEFAULT_TESTS))
        )
        least = min(math.ceil(2 * k / level) - 1, _MOST_UNASKED)
        shared = replace(asked, levels=(level / k, level), least=least)
        if name == "skewness":
            return kankainen.skewness(white, ("mean", "mean3"), shared)
        if name == "kurtosis":
            return kankainen.kurtosis(white, self.pair, shared)
        return _PLAIN[name](white, shared)


_PLAIN = {
    "mardia_skewness": mardia.mardia_skewness,
    "mardia_kurtosis": mardia.mardia_kurtosis,
    "henze_zirkler": henze_zirkler.henze_zirkler,
    "energy": energy.energy,
    "royston": columns.royston,
    "doornik_hansen": columns.doornik_hansen,
}


def report(
    X: TableLike,
    *,
    tests: Tests = None,
    scatter1: ScatterLike = "cov",
    scatter2: ScatterLike = "cov4",
    level: float = 0.05,
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    covariates: CovariatesLike | None = None,
    ordered: Ordered = False,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> NormalityReport:
    """Test multivariate normality in several ways, and give one verdict at `level`.

    Parameters
    ----------
    X : array, data frame or xarray object
        One row per observation.
    tests : "all" or list of str, optional
        Any of "skewness", "kurtosis", "mardia_skewness", "mardia_kurtosis", "henze_zirkler",
        "energy", "royston", "doornik_hansen" and "omnibus". If the omnibus test is among them, the
        verdict is its own, which is the strongest. Otherwise it is by Bonferroni's rule. The
        default is the first five; if they pass and the omnibus test rejects, the summary says so.
        A test that cannot take the table is left out, and the summary says that too.
    scatter1, scatter2 : str, Scatter or callable
        Those of the kurtosis test.
    level : float
        The share of normal tables that is rejected.
    method, n_simulations, rng, progress, covariates, ordered, dim, nan_policy, rank
        As in `skewness_test`. The energy test and the omnibus test always simulate.

    Returns
    -------
    NormalityReport

    See Also
    --------
    ics.normality.omnibus_test : The test to call if you call one.
    ics.normality.explain : Why a table is rejected.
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
    names, level, pair = check_tests(tests), check_level(level), pair_of(scatter1, scatter2)
    battery = Battery(names, level, Calibration.of(method, n_simulations, rng, progress), pair)
    needs = needs_of(pair.scatters, draws=battery.calibration.draws)
    found = battery.verdict(
        white := prepare(
            Request(X, dim, nan_policy, rank, covariates=covariates, ordered=ordered), needs
        )
    )
    if found.undecided:
        needed = replace(battery, names=tuple(found.tests)).needed
        warn(
            f"The simulations are too few to reject at level {level:g}, and one test is as extreme "
            f"as they can show. Raise n_simulations to {needed:,}.",
            UserWarning,
        )
    elif tests is None and not found.rejected:
        found = replace(found, _dissent=battery.dissent(white))
    return found
