"""What the results of inference share: a test's outcome, and its level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from ics._covariates.adjustment import covariate_facts
from ics._data.rank import WhiteSample
from ics._data.series import LEAST_WORTH, order_fact
from ics._errors import DataError
from ics._linalg.dense import Array
from ics._missing.policy import count_omitted
from ics._missing.record import Imputation, missing_clause, missing_facts, missing_notes
from ics._records import Record
from ics._reports.document import Column, Document, Fact, Notes, Table
from ics._reports.summary import Summary

# Statistics that agree to this many digits are tied: their order is only rounding.
_TIE = 1e-10

Found = TypeVar("Found")


@dataclass(frozen=True, repr=False, kw_only=True)
class HypothesisTest(Record, kind="hypothesis_test"):
    """The outcome of one test.

    Attributes
    ----------
    name : str
        What was tested, in words.
    statistic, pvalue : float
    log_pvalue : float
        The natural logarithm of the p-value, finite where `pvalue` underflows.
    method : {"asymptotic", "monte_carlo"}
    df : int, float or None
        The degrees of freedom, where the p-value is from a χ² distribution.
    n_simulations : int
        The tables behind a Monte Carlo p-value; otherwise 0.
    shrinkage : float
        The share of the covariance that was mixed into a robust scatter; as a rule, 0.
    note : str
        What else to know of the p-value: that ties made a scatter shrink, that rows were sampled,
        or that they look like a time series.
    ordered : bool
        Whether the p-value allows for a time series.
    parts : dict
        For the omnibus test, the p-value that each of its parts would have alone. Otherwise empty.
    n_omitted : int
        The rows that `nan_policy` left out.

    See Also
    --------
    ics.normality.report : Several tests of normality at once.
    ics.dimension.estimate : Tests of dimension in turn.
    """

    name: str
    statistic: float
    pvalue: float
    log_pvalue: float
    method: str
    df: float | None = None
    n_simulations: int = 0
    shrinkage: float = 0.0
    note: str = ""
    ordered: bool = False
    n_omitted: int = field(default=0, compare=False)
    _filling: Imputation | None = field(default=None, compare=False)
    _parts: tuple[tuple[str, float], ...] = ()
    # What the part with the most evidence sees.
    _strongest: str = ""
    _covariates: tuple[Fact, ...] = field(default=(), compare=False)
    # The end of the note, which is about the rows' order, and which a table's tests share.
    _caution: str = ""

    @property
    def parts(self) -> dict[str, float]:
        return dict(self._parts)

    def __repr__(self) -> str:
        return (
            f"<{self.name}: statistic {self.statistic:.6g}, "
            f"p-value {format_pvalue(self.log_pvalue)} ({describe_method(self)})"
            f"{missing_clause(self.n_omitted, self._filling)}"
            f"{f'. {said[:-1]}' if (said := reaction_of(self)) else ''}"
            f"{f'. {self.note}' if self.note else ''}>"
        )

    def summary(self) -> Summary:
        """Return the test as a table, for `print` or a notebook."""
        facts = [
            Fact("Calibration", describe_method(self)),
            Fact("Degrees of freedom", "" if self.df is None else format(self.df, ".7g")),
            *missing_facts(self.n_omitted, self._filling),
            *self._covariates,
            order_fact(self.ordered),
        ]
        table = Table([Column("", [""]), *columns_of([self])])
        return Summary(Document(self.name, facts, [table, *parts_of([self])], [notes_of([self])]))

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def columns_of(tests: Sequence[HypothesisTest], form: str = ".6g") -> list[Column]:
    """Return the statistics of tests, written in this form, and their p-values."""
    logs = [test.log_pvalue for test in tests]
    return [
        Column.of("statistic", [test.statistic for test in tests], form, "statistic"),
        Column(key="pvalue", values=[test.pvalue for test in tests]),
        Column("p-value", list(map(format_pvalue, logs)), "log_pvalue", logs),
    ]


def parts_of(tests: Sequence[HypothesisTest]) -> list[Table]:
    """Return a table for each test that has parts."""
    return [
        Table(
            [
                Column("", [name.replace("_", " ") for name in test.parts]),
                Column.of("p-value alone", list(test.parts.values()), ".4g", "pvalue"),
            ],
            f"The parts of the {test.name.lower()}",
            key="parts",
            row_keys=list(test.parts),
        )
        for test in tests
        if test.parts
    ]


def reaction_of(test: HypothesisTest, level: float = 0.05) -> str:
    """Say what a test with parts has reacted to, if it rejects."""
    reacted = test._strongest and test.pvalue <= level
    return f"The {test.name.lower()} reacted most to {test._strongest}." if reacted else ""


def own_note(test: HypothesisTest) -> str:
    """Return the part of a test's note that the table's other tests do not share."""
    return test.note.removesuffix(test._caution).strip()


def notes_of(
    tests: Sequence[HypothesisTest], level: float = 0.05, with_caution: bool = True
) -> Notes:
    """Return the notes of tests on one table, each once."""
    said = (each for test in tests for each in (reaction_of(test, level), own_note(test)))
    own = dict.fromkeys(filter(None, [tests[0]._caution * with_caution, *said]))
    return Notes([*own, *missing_notes(tests[0]._filling)])


SHRUNK_PVALUE = (
    "Normal tables have no ties and never shrink, so a small p-value may show only that this "
    "table has ties. Leave out those columns to test the others."
)


_DEPENDENT = (
    "The limiting distribution is for independent rows, which these are not, so its p-value may "
    "be far off. Leave out method= to simulate."
)


def with_shrinkage(test: HypothesisTest, shrinkage: float, ties: str) -> HypothesisTest:
    """Record how much the test's scatters shrank, and the ties that made them."""
    said = f"{ties} {SHRUNK_PVALUE} {test.note}".strip() if ties else test.note
    return replace(test, shrinkage=shrinkage, note=said)


