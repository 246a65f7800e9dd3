"""Robust scatters on tied tables."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

import ics
from ics._scatters import m_estimators
from ics._scatters.s_estimators import s_cutoff
from tests.support import conditioned_matrix, relative_eigenvalues, shared_file, skewed_sources
from tests.ugly import ugly_table

pytestmark = pytest.mark.usefixtures("one_blas_thread")

M_ESTIMATORS = ["t", "huber", "tyler", "duembgen", "symmetrized_huber"]
ROBUST = [*M_ESTIMATORS, "lcov", "mcd", "s", "mm"]
quietly = pytest.mark.filterwarnings("ignore::ics.ShrinkageWarning")


def tied(n=200, seed=0, rare=8):
    """Normal columns a, b and c, and a column that is 0 in all but `rare` rows."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    return frame.assign(flag=(np.arange(n) >= n - rare).astype(float))


def for_lcov(name):
    """One neighbourhood that is not flat is enough for lcov, so its own are smaller."""
    return ics.scatter(name, proportion=0.025) if name == "lcov" else ics.scatter(name)


def squared_distances(X, estimate):
    centre = np.median(X, axis=0) if estimate.location is None else estimate.location
    centred = np.asarray(X) - centre
    return np.sum(centred * np.linalg.solve(estimate.matrix, centred.T).T, axis=1)


@pytest.mark.parametrize("name", ROBUST)
def test_ties_give_one_warning_that_names_them_and_shrinkage_0_a_refusal(name):
    frame, said = tied(), r"192 of the 200 rows lie on one hyperplane .*column 'flag'\)"
    with pytest.warns(ics.ShrinkageWarning, match=said) as seen:
        result = ics.fit(frame, for_lcov(name), "cov")
    assert len(seen) == 1 and seen[0].filename == __file__
    assert result.converged and result.shrinkage == 0.001
    # The column of ties is the first coordinate, and the others keep their own spreads.
    assert abs(np.corrcoef(result.scores["IC1"], frame["flag"])[0, 1]) > 0.99
    assert_allclose(result.kurtosis[1:], result.kurtosis[1:].mean(), rtol=0.6)
    with pytest.raises(ics.ScatterError, match=said):
        ics.fit(frame, ics.scatter(for_lcov(name), shrinkage=0), "cov")


@pytest.mark.parametrize("name", ["t", "mcd", "duembgen"])
def test_a_slanted_hyperplane_names_its_columns_whatever_their_units(name):
    frame = tied().assign(flag=lambda f: 1e-9 * (f.a - 2 * f.c + f.flag), b=lambda f: 1e9 * f.b)
    with pytest.warns(ics.ShrinkageWarning, match="192 .* columns 'a', 'c', 'flag'"):
        ics.scatter(name)(frame)


def test_two_scatters_that_shrink_give_one_warning():
    with pytest.warns(ics.ShrinkageWarning, match="Scatter mcd .* Scatter t ") as seen:
        ics.fit(tied(), "mcd", "t")
    assert len(seen) == 1


@pytest.mark.parametrize("name", ROBUST)
def test_most_rows_at_one_point_get_an_answer(name):
    X = np.vstack([np.zeros((260, 3)), skewed_sources(20, 3), -skewed_sources(20, 3)])
    with pytest.warns(ics.ShrinkageWarning, match="260 of the 300"):
        estimate = ics.scatter(name)(X)
    assert relative_eigenvalues(np.cov(X.T), estimate.matrix).min() > 1e-4


@pytest.mark.parametrize("name", ROBUST)
def test_an_estimate_that_exists_is_not_shrunk_and_is_the_limit_of_shrunk_ones(name):
    X = skewed_sources(120, 3)
    auto, never, little = (ics.scatter(name, shrinkage=s)(X) for s in ("auto", 0, 1e-9))
    assert auto.shrinkage == 0 and little.shrinkage == 1e-9
    assert_array_equal(auto.matrix, never.matrix)
    assert_allclose(relative_eigenvalues(auto.matrix, little.matrix), 1, atol=1e-5)


