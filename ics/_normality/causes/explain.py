"""The function that says why a table is not normal, and its result."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ics._clusters.cluster import cluster
from ics._clusters.model import labels_of
from ics._clusters.result import Clusters
from ics._data.door import Needs, prepare
from ics._data.request import CovariatesLike, Dims, NanPolicy, Ordered, Rank, Request, TableLike
from ics._data.series import order_fact
from ics._data.whitening import whiten
from ics._errors import collecting
from ics._fit.fitted import Fit
from ics._linalg.dense import EPS, Array, Indices
from ics._missing.record import missing_facts, missing_notes
from ics._missing.stage import Draws
from ics._normality.causes.powers import Power
from ics._normality.causes.search import MOST_DIRECTIONS, least_passing, search
from ics._normality.causes.summary import explanation_document
from ics._normality.verdict import Battery, NormalityReport, Tests, report
from ics._null.calibration import Calibration
from ics._null.hypothesis import format_pvalue
from ics._null.normal_fits import pair_of
from ics._records import Record
from ics._reports.document import Document, Fact, Notes
from ics._reports.summary import Summary
from ics._rows.progress import Progress, watching
from ics._rows.rows import Rows
from ics._rows.sampling import rows_at
from ics._rows.simulation import Seed, as_seed
from ics._rows.statistics import fobi_rotation


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Explanation(Record, kind="explanation", in_files=False):
    """Why a table is not normal. Print it for the remedies that were tried.

    Attributes
    ----------
    report : NormalityReport
        The verdict on the table as it is.
    causes : tuple of str
        What accounts best for the rejection: one or two of "rows", "powers", "groups" and "tails",
        perhaps after "ties", for columns with many tied values. It is empty if the table
        passes, or if none of them helps.
    rows : ndarray
        The positions, from 0, of the few rows that cause it, if they do.
    powers : dict
        For each column that a transform would mend, its power; 0 is the logarithm.
    origins : dict
        For those of them that need it, what to subtract before the power is taken.
    reflected : tuple
        Those of them that have a long lower tail. Their power is of origin − x, not x − origin.
    n_groups : int
        The number of groups if they are a cause, and else 1.
    df : float
        The degrees of freedom of the t distribution if its tails are a cause, and else infinity.
    pvalue : float
        The p-value once the causes are mended. It is optimistic.
    passes : bool
        Whether that is above the level, and the simulations were enough to tell.

    See Also
    --------
    ics.normality.explain : Returns this.
    """

    report: NormalityReport
    causes: tuple[str, ...] = ()
    rows: Indices
    _powers: tuple[tuple[Hashable, float, float], ...] = ()
    reflected: tuple[Hashable, ...] = ()
    n_groups: int = 1
    df: float = math.inf
    pvalue: float
    _document: Document

    @property
    def powers(self) -> dict[Hashable, float]:
        return {column: power for column, power, _ in self._powers}

    @property
    def origins(self) -> dict[Hashable, float]:
        return {column: origin for column, _, origin in self._powers if origin}

    @property
    def passes(self) -> bool:
        above = self.pvalue > math.exp(least_passing(self.report.level))
        return above and not self.report.undecided

    def summary(self) -> Summary:
        """Return the cause, the remedies and the least normal coordinates, for `print`."""
        document, imputation = self._document, self.report._tests[0][1]._filling
        facts = [*document.facts, *missing_facts(self.report.n_omitted, imputation)]
        facts += self.report._tests[0][1]._covariates
        facts.append(order_fact(self.report.ordered))
        cautions = filter(None, [self.report._tests[0][1]._caution])
        notes = [Notes(list(cautions)), *document.notes, Notes(missing_notes(imputation))]
        return Summary(replace(document, facts=facts, notes=notes))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def explain(
    X: TableLike,
    *,
    tests: Tests = None,
    level: float = 0.05,
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    covariates: CovariatesLike | None = None,
    ordered: Ordered = False,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> Explanation:
    """Say why a table is not multivariate normal, and what would mend it.

    If `report` rejects the table, four remedies are tried: leaving out a few far rows, taking
    powers or logarithms of some columns, looking within groups, and allowing for heavy tails. The
    table is tested again after each. The cause is the one whose model fits best, by BIC. The
    options are those of `report`; ``tests="all"`` gives the strongest verdict. A power uses its
    column's own meaning, and so is not affine invariant.

    Returns
    -------
    Explanation

    See Also
    --------
    ics.normality.report : The tests.
    ics.plot.normality : The picture.

    Notes
    -----
    The choice among the remedies is this package's own. Of a table of over 20,000 rows, a sample
    of that many is used, though far rows are sought in all of it.

    References
    ----------
    .. [1] Box and Cox (1964), for the powers.

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(200, 3))
    >>> X[:, 1] = np.exp(X[:, 1])
    >>> why = ics.normality.explain(X, n_simulations=199)
    >>> why.causes, why.powers, why.passes
    (('powers',), {1: 0.0}, True)
    """
    request = Request(X, dim, nan_policy, rank, covariates=covariates, ordered=ordered)
    options: dict[str, Any] = {
        "n_simulations": n_simulations,
        "rng": as_seed(rng),
        "progress": progress,
    }
    with watching("Explaining", progress):
        verdict = report(tests=tests, level=level, **request.keywords(), **options)
        return explanation_of(verdict, request, **options)


def explanation_of(
    verdict: NormalityReport,
    request: Request,
    *,
    n_simulations: int | None = None,
    rng: int,
    progress: Progress = "auto",
    groups: Clusters | None = None,
) -> Explanation:
    """Explain the verdict that was given on a table. Its `groups` are found, unless given."""
    nowhere = np.empty(0, np.intp)
    if not verdict.rejected:
        said = f"The table passes the tests (p-value {format_pvalue(verdict.log_pvalue)})"
        cause = f"none. {said}, so there is nothing to explain."
        if verdict._dissent:
            cause = f"not sought. {said}."
        if verdict.undecided:
            cause = "unknown. The simulations are too few to decide: raise n_simulations."
        document = Document(facts=[Fact("Cause", cause)], notes=[Notes(verdict._second_opinion)])
        return Explanation(report=verdict, rows=nowhere, pvalue=verdict.pvalue, _document=document)

    def groups_of(table: Array, places: Indices) -> Indices:
        if groups is not None:
            return labels_of(rows_at(groups._probabilities, places))
        return cluster(_narrowed(table), rng=rng, progress=progress).labels

    # The verdict has warned of the table itself, and the others are none of the caller's.
    with collecting(UserWarning), np.errstate(all="ignore"):
        # Normal draws would hide a column's shape, and least squares spread a far row's error.
        request = replace(request, ordered=verdict.ordered)
        white = prepare(request, Needs(draws=Draws(seed=rng), regress="robust"))
        calibration = Calibration.of("auto", n_simulations, rng, progress)
        found = search(white, Battery(tuple(verdict.tests), verdict.level, calibration), groups_of)
    pair, sample = pair_of("cov", "cov4"), white.sample
    fit = Fit.of(pair, white, pair.solve(white), "skewness")
    steps = {step.cause: step for step in (found.best.steps if found.best else ())}
    powers: dict[int, Power] = steps["powers"].powers if "powers" in steps else {}
    keys, used = sample.layout.columns.keys(), np.flatnonzero(sample.used_columns)[found.columns]
    logs = found.best.log_pvalue if found.best else found.log_pvalue
    return Explanation(
        report=verdict,
        causes=(*(["ties"] if len(found.tied) else []), *steps),
        rows=steps["rows"].rows if "rows" in steps else nowhere,
        _powers=tuple((keys[used[j]], x.power, float(x.origin)) for j, x in powers.items()),
        reflected=tuple(keys[used[j]] for j, x in powers.items() if x.reflected),
        n_groups=int(steps["groups"].number) if "groups" in steps else 1,
        df=steps["tails"].number if "tails" in steps else math.inf,
        pvalue=math.exp(logs)
        if (found.best or len(found.tied)) and logs == logs
        else verdict.pvalue,
        _document=explanation_document(found, sample, fit, verdict.level),
    )


def _narrowed(table: Array) -> Array:
    """Return the directions of a wide table in which groups would show, since all take minutes.

    They are its main principal directions, and the invariant coordinates at either end.
    """
    if table.shape[1] <= MOST_DIRECTIONS:
        return table
    rows, third = whiten(Rows(table), EPS).rows, MOST_DIRECTIONS // 3
    ends = fobi_rotation(rows)[np.r_[: third // 2, -(third // 2) : 0]]
    return rows.mapped(np.vstack([np.eye(third, rows.p), ends])).to_array()


def explanation_data(why: Explanation) -> Fact:
    """Return what JSON says of an explanation."""
    names = [
        "causes",
        "rows",
        "powers",
        "origins",
        "reflected",
        "n_groups",
        "df",
        "pvalue",
        "passes",
    ]
    return Fact(data={"explanation": {name: getattr(why, name) for name in names}})
