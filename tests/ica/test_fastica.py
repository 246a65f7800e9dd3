import pickle
from itertools import product

import numpy as np
import pytest
from scipy import stats

import ics
from ics._ica import fastica_solver
from ics._ica.nonlinearities import BUILT_IN, POW3
from ics._linalg.quasi_newton import cayley_rotation
from ics._rows.rows import Rows
from tests.support import (
    conditioned_matrix,
    distance,
    mixed_sources,
    reference,
    skewed_sources,
    table,
)

METHODS = ["symmetric", "deflation", "reloaded", "adaptive"]
DEFINITIONS = {
    "pow3": (lambda y: y**3, lambda y: 3 * y**2),
    "tanh": (np.tanh, lambda y: 1 - np.tanh(y) ** 2),
    "gauss": (lambda y: y * np.exp(-(y**2) / 2), lambda y: (1 - y**2) * np.exp(-(y**2) / 2)),
    "skew": (np.square, lambda y: 2 * y),
}
SOURCES = {
    "light": [stats.uniform(), stats.uniform(), stats.arcsine(), stats.bernoulli(0.5)],
    "heavy": [stats.laplace(), stats.laplace(), stats.expon(), stats.t(5)],
    "mixed": [stats.uniform(), stats.laplace(), stats.expon(), stats.norm()],
}


def mixed(laws, n=10_000):
    rng = np.random.default_rng(0)
    sources = np.column_stack([law.rvs(n, random_state=rng) / law.std() for law in laws])
    mixing = conditioned_matrix(len(laws), 20)
    return sources @ mixing.T + 3, mixing


def plain_step(scores, g):
    """FastICA's step from the identity, before it is orthogonalized."""
    function, derivative = DEFINITIONS[g]
    return function(scores).T @ scores / len(scores) - np.diag(derivative(scores).mean(axis=0))


def extraction_order(scores, g):
    """A source's step has no part along those extracted after it."""
    return np.argsort((np.abs(plain_step(scores, g)) > 1e-6).sum(axis=1))


def alphas(scores, g):
    values = DEFINITIONS[g][0](scores)
    noise = values.var(axis=0) - (values * scores).mean(axis=0) ** 2
    return noise / plain_step(scores, g).diagonal() ** 2


@pytest.mark.parametrize("g", ["pow3", "tanh"])
def test_agrees_with_r(g):
    expected = reference("synthetic_sources")["unmixing"][f"symmetric {g}"]
    assert distance(ics.fastica(table("synthetic_sources"), g=g).unmixing, expected) < 1e-4


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("method", "g"), [*product(METHODS[:3], ["pow3", "tanh", "gauss"]), ("adaptive", "pow3")]
)
@pytest.mark.parametrize("kind", SOURCES)
def test_separates_sources(kind, method, g, dtype):
    X, mixing = mixed(SOURCES[kind])
    result = ics.fastica(X.astype(dtype), method, g)
    assert result.converged
    assert ics.metrics.md_index(result.unmixing, mixing) < 0.12
    np.testing.assert_allclose(np.cov(result.scores.T), np.eye(4), atol=1e-10)
    np.testing.assert_allclose(result.kurtosis, np.sort(stats.kurtosis(result.scores))[::-1])


@pytest.mark.parametrize("method", METHODS)
def test_skew_separates_sources_without_kurtosis(method):
    X, mixing = mixed([stats.bernoulli(0.5 - 12**-0.5)] * 3)
    assert ics.metrics.md_index(ics.fastica(X, method, "skew").unmixing, mixing) < 0.05


@pytest.mark.parametrize("g", DEFINITIONS)
def test_symmetric_is_a_fixed_point_of_the_definition(g):
    left, _, right = np.linalg.svd(plain_step(ics.fastica(skewed_sources(2000, 4), g=g).scores, g))
    np.testing.assert_allclose(np.abs(left @ right), np.eye(4), atol=1e-6)


@pytest.mark.parametrize("g", ["pow3", "tanh", "gauss"])
@pytest.mark.parametrize("method", ["deflation", "reloaded"])
def test_order_of_extraction(method, g):
    scores = ics.fastica(mixed(SOURCES["mixed"])[0], method, g).scores
    order = extraction_order(scores, g)
    step = plain_step(scores[:, order], g)
    # A row over its diagonal entry holds the angles of the next step, which `tol` keeps below 1e-8.
    np.testing.assert_allclose(np.triu(step / step.diagonal()[:, None], 1), 0, atol=10 * 1e-8)
    costs = -np.abs(stats.kurtosis(scores)) if method == "deflation" else alphas(scores, g)
    np.testing.assert_array_equal(order, np.argsort(costs))


@pytest.mark.parametrize("seed", range(10))
def test_deflation_keeps_its_order_on_few_rows(seed):
    result = ics.fastica(skewed_sources(60, 5, seed), "deflation")
    order = extraction_order(result.scores, "pow3")
    np.testing.assert_array_equal(order, np.argsort(-np.abs(result.kurtosis)))