def test_shrunk_estimates_solve_their_equations():
    X = tied().to_numpy()
    t = ics.scatter("t", shrinkage=0.05)(X)
    weights, centred = 5 / (1 + squared_distances(X, t)), X - t.location
    step = (centred.T * weights) @ centred / weights.sum()
    assert_allclose(t.matrix, 0.95 * step + 0.05 * np.cov(X.T), atol=1e-8)
    assert_allclose(weights @ centred, 0, atol=1e-6)
    for name in ("t", "huber", "mcd", "s", "mm"):
        assert_allclose(ics.scatter(name, shrinkage=1)(X).matrix, np.cov(X.T), atol=1e-9)
        shrunk = ics.scatter(name, shrinkage=0.01)(X).matrix
        least = relative_eigenvalues(np.cov(X.T), shrunk).min()
        # An M-estimator still gives the rows off the hyperplane some weight.
        assert least > 0.01 if name in M_ESTIMATORS else least == pytest.approx(0.01)


@quietly
def test_a_shape_that_collapses_by_widening_is_shrunk():
    # 59.8% of the pairs leave the flat of the last three columns, where over 60% must.
    X = np.random.default_rng(0).normal(size=(82, 5)) * [1, 1, 0, 0, 0]
    X[:18, 2], X[15:26, 3] = 1, [1, -1] * 4 + [1, 1, 1]
    X[np.r_[10:15, 26:31], 4] = [0.5, 1, 1.5, 2, 2.5, 0.8, 1.2, 1.8, 2.2, 0.03]
    estimate = ics.scatter("duembgen")(X)
    assert (estimate.converged, estimate.shrinkage) == (True, 0.001)


@quietly
def test_differences_that_collapse_along_several_columns_are_seen_to_at_once(monkeypatch):
    X = np.random.default_rng(0).normal(size=(92, 5)) * [1, 1, 0, 0, 0]
    X[:12, 2], X[12:20, 3], X[9:20, 4] = 1, [1, -1] * 4, np.linspace(0.2, 3, 11)
    checks, check = [], m_estimators.Equations._check_existence
    monkeypatch.setattr(
        m_estimators.Equations, "_check_existence", lambda *given: checks.append(1) or check(*given)
    )
    # The seed orders the rows, and the first of them may lie off some of the hyperplanes.
    for seed in range(16):
        assert ics.scatter("duembgen", rng=seed)(X).shrinkage == 0.001
    assert len(checks) == 16


@quietly
@pytest.mark.parametrize("trace", [1e-3, 1e-5])
def test_a_collapse_that_rounding_halts_is_shrunk_though_a_trace_blurs_its_hyperplane(trace):
    X = np.random.default_rng(0).normal(size=(107, 5)) * [1, 1, 0, 0, 0]
    X[:13, 2], X[10:26, 3], X[23:38, 4] = np.linspace(0.2, 3, 13), 1, [1, -1, 1] * 5
    X[50, 2] = trace
    assert ics.scatter("duembgen")(X @ conditioned_matrix(5, 1)).shrinkage == 0.001


@pytest.mark.parametrize("traces", [[5e-4], [1e-6, 1e-6], [1e-3, 1e-7]])
def test_traces_in_a_column_of_zeros_do_not_make_errors_of_its_ordinary_values(traces):
    X = tied().to_numpy().copy()
    scatter = ics.scatter("t", shrinkage=0.001)
    expected = scatter(X).matrix
    X[np.argsort((X**2).sum(axis=1))[: len(traces)], 3] = traces
    assert_allclose(relative_eigenvalues(expected, scatter(X).matrix), 1, atol=0.02)


def test_a_typing_error_among_the_rare_values_is_left_out_of_the_target():
    X = tied(rare=3).to_numpy().copy()
    scatter = ics.scatter("t", shrinkage=0.001)
    expected = scatter(X[1:]).matrix
    X[0, 3] = 1e7
    assert_allclose(relative_eigenvalues(expected, scatter(X).matrix), 1, atol=0.25)


@pytest.mark.parametrize(("name", "counts"), [("duembgen", [4, 8, 50]), ("t", [50, 50, 299])])
def test_a_hyperplane_that_holds_almost_too_many_rows_still_gives_the_solution(name, counts):
    n = sum(counts)
    X = np.random.default_rng(0).normal(size=(n, 3))
    X[:, 2] = np.repeat([1, -1, 0], counts)
    found = ics.scatter(name)(X)
    assert found.converged and not found.shrinkage
    if name == "t":
        centred, df = X - found.location, 1
    else:
        centred, df = (X[:, None] - X)[np.triu_indices(n, 1)], 0
    z = np.linalg.solve(np.linalg.cholesky(found.matrix), centred.T)
    assert_allclose(
        z * (3 + df) / (df + (z * z).sum(axis=0)) @ z.T / len(z.T), np.eye(3), atol=1e-8
    )


