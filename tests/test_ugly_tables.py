"""Whatever the table, every function gives finite numbers or one of our own errors."""

from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import ics
from ics.sklearn import ICS, ICSCluster, ICSOutlierDetector, ICSScreen
from tests.calls import CALLS, call, of_clusters, of_fit
from tests.support import shared_file
from tests.ugly import ugly_table, ugly_tables

# These tables deserve our warnings. Any of NumPy's stays an error.
pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("one_blas_thread"),
]

ROBUST = "t huber tyler duembgen symmetrized_huber lcov mcd s mm tcov scov".split()  # noqa: SIM905


def screened(X, **options):
    found = ics.screen(X, **options)
    assert found.summary().as_text()
    return found.distances, found.log_pvalues, found.drivers, found.score(X[:9]).log_pvalues


def clustered(X, n_clusters=None, **options):
    found = ics.cluster(X, n_clusters, max_clusters=4, **options)
    assert found.summary().as_text()
    return found.probabilities, found.fit.scores, found.criterion, found.predict_proba(X[:9])


def flagged(X, **options):
    found = ics.outliers(X, n_simulations=19, **options)
    assert found.summary().as_text()
    return found.distances, found.drivers, found.score(X[:9]).distances


def summarized(X, **options):
    result = ics.fit(X, "t", "cov4", **options)
    assert result.summary(n_resamples=4).as_text()
    return (*of_fit(result), result.inverse_transform(result.transform(X)))


OTHERS = {name: each for name, each in CALLS.items() if name not in ("screen", "cluster", *ROBUST)}
OTHERS |= {
    "outliers": flagged,
    "summary": summarized,
    "ucov": call(ics.fit, of_fit, "ucov", "cov"),
    "robust second": call(ics.fit, of_fit, "cov", "mcd"),
    "amuse": call(ics.amuse, of_fit),
    "sobi": call(ics.sobi, of_fit, 3),
    "nss": call(ics.fit, of_fit, "cov", ics.scatter("nss", blocks=3)),
    "sir": lambda X: of_fit(ics.fit(X, "cov", "sir", y=X[:, 0])),
    "scovq": lambda X: of_fit(ics.fit(X, "cov", "scovq", y=X[:, 0])),
    "weights": lambda X: of_fit(ics.fit(X, "t", "cov", weights=np.arange(len(X)) % 3)),
    "location": call(ics.fit, of_fit, "huber", "cov", location=0),
    "ICS": lambda X: (ICS(select="normal").fit_transform(X),),
    "ICSScreen": lambda X: (ICSScreen().fit(X).decision_function(X),),
    "ICSCluster": lambda X: (ICSCluster(2).fit(X).predict_proba(X),),
    "ICSOutlierDetector": lambda X: (ICSOutlierDetector(n_simulations=19).fit(X).score_samples(X),),
}
# These set one coordinate aside, and test the others.
LEAST_RANK = {"asymptotic_test": 2, "bootstrap_test": 3}


def assert_finite(numbers):
    assert len(numbers)
    assert all(np.isfinite(np.asarray(each, dtype=float)).all() for each in numbers)


def check(function, X, must_answer):
    with suppress(*(() if must_answer else (ics.DataError, ics.ScatterError))):
        assert_finite(function(X))


def count_distinct(X):
    return len(np.unique(X, axis=0))


def has_enough_rows(X):
    n, p = X.shape
    return count_distinct(X) >= p + 2 and n >= max(2 * p + 4, 26)


def is_within_reach(name, X):
    """Whether the table has what this function needs, so that it may not be refused."""
    # A third of the rows have weight 0.
    if not has_enough_rows(X[np.arange(len(X)) % 3 > 0] if name == "weights" else X):
        return False
    if name in ("sir", "scovq"):
        low, middle = np.quantile(X[:, 0], [0, 0.5])
        return low < middle and np.count_nonzero(X[:, 0] < middle) > X.shape[1]
    # An M-estimate exists only if r² times its weight can exceed the rank, and this one's is 7.
    if name == "m_scatter" and ics.fit(X).rank >= 7:
        return False
    if name in LEAST_RANK:
        return ics.fit(X).rank >= LEAST_RANK[name]
    return True


# Every function must answer for this one.
TAME = ugly_table(0, 90, ["skewed", "counts", "mostly zero", "constant"], ["total"], 0.1, [999])