def test_adaptive_gives_each_source_its_best_g():
    X, _ = mixed([stats.laplace(), stats.uniform(), stats.norm()])
    result = ics.fastica(X, "adaptive")
    assert result.method == "adaptive FastICA (pow3, gauss)"
    # The uniform source, last by kurtosis, is found first; the Laplace one next.
    np.testing.assert_allclose(plain_step(result.scores, "pow3")[2, :2], 0, atol=1e-7)
    np.testing.assert_allclose(plain_step(result.scores, "gauss")[0, 1], 0, atol=1e-7)
    restricted = ics.fastica(X, "adaptive", ["tanh"])
    np.testing.assert_array_equal(restricted.scores, ics.fastica(X, "reloaded", "tanh").scores)


@pytest.mark.parametrize("g", DEFINITIONS)
def test_own_pair_equals_the_built_in(g):
    X = skewed_sources(500, 3)
    own = ics.fastica(X, g=DEFINITIONS[g])
    np.testing.assert_allclose(own.scores, ics.fastica(X, g=g).scores, atol=1e-6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(own)).scores, own.scores)


def test_converges_where_the_plain_step_oscillates():
    def plain_converges(scores):
        for _ in range(200):
            left, _, right = np.linalg.svd(plain_step(scores, "pow3"))
            scores = scores @ (left @ right).T
        return np.allclose(np.abs(left @ right), np.eye(3), atol=1e-4)

    tables = np.random.default_rng(0).normal(size=(20, 40, 3))
    assert not all(plain_converges(ics.fobi(X).scores) for X in tables)
    assert all(ics.fastica(X).converged for X in tables)


@pytest.mark.parametrize("g", DEFINITIONS)
@pytest.mark.parametrize("method", METHODS)
def test_gaussian_data_end(method, g):
    result = ics.fastica(np.random.default_rng(0).normal(size=(1000, 6)), method, g)
    assert result.converged
    np.testing.assert_allclose(np.cov(result.scores.T), np.eye(6), atol=1e-10)


def test_the_limit_warns_at_the_callers_line():
    with pytest.warns(ics.ConvergenceWarning, match="2 iterations") as caught:
        result = ics.fastica(np.random.default_rng(0).normal(size=(300, 5)), max_iter=2)
    assert (caught[0].filename, result.converged, result.n_iter) == (__file__, False, 2)


@pytest.mark.parametrize("method", METHODS)
def test_awkward_tables(method):
    X = skewed_sources(300, 3)
    expected = ics.fastica(X, method).scores
    for units in (1e-170, 1e170, [1e-9, 1, 1e9]):
        np.testing.assert_allclose(ics.fastica(X * units, method).scores, expected, atol=1e-6)
    with pytest.warns(ics.RankWarning):
        wider = ics.fastica(np.column_stack([X, X.sum(axis=1)]), method)
    np.testing.assert_allclose(wider.scores, expected, atol=1e-6)
    holed = ics.fastica(np.vstack([X, [np.nan, 0, 0]]), method, nan_policy="omit")
    np.testing.assert_allclose(holed.scores, np.vstack([expected, [np.nan] * 3]), atol=1e-6)
    alone = ics.fastica(X[:, 0], method)
    np.testing.assert_allclose(alone.scores[:, 0], stats.zscore(X[:, 0], ddof=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "parallel"}, "method must be"),
        ({"g": "logcosh"}, "g must be one of"),
        ({"g": np.tanh}, "pair of functions"),
        ({"g": ["tanh", "pow3"]}, "adaptive"),
        ({"g": (np.tanh, np.cosh)}, "not the derivative"),
        ({"g": (lambda y: 2 * y, lambda y: 2)}, "linear"),
        ({"g": (np.log, np.reciprocal)}, "NaN"),
        ({"g": (np.ravel, np.ravel)}, "shape"),
        ({"g": (lambda y: max(y, 0), np.sign)}, "np.where"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"signs": "up"}, "signs"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ics.DataError, match=message):
        ics.fastica(skewed_sources(50, 2), **options)


@pytest.mark.filterwarnings("ignore::ics.ConvergenceWarning")
@pytest.mark.parametrize("max_iter", [2, 3, 4, 5])
def test_halved_steps_stay_within_the_limit(max_iter):
    # On few Gaussian rows, steps often overshoot and are tried again.
    for X in np.random.default_rng(0).normal(size=(15, 30, 5)):
        assert ics.fastica(X, g="gauss", max_iter=max_iter).n_iter <= max_iter


def test_tanh_holds_where_its_exponential_leaves_the_floats():
    y = np.array([[-800, -370, -0.3, 0.3, 354.8, 800]])
    with np.errstate(all="raise"):
        values, slopes = BUILT_IN["tanh"].apply(y, None)
    np.testing.assert_allclose(values, np.tanh(y))
    np.testing.assert_allclose(slopes, 2 / np.cosh(0.3) ** 2)


def test_a_rough_slope_of_the_wrong_sign_does_not_stall_the_exact_steps():
    exact = Rows(ics.fastica(mixed_sources(500, 2), tol=1e-12).scores)
    half = cayley_rotation(np.array([[0, 1e-6], [-1e-6, 0]]))
    # The start lies halfway between the exact optimum and the rough one.
    rough = Rows(exact.source @ half @ half)
    _, n_iter, converged = fastica_solver.solve(exact, POW3, half, 2, 1e-9, 100, rough=rough)
    assert converged and n_iter < 10