@quietly
@pytest.mark.parametrize("name", ROBUST)
@pytest.mark.parametrize("cells", [[1e7], [1e7, 1e4], [-9999.0] * 4])
def test_huge_cells_do_not_hide_a_row_at_ten_deviations(name, cells):
    X = tied().to_numpy().copy()
    # One of them shares its row with a rare value.
    X[[199, 1, 2, 3][: len(cells)], 0], X[50, 0] = cells, 10
    estimate = ics.scatter(name, shrinkage=0.001)(X)
    spread = estimate.matrix[0, 0] / np.mean(estimate.matrix.diagonal()[1:3])
    assert 0.3 < spread < 4
    if estimate.location is not None:
        distances = squared_distances(X, estimate)
        assert distances[50] > 2 * np.delete(distances[4:192], 46).max()


@quietly
@pytest.mark.parametrize("name", ["t", "huber", "mcd", "s", "mm"])
def test_a_huge_cell_does_not_hide_the_ties_either(name):
    X = tied().to_numpy().copy()
    X[0, 0] = 1e7
    found, asked = ics.scatter(name)(X), ics.scatter(name, shrinkage=0.001)(X)
    assert found.shrinkage == 0.001
    assert_allclose(relative_eigenvalues(asked.matrix, found.matrix), 1, atol=1e-6)


@quietly
def test_shrinkage_works_with_weights_a_location_and_dask():
    X, counts = tied().to_numpy(), np.arange(200) % 3
    for name in ("t", "duembgen"):
        weighted = ics.scatter(name)(X, weights=counts)
        assert weighted.shrinkage
        assert_allclose(weighted.matrix, ics.scatter(name)(X.repeat(counts, 0)).matrix, atol=1e-7)
    about = ics.scatter("t")(X, location=0)
    assert about.shrinkage and not about.location.any()
    lazy = ics.scatter("t")(da.from_array(X, (120, -1)))
    assert_allclose(lazy.matrix, ics.scatter("t")(X).matrix, atol=1e-8)


def test_the_result_its_summary_and_its_file_record_the_shrinkage(tmp_path):
    with pytest.warns(ics.ShrinkageWarning):
        result = ics.fit(tied(), "t", "cov")
    result.save(tmp_path / "fit.nc")
    assert xr.load_dataset(tmp_path / "fit.nc").attrs["shrinkage"] == 0.001
    for each in (result, ics.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(result))):
        assert each.shrinkage == 0.001 and "shrinkage 0.001" in repr(each)
    assert "'flag'" in str(ics.load(tmp_path / "fit.nc").summary(n_resamples=4))
    assert ics.fit(tied(rare=100), "t", "cov").shrinkage == 0


@pytest.mark.parametrize(
    "test",
    [
        lambda X: ics.normality.kurtosis_test(X, "t", "cov", n_simulations=19),
        lambda X: ics.normality.skewness_test(X, "mean", "t", n_simulations=19),
        lambda X: ics.normality.report(X, scatter1="t", n_simulations=100),
        lambda X: ics.dimension.bootstrap_test(X, 1, "t", "cov", n_simulations=9),
        lambda X: ics.dimension.estimate(X, "bootstrap", 0.2, scatter1="t", n_simulations=9),
    ],
)
def test_tests_say_what_shrinkage_means_for_their_p_values(test):
    with pytest.warns(ics.ShrinkageWarning, match="'flag'.*p-value") as seen:
        found = test(tied(60, rare=3))
    assert len(seen) == 1
    assert "never shrink" in " ".join(str(found).split())


@pytest.mark.parametrize("value", [-0.1, 1.5, "always", None, True, np.nan])
def test_a_bad_shrinkage_is_refused(value):
    with pytest.raises(ics.ScatterError, match=r"shrinkage.*\[0, 1\] or 'auto'"):
        ics.scatter("t", shrinkage=value)
    with pytest.raises(ics.ScatterError, match="shrinkage"):
        ics.m_scatter(np.sqrt, shrinkage=value)