def order_caution(white: WhiteSample) -> str:
    """Say if the rows' order puts a test's level in doubt, or nothing."""
    if white.series:
        worth = white.series_worth
        return (
            f"The series is short for its memory: in its slowest direction it is worth about "
            f"{worth:.0f} independent rows. The tests can then see little, and their level is "
            "only approximate."
        ) * (worth < LEAST_WORTH)
    if not white.looks_like_series:
        return ""
    advice = "Thin them until neighbours are no longer alike."
    if white.series is not None:
        advice = "Pass ordered=True to allow for that."
    return (
        "The rows look like a time series, but were taken to be independent, so even a normal "
        f"series would seem to have structure. {advice}"
    )


def with_context(found: Found, white: WhiteSample) -> Found:
    """Record how many rows were left out, the imputed values, the covariates and the order."""
    omitted = count_omitted(white.sample.rows)
    if isinstance(found, HypothesisTest):
        doubt = _DEPENDENT if found.method == "asymptotic" and not white.independent else ""
        note = " ".join(filter(None, [found.note, doubt, caution := order_caution(white)]))
        found = replace(found, note=note, ordered=bool(white.series), _caution=caution)
        if adjusted := white.sample.adjusted:
            found = replace(found, _covariates=tuple(covariate_facts(adjusted.adjustment)))
            omitted -= len(adjusted.alone)
    return replace(found, n_omitted=omitted, _filling=white.sample.filling)  # type: ignore[type-var]


def asymptotic_result(
    name: str, statistic: float, log_pvalue: float, df: float | None = None
) -> HypothesisTest:
    """Return a test whose p-value is from a limiting distribution."""
    return HypothesisTest(
        name=name,
        statistic=float(statistic),
        pvalue=math.exp(log_pvalue),
        log_pvalue=log_pvalue,
        method="asymptotic",
        df=df,
    )


def simulated_pvalue(statistic: float, simulated: Array, two_sided: bool = False) -> float:
    """Return (b + 1)/(B + 1), where b of B are as extreme, or twice that of the nearer tail."""
    slack = _TIE * abs(statistic)
    extreme = int((simulated >= statistic - slack).sum()) + 1
    if two_sided:
        extreme = 2 * min(extreme, int((simulated <= statistic + slack).sum()) + 1)
    return min(1.0, extreme / (len(simulated) + 1))


def simulated_result(
    name: str, statistic: float, simulated: Array, two_sided: bool = False
) -> HypothesisTest:
    """Return a test whose p-value is from these simulated statistics."""
    pvalue = simulated_pvalue(statistic, simulated, two_sided)
    return HypothesisTest(
        name=name,
        statistic=float(statistic),
        pvalue=pvalue,
        log_pvalue=math.log(pvalue),
        method="monte_carlo",
        n_simulations=len(simulated),
    )


def format_pvalue(log_pvalue: float) -> str:
    """Write a p-value from its logarithm, however small it is."""
    if log_pvalue > math.log(np.finfo(float).tiny):
        return f"{math.exp(log_pvalue):.4g}"
    return f"1e{log_pvalue / math.log(10):.0f}"


def describe_method(test: HypothesisTest) -> str:
    """Say where a test's p-value comes from."""
    return f"{test.n_simulations:,} simulations" if test.n_simulations else test.method


def check_level(level: Any) -> float:
    """Return a significance level, or refuse it."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise DataError(f"level must be a number between 0 and 1, such as 0.05, not {level!r}.")
    return float(level)
