"""Affine equivariance: every estimator finds the same in X and in X Aᵀ + b, by every route.

An estimator here takes a `Table`, and returns what it found in the coordinates of X. A route's
test watches the engine, so it fails if a change of threshold leads past the route.
"""

from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from tempfile import TemporaryFile
from typing import Any, NamedTuple
from unittest.mock import patch

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import ics
from ics import dimension, moments, normality
from ics._data import whitening
from ics._engine import diagonalization
from ics._ica import fastica, fastica_solver, likelihood_solver
from ics._rows import blocks, machine, pairs, rows
from ics._scatters import mcd, mcd_steps
from tests.support import (
    COLUMN_KINDS,
    built_scatters,
    condition,
    conditioned_matrix,
    least_gap,
    mixed_sources,
    partner,
    registered_scatters,
    response_for,
    takes_location,
)

pytestmark = [
    pytest.mark.usefixtures("one_blas_thread"),
    # A column of counts can make a robust scatter shrink. Both fits must then do so.
    pytest.mark.filterwarnings("ignore::ics.ShrinkageWarning"),
]

EPS, SINGLE_EPS = np.finfo(float).eps, float(np.finfo(np.float32).eps)
MARGIN = 10
# Where the M-estimators and joint diagonalization stop by default.
STOP = 1e-9
# For tests that are repeated over both routes and estimators, or that need a long table.
fewer = settings(max_examples=max(3, settings().max_examples // 4))


@dataclass(frozen=True)
class Table:
    """The rows `order` of X Aᵀ + b, as the estimators are `given` them."""

    X: np.ndarray
    A: np.ndarray
    b: np.ndarray
    order: Any = None
    container: Any = np.asarray

    @property
    def sources(self):
        return self.X if self.order is None else self.X[self.order]

    @property
    def values(self):
        return self.moved(self.sources)

    @property
    def given(self):
        return self.container(self.values)

    @property
    def unseen(self):
        return self.moved(3 * self.X[:5, ::-1])

    def moved(self, points):
        return points @ self.A.T + self.b

    def undone(self, columns):
        """A⁻¹ times these. Rows in unlike units would mislead the choice of pivots."""
        units = np.abs(self.A).max(axis=1)
        return np.linalg.solve(self.A / units[:, None], (columns.T / units).T)

    def back(self, points):
        return self.undone((np.asarray(points) - self.b).T).T

    def in_order(self, values):
        """One value for each row, in the order of X."""
        return (
            np.asarray(values) if self.order is None else np.asarray(values)[self.order.argsort()]
        )

    def shuffled(self):
        return replace(self, order=np.random.default_rng(0).permutation(len(self.X)))

    def plain(self):
        return Table(self.X, np.eye(len(self.A)), np.zeros(len(self.A)))

    def rounding(self):
        """The error of the whitened rows: that of storing the values, and that of whitening.

        Cross-products square the condition number, but must give way to QR beyond 1,000.
        """
        values, p = self.values, len(self.A)
        stored = np.abs(np.linalg.inv(self.A)) @ np.abs(values).max(axis=0) / self.X.std(axis=0)
        return EPS * (stored.max() + p * min(condition(values), 1e3) ** 2)


def affine_table(seed, n, p, digits, units, sources):
    rng = np.random.default_rng([seed, 1])
    scales = 10 ** rng.uniform(-units, units, p)
    A = scales[:, None] * conditioned_matrix(p, 10.0**digits, seed + 1)
    return Table(sources(n, p, seed), A, 10 * scales * rng.normal(size=p))


def tables(n=(80, 200), p=(3, 2, 4, 5, 6), digits=(3, 0, 1, 2, 4, 5, 6), sources=mixed_sources):
    """The first example takes the first of each choice, so that is not the easiest."""
    return st.builds(
        affine_table,
        seed=st.integers(0, 2**32 - 1),
        n=st.integers(*n),
        p=st.sampled_from(p),
        digits=st.sampled_from(digits),
        units=st.sampled_from([6, 0]),
        sources=st.just(sources),
    )


class Found(NamedTuple):
    """Numbers that no affine map may change, and the relative gap that their errors divide by."""

    numbers: dict
    gap: float = 1.0
    # The error that an iteration may leave.
    stop: float = 0.0


def assert_agree(found, expected, error):
    tolerance = MARGIN * (error + expected.stop) / expected.gap
    assert found.numbers.keys() == expected.numbers.keys()
    for name, values in expected.numbers.items():
        ours, values = (np.asarray(each, dtype=float) for each in (found.numbers[name], values))
        assert np.isfinite(values).all(), name
        bound = tolerance * max(1, np.abs(values).max(initial=0))
        assert_allclose(ours, values, rtol=0, atol=bound, err_msg=name, strict=True)


def assert_equivariant(estimator, table, error=0.0):
    assert_agree(estimator(table), estimator(table.plain()), table.rounding() + error)


@contextmanager
def watching(owner, name):
    """Yield a list that gains the arguments and the outcome of each call that returns."""
    function, calls = getattr(owner, name), []

    def watched(*arguments, **options):
        outcome = function(*arguments, **options)
        calls.append((arguments, outcome))
        return outcome

    with patch.object(owner, name, watched):
        yield calls


# The estimators.


def of_fit(table, result, stop=STOP):
    assert result.converged
    numbers = {
        "kurtosis": result.kurtosis,
        "scores": table.in_order(result.scores),
        "unmixing": result.unmixing @ table.A,
        "mixing": table.undone(result.mixing),
        "location": table.back(result.location),
        "transform": result.transform(table.unseen),
        "inverse_transform": table.back(result.inverse_transform(np.eye(len(table.A)))),
        "shrinkage": result.shrinkage,
    }
    return Found(numbers, least_gap(result.kurtosis), stop)


def fit_by(function, *arguments, stop=STOP, **options):
    def estimator(table, **more):
        return of_fit(table, function(table.given, *arguments, **options, **more), stop)

    return estimator


def scatter_fit(scatter, table, **options):
    options |= response_for(scatter, table.sources)
    return of_fit(table, ics.fit(table.given, partner(scatter), scatter, **options))


def scatter_alone(scatter, table):
    estimate = scatter(table.given, **response_for(scatter, table.sources))
    numbers = {"matrix": table.undone(table.undone(estimate.matrix).T)}
    if estimate.location is not None:
        numbers["location"] = table.back(estimate.location)
    return Found(numbers, stop=STOP)


def ica(X, **options):
    # Unless it is told the rank, it warns that a direction as narrow as ours may be rounding.
    return ics.ica(X, rank=X.shape[1], tol=STOP, **options)


def gap_of(table, *scatters):
    return least_gap(ics.fit(table.X, *scatters).kurtosis) if len(table.A) > 1 else 1.0


def outliers(table, scatters=("cov", "cov4"), **options):
    found = ics.outliers(table.given, *scatters, n_simulations=20, **options)
    numbers = {
        "components": found.components,
        "cutoff": found.cutoff,
        "flagged": found.flagged,
        "distances": found.distances,
        "unseen": found.score(table.unseen).distances,
    }
    return Found(numbers, gap_of(table, *scatters), STOP)


def screen(table):
    found = ics.screen(table.given, affine=True)
    numbers = {
        "flagged": found.flagged,
        "distances": found.distances,
        "log_pvalues": found.log_pvalues,
        "unseen": found.score(table.unseen).log_pvalues,
    }
    return Found(numbers, gap_of(table), STOP)


def cluster(table, n_clusters=2):
    found = ics.cluster(table.given, n_clusters, max_clusters=4)
    numbers = {
        "labels": found.labels,
        "probabilities": found.probabilities,
        "criterion": found.criterion,
        "centres": table.back(found.centres),
        "unseen": found.predict_proba(table.unseen),
    }
    return Found(numbers, gap_of(table), STOP)


def of_tests(*tests):
    numbers = {}
    for place, test in enumerate(tests):
        numbers[f"statistic {place}"], numbers[f"p-value {place}"] = test.statistic, test.log_pvalue
    return numbers


def normality_test(test, *arguments, limit=True):
    def estimator(table):
        simulated = test(table.given, *arguments, n_simulations=3 if arguments else 19)
        others = [test(table.given, method="asymptotic")] if limit and not arguments else []
        return Found(of_tests(simulated, *others), stop=STOP)

    return estimator


def dimension_test(test, *scatters, **options):
    def estimator(table):
        found = test(table.given, len(table.A) - 2, *scatters, **options)
        return Found(of_tests(found), gap_of(table, *scatters), STOP)

    return estimator


def sir_test(table):
    y = response_for(ics.scatter("sir"), table.sources)["y"]
    return Found(of_tests(*(dimension.sir_test(table.given, y, k) for k in (0, 1))), stop=STOP)


def ladle(table):
    found = dimension.ladle(table.given, n_simulations=10)
    return Found({"k": found.k, "criterion": found.criterion}, gap_of(table), STOP)


def estimated_dimension(table):
    found = dimension.estimate(table.given)
    return Found({"k": found.k} | of_tests(*found.tests), gap_of(table), STOP)


def mean3(table):
    return Found({"mean3": table.back(moments.mean3(table.given))})


SCATTERS = registered_scatters() + built_scatters()
# Neither odd nor even, so it sees the signs of the start.
RIGHT_TAIL = (lambda z: np.maximum(z, 0) ** 2, lambda z: 2 * np.maximum(z, 0))
FASTICA = [
    *(("symmetric", g) for g in ["pow3", "tanh", "gauss", "skew", RIGHT_TAIL]),
    ("squared", "tanh"),
    ("deflation", "pow3"),
    ("reloaded", "tanh"),
    ("adaptive", RIGHT_TAIL),
]
ESTIMATORS = {
    **{
        f"fastica {method} {g if isinstance(g, str) else 'own g'}": fit_by(
            ics.fastica, method, g, tol=STOP
        )
        for method, g in FASTICA
    },
    "ica": fit_by(ica),
    "fobi": fit_by(ics.fobi, stop=0),
    "jade": fit_by(ics.jade),
    "amuse": fit_by(ics.amuse, stop=0),
    "sobi": fit_by(ics.sobi, 4),
    "t first": fit_by(ics.fit, "t", "cov"),
    "signs by medians": fit_by(ics.fit, "scov", "cov", signs="median"),
    "outliers": outliers,
    "outliers by scov": partial(outliers, scatters=("scov", "cov"), components=1),
    "screen": screen,
    "skewness_test": normality_test(normality.skewness_test),
    "skewness_test by t": normality_test(normality.skewness_test, "mean", "t"),
    "kurtosis_test": normality_test(normality.kurtosis_test),
    "kurtosis_test by scov": normality_test(normality.kurtosis_test, "scov", "cov4"),
    "mardia_skewness_test": normality_test(normality.mardia_skewness_test),
    "mardia_kurtosis_test": normality_test(normality.mardia_kurtosis_test),
    "henze_zirkler_test": normality_test(normality.henze_zirkler_test),
    "energy_test": normality_test(normality.energy_test, limit=False),
    "omnibus_test": normality_test(partial(normality.omnibus_test, affine=True), limit=False),
    "mean3": mean3,
    "asymptotic_test": dimension_test(dimension.asymptotic_test),
    "bootstrap_test": dimension_test(dimension.bootstrap_test, n_simulations=19),
    "bootstrap_test by scov": dimension_test(
        dimension.bootstrap_test, "scov", "cov", n_simulations=5
    ),
    "sir_test": sir_test,
    "ladle": ladle,
    "estimate": estimated_dimension,
}


@pytest.mark.parametrize("name", ESTIMATORS)
@given(tables())
def test_every_estimator(name, table):
    assert_equivariant(ESTIMATORS[name], table)


@pytest.mark.parametrize("scatter", SCATTERS, ids=str)
@given(tables())
def test_every_scatter_also_in_another_order_of_the_rows(scatter, table):
    table = table if scatter.ordered else table.shuffled()
    assert_equivariant(partial(scatter_fit, scatter), table)


@pytest.mark.parametrize("scatter", [s for s in SCATTERS if not s.family], ids=str)
@fewer
@given(tables(digits=(3, 0, 1, 2, 4)))
def test_every_scatter_on_its_own(scatter, table):
    # Undoing A on both sides of a matrix squares the condition number.
    assert_equivariant(partial(scatter_alone, scatter), table, EPS * condition(table.values) ** 2)


def untied_sources(n, p, seed):
    """Groups that overlap leave many optima, among which rounding must not choose."""
    rng = np.random.default_rng([seed, 2])
    X = mixed_sources(n, p, seed, [kind for kind in COLUMN_KINDS if kind != "counts"])
    return X + rng.normal(0, 1.5, size=(3, p))[rng.integers(3, size=n)]


CLUSTERED = {"n": (40, 150), "p": (3, 1, 2, 4, 5)}


@given(tables(**CLUSTERED, sources=untied_sources), st.sampled_from([None, 2, 4]))
def test_clusters_of_an_untied_table(table, n_clusters):
    assert_equivariant(partial(cluster, n_clusters=n_clusters), table)


@fewer
@given(tables(**CLUSTERED, sources=untied_sources), st.sampled_from([None, 2, 4]))
def test_clusters_of_a_tied_table_in_other_units(table, n_clusters):
    table = replace(table, X=(2 * table.X).round(), A=np.diag(table.A.diagonal()))
    assert_equivariant(partial(cluster, n_clusters=n_clusters), table)


@pytest.mark.parametrize(
    ("function", "method"),
    [
        (ics.fobi, "influence"),
        (ics.jade, "influence"),
        (partial(ics.fastica, tol=STOP), "influence"),
        (partial(ics.fastica, method="deflation", tol=STOP), "influence"),
        (ica, "influence"),
        (ics.fobi, "bootstrap"),
        (partial(ics.fit, scatter1="t"), "bootstrap"),
    ],
    ids=["fobi", "jade", "fastica", "deflation", "ica", "fobi resampled", "t resampled"],
)
@fewer
@given(tables())
def test_standard_errors(function, method, table):
    """The unmixing becomes W A⁻¹. For a triangular A, its first column is only divided by A₁₁."""

    def errors(table):
        result = function(table.given)
        first = result.standard_errors(method, n_resamples=5)[:, 0] * abs(table.A[0, 0])
        # The errors themselves divide by the gaps.
        return Found({"errors": first}, least_gap(result.kurtosis), STOP)

    units = np.linalg.norm(table.A, axis=1)[:, None]
    assert_equivariant(errors, replace(table, A=units * np.linalg.qr(table.A / units).R))


def test_a_scatter_that_is_not_equivariant_fails():
    @ics.scatter
    def spatial_signs(X):
        signs = X - X.mean(axis=0)
        signs /= np.linalg.norm(signs, axis=1, keepdims=True)
        return signs.T @ signs / len(X)

    for estimator in (scatter_alone, scatter_fit):
        with pytest.raises(AssertionError, match="Not equal to tolerance"):
            table = affine_table(0, 100, 3, 1, 0, mixed_sources)
            assert_equivariant(partial(estimator, spatial_signs), table)


# The routes by which rows are read and whitened. Each yields the table to give, and then checks
# that it was taken. The answer is compared with that for X in one block of memory.


@contextmanager
def by_cross_products(table):
    """In one block."""
    with watching(whitening, "_cheap_spectrum") as spectra:
        yield table
    assert rows.Rows(table.values)._is_one_block()
    assert spectra[0][1] is not None


@contextmanager
def by_qr(table):
    # The columns' units can account for much of the condition number of A.
    assume(condition(table.values) > 2e3)
    with watching(whitening, "_centred_factor") as factors:
        yield table
    assert factors


@contextmanager
def by_pilot(table):
    with (
        patch.multiple(whitening, _PILOT_ROWS=30, _LEAST_PILOT_STEP=2),
        watching(whitening, "_moments_by_pilot") as surveys,
    ):
        yield table
    assert any(found is not None and given[0].n == len(table.X) for given, found in surveys)


@contextmanager
def short_blocks():
    with (
        patch.multiple(blocks, _BLOCK_CELLS=0, LEAST_BLOCK_ROWS=50),
        patch.multiple(rows, LEAST_BLOCK_ROWS=50),
        watching(blocks, "block_slices") as cuts,
    ):
        yield
    assert max(len(slices) for _, slices in cuts) >= 4


@contextmanager
def by_threads(table):
    with (
        threadpool_limits(2, user_api="blas"),
        patch.object(machine, "_usable_cores", lambda: 2),
        patch.object(pairs, "_TILE", 50),
        short_blocks(),
        watching(machine, "ThreadPoolExecutor") as pools,
    ):
        yield table
    assert pools


@contextmanager
def by_memory_map(table):
    with (
        TemporaryFile() as file,
        patch.object(blocks, "LEAST_STREAMED_BYTES", 0),
        short_blocks(),
        watching(blocks.Stream, "__getitem__") as reads,
    ):
        stored = np.memmap(file, float, "w+", shape=table.X.shape)
        stored[:] = table.values
        yield replace(table, container=lambda _: stored)
    assert any(np.may_share_memory(block, stored) for _, block in reads)


@contextmanager
def by_dask(table):
    chunks = (1, 60, len(table.X) - 61), -1
    with dask.config.set(scheduler="synchronous"), watching(rows, "fold_chunks") as folds:
        yield replace(table, container=partial(da.from_array, chunks=chunks))
    assert folds


LONGER = (160, 240)
ROUTES = {
    "cross-products": (by_cross_products, tables(digits=(2, 0, 1))),
    "QR": (by_qr, tables(digits=(6, 4, 5, 7, 8))),
    "pilot": (by_pilot, tables(LONGER, digits=(6, 0, 2, 4, 8))),
    "threads": (by_threads, tables(LONGER)),
    "memory map": (by_memory_map, tables(LONGER)),
    "Dask": (by_dask, tables()),
}
# One for each way of passing over the rows.
PASSES = {
    name: ESTIMATORS[name]
    for name in (
        *("fobi", "jade", "sobi", "t first", "signs by medians", "fastica symmetric tanh", "ica"),
        *("outliers", "screen", "mardia_skewness_test", "sir_test"),
    )
} | {name: partial(scatter_fit, ics.scatter(name)) for name in ("tcov", "mcd")}
# These need all the rows in memory.
GATHERING = set(product(["memory map", "Dask"], ["tcov", "mcd"]))


@pytest.mark.parametrize(
    ("route", "name"), [case for case in product(ROUTES, PASSES) if case not in GATHERING]
)
@fewer
@given(st.data())
def test_every_route_of_the_rows(route, name, data):
    following, drawn = ROUTES[route]
    table = data.draw(drawn)
    with following(table) as routed:
        found = PASSES[name](routed)
    assert_agree(found, PASSES[name](table.plain()), table.rounding())


def identifiable_sources(n, p, seed):
    """At most one is normal. So is a long column with three outliers, but for those."""
    return mixed_sources(n, p, seed, [kind for kind in COLUMN_KINDS if kind != "a few outliers"])


@pytest.mark.parametrize("name", ["fobi", "jade", "fastica symmetric tanh", "ica", "screen"])
@fewer
@given(tables((34_000, 40_000), p=(6,), sources=identifiable_sources))
def test_a_long_table_with_no_threshold_lowered(name, table):
    with (
        watching(whitening, "_moments_by_pilot") as surveys,
        watching(blocks, "block_slices") as cuts,
        watching(rows.Rows, "rough") as copies,
        watching(fastica, "draw_places") as starts,
    ):
        # The densities of ica are learnt in single precision, and kept.
        assert_equivariant(ESTIMATORS[name], table, SINGLE_EPS * (name == "ica"))
    assert sum(found is not None for _, found in surveys) >= 2
    assert any(len(slices) > 1 for _, slices in cuts)
    if "ica" in name:
        assert len(starts) == 2
        assert [copy.precision for _, copy in copies] == [np.float32] * 2


# The routes within the solvers.

FAMILIES = ["jade", "kjade", ["cov4", "covaxis", "tcov"]]


@pytest.mark.parametrize("algorithm", diagonalization.ALGORITHMS)
@given(tables(), st.sampled_from(["cov", "t"]), st.sampled_from(FAMILIES))
def test_each_joint_diagonalizer(algorithm, table, first, family):
    own = {"auto": "_lbfgs", "jacobi": "_sweep", "fixed_point": "_polar_step"}[algorithm]
    # Beside the dominant coordinate of a few outliers, the fixed point takes thousands of steps.
    estimator = fit_by(ics.fit, first, family, algorithm=algorithm, max_iter=100_000)
    with watching(diagonalization, own) as calls:
        assert_equivariant(estimator, table)
    assert calls


@given(tables(p=(5, 3, 4, 6, 7)), st.sampled_from(["jade", "sobi"]))
def test_joint_diagonalization_in_stacks_that_begins_in_single_precision(table, name):
    with (
        patch.multiple(diagonalization, _FEWEST_ROUGH_CELLS=0, _STACK_CELLS=30),
        watching(diagonalization, "_turn") as turns,
        watching(diagonalization, "_rough_climb") as climbs,
    ):
        assert_equivariant(ESTIMATORS[name], table)
    assert [len(stacks) > 1 and steps > 0 for (_, stacks, *_), (_, steps) in climbs] == [True] * 2
    assert {stack.dtype.type for (_, stack), _ in turns} == {np.float32, np.float64}


@pytest.mark.parametrize(
    "name",
    ["fastica symmetric pow3", "fastica squared tanh", "fastica reloaded tanh", "ica"],
)
@given(tables((400, 800)))
def test_ica_that_begins_in_single_precision(name, table):
    solver = likelihood_solver if name == "ica" else fastica_solver
    with patch.object(rows, "_FEWEST_ROUGH_CELLS", 0), watching(solver, "_measure") as steps:
        assert_equivariant(ESTIMATORS[name], table, SINGLE_EPS * (name == "ica"))
    precisions = [given[0].precision for given, _ in steps]
    assert (precisions[0], precisions[-1]) == (np.float32, np.float64)


@pytest.mark.parametrize("by_monomials", [True, False], ids=["monomials", "distances"])
@pytest.mark.parametrize("n", [(80, 200), (1600, 2000)], ids=["short", "nested subsets"])
@fewer
@given(st.data())
def test_both_kinds_of_the_mcds_steps(n, by_monomials, data):
    table = data.draw(tables(n)).shuffled()
    with (
        patch.object(mcd_steps, "_WIDEST", mcd_steps._WIDEST * by_monomials),
        watching(mcd.MCDSearch, "_by_monomials") as sums,
        watching(mcd.MCDSearch, "_concentrate") as stages,
    ):
        assert_equivariant(partial(scatter_fit, ics.scatter("mcd", reweight=False)), table)
    assert bool(sums) == by_monomials
    # A group, the union of the groups, and all rows.
    assert len({len(points) for (_, points, *_), _ in stages}) == (3 if n[0] > 1500 else 1)
    # Searches that part ways often end at one optimum, so every stage is compared. Each search has
    # units of its own, which add a constant to its log-determinants.
    moved, plain = np.split(np.concatenate([fits.log_dets for _, fits in stages]), 2)
    found, expected = (Found({"log_dets": each - each[-1]}, stop=STOP) for each in (moved, plain))
    assert_agree(found, expected, table.rounding())


def taking(parameter):
    return [scatter for scatter in SCATTERS if parameter in scatter.parameters]


@pytest.mark.parametrize(
    "scatter",
    [s for s in taking("pairs_per_row") if s.name != "lcov" and not s.parameters["pairs_per_row"]],
    ids=str,
)
@fewer
@given(tables(), st.integers(3, 20))
def test_sampled_pairs(scatter, table, per_row):
    sampled, n = ics.scatter(scatter, pairs_per_row=per_row), len(table.X)
    with watching(pairs.Pairs, "weighted_sums") as sums:
        assert_equivariant(partial(scatter_fit, sampled), table.shuffled())
    assert {given[0].source.count for given, _ in sums} == {n * per_row}


@given(tables(), st.integers(20, 35))
def test_sampled_neighbourhoods(table, per_row):
    sampled = ics.scatter("lcov", proportion=0.5, pairs_per_row=per_row)
    assert_equivariant(partial(scatter_fit, sampled), table.shuffled())
    whole = ics.scatter(sampled, pairs_per_row=None)
    assert not np.allclose(sampled(table.X).matrix, whole(table.X).matrix)


# Each with whether it takes weights, and a location.
WEIGHED = {str(s): (partial(scatter_fit, s), s.weights, takes_location(s)) for s in SCATTERS} | {
    "fastica": (fit_by(ics.fastica, tol=STOP), True, True),
    "ica": (fit_by(ica), True, False),
}


@pytest.mark.parametrize("name", [name for name, (_, *takes) in WEIGHED.items() if any(takes)])
@fewer
@given(tables(), st.sampled_from([(True, True), (True, False), (False, True)]))
def test_weights_and_a_fixed_location(name, table, wanted):
    fit, takes_weights, takes_point = WEIGHED[name]
    weighted, fixed = wanted if takes_weights and takes_point else (takes_weights, takes_point)
    weights = np.random.default_rng(0).gamma(3, size=len(table.X)) * (np.arange(len(table.X)) > 4)
    point = table.X[:9].mean(axis=0)

    def estimator(table):
        options = {"weights": weights} if weighted else {}
        return fit(table, **options, **({"location": table.moved(point)} if fixed else {}))

    with watching(whitening, "_moments") as surveys:
        assert_equivariant(estimator, table)
    first = surveys[0][0][0]
    assert (first.weights is not None, first.location is not None) == (weighted, fixed)


@pytest.mark.parametrize(
    "scatter", [s for s in registered_scatters() if s in taking("shrinkage")], ids=str
)
@fewer
@given(tables(), st.sampled_from([0.05, 0.001, 0.5]))
def test_shrinkage_on_request(scatter, table, share):
    estimator = partial(scatter_fit, ics.scatter(scatter, shrinkage=share))
    found = estimator(table)
    assert found.numbers["shrinkage"] == share
    assert_agree(found, estimator(table.plain()), table.rounding())


def tied_sources(n, p, seed):
    """Beside measured columns, some that are mostly 0. The first is so in 24 rows of 25."""
    rng = np.random.default_rng([seed, 3])
    counts = [rng.integers(2, n // 25 + 1), *rng.integers(2, n // 4, 2)]
    others = rng.permutation([np.ones(n), rng.exponential(size=n), rng.choice([-1, 1], n)])
    tied = np.column_stack([rng.permutation(n) < count for count in counts]) * others.T
    return np.column_stack([mixed_sources(n, 2, seed), tied / tied.std(axis=0)])[:, :p]


@pytest.mark.parametrize(
    "scatter",
    [
        *("t", "huber", "tyler", "duembgen", "symmetrized_huber", "mcd", "s", "mm"),
        ics.m_scatter(lambda r2: 7 / (2 + r2)),
    ],
    ids=str,
)
@fewer
@given(tables((60, 120), p=(3, 4, 5), digits=(3, 0, 1, 2, 4), sources=tied_sources))
def test_shrinkage_that_ties_call_for(scatter, table):
    def estimator(table):
        result = ics.fit(table.given, scatter, "cov")
        assert result.shrinkage > 0
        # The tied columns' eigenvalues may be equal, which leaves only the distances determined.
        distances = (result.scores**2).sum(axis=1)
        numbers = {"kurtosis": np.log(result.kurtosis), "distances": np.log1p(distances)}
        # Across the ties, the scatter is only as wide as the root of the shrinkage.
        return Found(numbers, result.shrinkage**0.5, STOP)

    assert_equivariant(estimator, table)