def test_weights_that_suit_no_table_are_still_refused():
    with pytest.raises(ics.ScatterError, match="weights do not suit"):
        ics.m_scatter(lambda r2: 1 / (1 + r2))(skewed_sources(100, 3))


@pytest.mark.parametrize("name", ROBUST)
def test_a_real_table_of_small_integers_gets_an_answer(name):
    X = np.load(shared_file("data/outliers/lymphography.npz"))["X"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ics.ShrinkageWarning)
        result = ics.fit(X, name, "cov")
    assert result.converged and np.isfinite(result.scores).all()


def test_ties_at_the_very_limit_of_existence_are_shrunk_and_do_not_creep_for_ever():
    # With four columns and df = 1, the estimate needs more than a fifth of the rows off a plane.
    with pytest.warns(ics.ShrinkageWarning, match="160 of the 200"):
        assert ics.scatter("t")(tied(rare=40)).converged
    assert ics.scatter("t")(tied(rare=44)).shrinkage == 0


def test_tcov_is_shrunk_where_its_weights_leave_nothing_of_the_rare_rows():
    frame, said = tied(rare=3), r"197 of the 200 rows lie on one hyperplane .*column 'flag'\)"
    with pytest.warns(ics.ShrinkageWarning, match=said) as seen:
        found = ics.scatter("tcov")(frame)
    assert len(seen) == 1 and found.shrinkage == 0.001
    X = frame.to_numpy()
    differences = (X[:, None] - X)[np.triu_indices(200, 1)]
    weights = np.exp(-np.vecdot(differences @ np.linalg.inv(np.cov(X.T)), differences))
    literal = (differences.T * weights) @ differences / weights.sum()
    assert_allclose(relative_eigenvalues(0.999 * literal + 0.001 * np.cov(X.T), found.matrix), 1)
    with pytest.raises(ics.ScatterError, match=said):
        ics.fit(frame, ics.scatter("tcov", shrinkage=0), "cov")
    assert ics.fit(tied(rare=40), "tcov", "cov").shrinkage == 0


@pytest.mark.parametrize("name", ["scov", "ucov"])
def test_other_gaussian_weights_are_shrunk_alike(name):
    X = np.c_[skewed_sources(1000, 2), np.eye(1000, 2)]
    with pytest.warns(ics.ShrinkageWarning, match="998 of the 1000"):
        assert np.isfinite(ics.fit(X, name, "cov").scores).all()


@pytest.mark.parametrize("name", [*M_ESTIMATORS, "mcd", "s", "mm", "tcov"])
def test_wild_cells_cost_no_shrinkage_and_their_size_changes_nothing(name):
    X = np.random.default_rng(0).normal(size=(120, 4))
    distances = []
    for size in (1e6, 1e10):
        X[0, 1], X[1, 3] = size, -size
        result = ics.fit(X, name, "cov")
        assert result.shrinkage == 0
        scores = result.scores[2:] - result.scores[2:].mean(axis=0)
        distances.append(np.sum(scores**2, axis=1) / np.sum(scores**2))
    # The wild cells' size has reached its limit to six digits, and takes ten of the sixteen.
    assert_allclose(*distances, rtol=1e-3)


@quietly
@pytest.mark.parametrize("share", [0.44, 0.46, 0.48, 0.49])
@pytest.mark.parametrize("breakdown", [0.5, 0.3])
def test_s_reaches_beyond_a_line_that_holds_almost_enough_rows(share, breakdown):
    rng = np.random.default_rng(0)
    X = np.c_[rng.poisson(1, (300, 2)) + np.array([1, 0]), rng.normal(size=300)]
    X[: round(300 * (share + 0.5 - breakdown)), :2] = 0
    found = ics.scatter("s", breakdown=breakdown)(X)
    u = squared_distances(X, found) / s_cutoff(3, breakdown) ** 2
    assert found.converged
    assert np.mean(1 - np.maximum(1 - u, 0) ** 3) == pytest.approx(breakdown, abs=1e-6)
    assert relative_eigenvalues(np.cov(X.T), found.matrix).max() < 10


def standardized(*recipe):
    X = ugly_table(*recipe)
    return X / X.std(axis=0)