@pytest.mark.parametrize("name", OTHERS)
@given(ugly_tables())
@example(TAME)
def test_every_function_answers_unless_the_table_lacks_what_it_needs(name, X):
    check(OTHERS[name], X, X is TAME or is_within_reach(name, X))


@pytest.mark.parametrize("name", ROBUST)
@given(ugly_tables())
@example(ugly_table(64, 187, ["skewed", "skewed", "normal", "wide counts"], [], 0.1, [1e9]))
@example(ugly_table(393, 147, ["normal"], ["total"], 0.8, [1e9, 1e6, 1e9]))
@example(ugly_table(226, 267, ["rare ones", "counts", "counts"], [], 0, []))
def test_robust_scatters_answer_where_there_are_enough_distinct_rows(name, X):
    check(call(ics.fit, of_fit, name, "cov"), X, has_enough_rows(X))


@given(ugly_tables())
@example(
    ugly_table(
        347,
        293,
        ["mostly zero", "normal"],
        ["nearly a total", "rounded product", "rounded product", "single-precision total"],
        0,
        [999, 999, 1e6],
    )
)
def test_screen_answers_on_twenty_rows(X):
    check(screened, X, len(X) >= 20 and count_distinct(X) > 1)


@pytest.mark.parametrize("n_clusters", [None, 2])
@given(ugly_tables())
@example(ugly_table(96, 96, ["mostly zero"] * 2, ["rounded product"] * 2, 0, [999, 1e9]))
def test_cluster_answers_where_rows_differ(n_clusters, X):
    check(lambda X: clustered(X, n_clusters), X, count_distinct(X) > 1)


NEAR_SUMS = ["nearly a total", "single-precision total", "nearly a total"]


def with_gaps(X, share):
    gaps = np.random.default_rng(len(X)).random(X.shape) < share
    gaps[gaps.all(axis=1), 0] = False
    return np.where(gaps, np.nan, X)


def estimated(X, **options):
    screen, groups = ICSScreen(**options).fit(X), ICSCluster(2, **options).fit(X)
    return screen.decision_function(X), groups.predict_proba(X), groups.score(X)


@pytest.mark.parametrize("function", [screened, clustered, flagged, summarized, estimated])
@given(ugly_tables(), st.sampled_from([0.01, 0.1, 0.4]))
@example(
    ugly_table(913933, 276, ["normal", "constant", "constant", "normal"], NEAR_SUMS, 0, [1e4]), 0.1
)
@example(TAME, 0.1)
def test_gaps_are_filled_in_any_of_them(function, X, share):
    complete = X[~np.isnan(with_gaps(X, share)).any(axis=1)]
    plenty = count_distinct(complete) >= 20
    must_answer = plenty and (function in (screened, clustered) or has_enough_rows(complete))
    check(partial(function, nan_policy="fill"), with_gaps(X, share), must_answer)


@pytest.mark.parametrize("name", ["nasa_pc1", "nasa_kc3", "seismic_bumps"])
def test_real_tables_of_counts_and_their_sums(name):
    X = np.load(shared_file(f"data/more/outliers/{name}.npz"))["X"]
    assert_finite([*screened(X), *of_fit(ics.fit(X, "tcov", "cov"))])


def test_a_shape_that_widens_along_a_crowded_line_until_it_halts_is_shrunk():
    kinds = ["mostly zero", "normal", "mostly zero", "rare ones", "mostly zero"]
    X = ugly_table(414, 46, kinds, [], 0, [])
    with pytest.warns(ics.ShrinkageWarning, match="17 of the 46 rows"):
        estimate = ics.scatter("tyler")(X / X.std(axis=0))
    assert (estimate.converged, estimate.shrinkage) == (True, 0.001)


def explained(X, **options):
    why = ics.normality.explain(X, tests="all", n_simulations=19, level=0.1, **options)
    return (why.pvalue,)


@pytest.mark.parametrize(
    "function",
    [call(ics.screen, lambda x: (x.log_pvalues,)), call(ics.cluster, of_clusters, 2), explained],
    ids=["screen", "cluster", "explain"],
)
@given(ugly_tables(), st.sampled_from([3, 10, 50]))
@example(TAME, 10)
def test_covariates_are_taken_out_of_any_of_them(function, X, size):
    rows = np.arange(len(X))
    known = {"group": (rows % max(len(X) // size, 1)).astype(str), "time": 1e9 + np.sqrt(rows)}
    check(partial(function, covariates=known), X, X is TAME)