@quietly
@pytest.mark.parametrize(
    "X",
    [
        standardized(18, 20, ["wide counts", "normal", "rare ones", "wide counts"], [], 0.5, []),
        standardized(77, 41, ["counts", "skewed"], [], 0.8, []),
        standardized(863, 65, ["wide counts", "counts"], [], 0.8, []),
        standardized(
            961, 102, ["normal", "mostly zero", "rare ones", "normal", "counts"], [], 0.8, []
        ),
    ],
)
def test_tyler_solves_its_equations_where_its_centre_creeps_beside_repeated_rows(X):
    found = ics.scatter("tyler")(X)
    assert found.converged
    root = np.linalg.cholesky(found.matrix)
    z = np.linalg.solve(root, (X - found.location).T).T
    signs = z / np.linalg.norm(z, axis=1, keepdims=True)
    # The wider tables have most of their rows on a hyperplane.
    assert bool(found.shrinkage) == (X.shape[1] > 2)
    if not found.shrinkage:
        # An iteration may stop at steps of 1e-6 that no longer shrink.
        assert_allclose(signs.mean(axis=0), 0, atol=1e-5)
        assert_allclose(signs.T @ signs / len(signs), np.eye(2) / 2, atol=1e-5)
    moved = ics.fit(X @ conditioned_matrix(X.shape[1], 10) + 1, "tyler", "cov")
    assert_allclose(moved.kurtosis, ics.fit(X, "tyler", "cov").kurtosis, 1e-4)


def test_tyler_settles_on_a_repeated_row_beside_a_wild_cell():
    X = standardized(797, 58, ["mostly zero", "rare ones"], [], 0, [1e9])
    points, counts = np.unique(X, axis=0, return_counts=True)
    found = ics.scatter("tyler")(X)
    assert found.converged
    assert squared_distances(points[[counts.argmax()]], found) < 1e-6


def test_a_shape_that_halts_at_the_very_limit_of_existence_is_shrunk():
    # Just half of the differences that are not 0 leave the line, where more than half must.
    X = standardized(388, 13, ["wide counts", "rare ones"], [], 0.1, [])
    with pytest.warns(ics.ShrinkageWarning, match="9 of the 13 rows"):
        assert ics.scatter("duembgen")(X).shrinkage == 0.001


SHAPES = ["tyler", "duembgen", "lcov"]


@quietly
@pytest.mark.parametrize("shrinkage", ["auto", 0.001])
def test_a_mean_off_the_hyperplane_does_not_widen_the_other_columns(shrinkage):
    X = tied(rare=16).to_numpy()
    for scatter in (
        ics.scatter("duembgen", shrinkage=shrinkage),
        ics.symmetrized(ics.scatter("tyler", shrinkage=shrinkage)),
    ):
        values = relative_eigenvalues(np.cov(X.T), scatter(X).matrix)
        # The three normal columns share the covariance's trace of 4.
        assert values.sum() == pytest.approx(4)
        assert_allclose(np.sort(values)[1:], 4 / 3, rtol=0.2)


@quietly
@pytest.mark.parametrize("name", ["tyler", "duembgen"])
def test_a_shape_keeps_the_covariances_size_where_most_rows_leave_its_flat(name):
    X = standardized(3, 31, ["counts", "wide counts", "counts", "rare ones"], [], 0, [])
    values = relative_eigenvalues(np.cov(X.T), ics.scatter(name)(X).matrix)
    assert values.sum() == pytest.approx(4)


@quietly
@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_with_most_rows_at_its_centre_keeps_its_share_of_the_covariance(name):
    X = np.vstack([np.zeros((70, 4)), tied(15, rare=1), -tied(15, rare=1)])
    values = relative_eigenvalues(np.cov(X.T), ics.scatter(name)(X).matrix)
    assert values.min() == pytest.approx(0.001)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("shrinkage", [0.001, 1])
def test_without_ties_the_median_scales_a_shrunk_shape_however_skewed_the_rows(name, shrinkage):
    X = np.random.default_rng(0).lognormal(sigma=2.5, size=(100, 2))
    found = ics.scatter(name, shrinkage=shrinkage)(X)
    centred = X - (X.mean(axis=0) if found.location is None else found.location)
    r2 = np.vecdot(centred @ np.linalg.inv(found.matrix), centred)
    assert np.median(r2) == pytest.approx(chi2.median(2))
