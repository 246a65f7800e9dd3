import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ics
from ics._scatters import registry
from tests.support import conditioned_matrix, distance, skewed_sources

X = skewed_sources(200, 3) @ conditioned_matrix(3, 10) + 5


@pytest.fixture(autouse=True)
def private_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))


def fourth(X, *, power=1):
    c = X - X.mean(axis=0)
    r2 = np.sum(c @ np.linalg.inv(np.cov(X.T)) * c, axis=1)
    return (c.T * r2**power) @ c / len(X) / (X.shape[1] + 2)


def test_every_way_of_naming_a_scatter_gives_the_same_fit():
    expected = ics.fit(X)
    bare = ics.fit(X, lambda X: np.cov(X.T), fourth)
    ics.register_scatter("Fourth", affine=True)(fourth)
    ics.register_scatter("by_weight")(ics.weighted_scatter(lambda r2: r2 / 5))
    others = ["COV4", "fourth", fourth, "by_weight", ics.scatter("covw", factor=0.2)]
    for result in [bare, *(ics.fit(X, "cov", other) for other in others)]:
        assert_allclose(result.kurtosis, expected.kurtosis)
        assert_allclose(result.scores, expected.scores, atol=1e-9)


def test_weights_may_be_negative():
    expected = 5 * ics.scatter("cov4")(X).matrix - 3 * np.cov(X.T, ddof=0)
    assert_allclose(ics.weighted_scatter(lambda r2: r2 - 3)(X).matrix, expected)


def test_keyword_arguments_become_parameters():
    ics.register_scatter("fourth")(fourth)
    assert ics.available_scatters()["fourth"].parameters == {"power": 1}
    assert "fourth(power=1)" in repr(ics.available_scatters())
    assert_allclose(ics.scatter("fourth", power=2)(X).matrix, fourth(X, power=2))


@pytest.mark.parametrize("affine", [False, True])
def test_only_an_affine_scatter_sees_whitened_rows_and_its_location_is_mapped_back(affine):
    seen = []

    @ics.register_scatter("spy", affine=affine)
    def spy(rows):
        seen.append(rows.copy())
        return ics.Estimate(np.cov(rows.T), rows[0].copy())

    assert_allclose(ics.fit(X, "spy").location, X[0])
    assert_allclose(np.cov(seen[0].T), np.eye(3) if affine else np.cov(X.T), atol=1e-12)


def test_a_taken_name_needs_replace():
    with pytest.raises(ics.ScatterError, match="replace=True"):
        ics.register_scatter("COV4")(fourth)
    ics.register_scatter("cov4", replace=True)(lambda X: 2 * np.cov(X.T))
    assert_allclose(ics.fit(X).kurtosis, 2)


def test_plug_ins_load_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "my_plug_in.py").write_text(
        "import ics\nsoft = ics.weighted_scatter(lambda r2: r2 / 5)\n"
    )
    info = tmp_path / "my_plug_in-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: my-plug-in\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[ics.scatters]\nsoft = my_plug_in:soft\nbroken = my_plug_in:absent\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert_allclose(ics.fit(X, "cov", "soft").kurtosis, ics.fit(X).kurtosis)
    with pytest.raises(ics.ScatterError, match=r"'broken'.*failed to load"):
        ics.scatter("broken")
    with pytest.warns(UserWarning, match="broken"):
        assert ics.available_scatters()["soft"].affine
    del sys.modules["my_plug_in"]


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("covaxs", {}, "Did you mean covaxis"),
        ("covw", {"alfa": 1}, "Did you mean alpha"),
        ("covw", {"factor": 0}, r"range \(0, inf\)"),
        ("covw", {"alpha": np.nan}, "range"),
        ("kjade", {"k": 1.5}, "an integer"),
        ("t", {"df": "4"}, "a number"),
        ("t", {"df": None}, "a number"),
        ("mcd", {"support": 0.3}, r"\[0.5, 1\]"),
        ("mcd", {"reweight": "no"}, "True or False"),
        ("tcov", {"pairs_per_row": 0}, "an integer"),
        (3, {}, "a name"),
    ],
)
def test_bad_names_and_parameters_are_refused(name, parameters, message):
    with pytest.raises(ics.ScatterError, match=message):
        ics.scatter(name, **parameters)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("cov", "COV", "same scatter"),
        ("t", ics.scatter("t", df=1), "same scatter"),
        (fourth, fourth, "same scatter"),
        (ics.symmetrized("t"), ics.symmetrized("t"), "same scatter"),
        (ics.weighted_scatter(np.sqrt), ics.weighted_scatter(np.sqrt), "same scatter"),
        ("jade", "cov", "family"),
        (["cov", "cov4"], "cov", "family"),
        (lambda X: np.array([np.eye(3)] * 2), "cov", "family"),
        ("cov", [], "empty"),
        ("cov", ics.weighted_scatter(lambda r2: min(r2, 1)), "array of squared distances"),
    ],
)
def test_bad_pairs_are_refused(first, second, message):
    with pytest.raises(ics.ScatterError, match=message):
        ics.fit(X, first, second)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (np.eye(2), "shape"),
        (np.full((3, 3), np.nan), "NaN"),
        (np.tri(3), "asymmetric"),
        (1e-30 * np.tri(3), "asymmetric"),
        (np.diag([1, 1, -1]), "positive definite"),
        (np.ones((3, 3)), "positive definite"),
        (None, "real numbers"),
        (np.eye(3) * 1j, "real numbers"),
        (ics.Estimate(np.eye(3), np.zeros(2)), "location"),
    ],
)
def test_bad_output_is_refused_by_name(output, message):
    def mine(X):
        return output

    with pytest.raises(ics.ScatterError, match=f"mine.*{message}"):
        ics.fit(X, mine)


@pytest.mark.parametrize("affine", [False, True])
def test_a_scatter_that_writes_into_its_argument_harms_nothing(affine):
    @ics.register_scatter("vandal", affine=affine)
    def vandal(rows):
        matrix = np.cov(rows.T)
        rows[:] = 0
        return matrix

    data = X.copy()
    assert_allclose(ics.fit(data, "vandal").scores, ics.fit(X).scores, atol=1e-9)
    assert_array_equal(data, X)


def test_a_scatter_that_did_not_converge_reaches_the_fit():
    with pytest.warns(ics.ConvergenceWarning):
        result = ics.fit(X, lambda X: ics.Estimate(np.cov(X.T), converged=False))
    assert not result.converged


@pytest.mark.parametrize("scatter", [ics.scatter("t", df=4), ics.symmetrized("t")], ids=str)
def test_scatters_pickle(scatter):
    assert_array_equal(pickle.loads(pickle.dumps(scatter))(X).matrix, scatter(X).matrix)


def test_lagged_autocovariances_separate_gaussian_series_where_jade_cannot():
    from scipy.signal import lfilter

    @ics.register_scatter("sobi", affine=True, family=True)
    def sobi(X, *, lags=5):
        c = X - X.mean(axis=0)
        products = [c[lag:].T @ c[:-lag] / (len(c) - lag) for lag in range(1, lags + 1)]
        return [(m + m.T) / 2 for m in products]

    noise = np.random.default_rng(0).normal(size=(3, 5000))
    series = [lfilter([1], [1, -phi], e) for phi, e in zip([0.8, 0.2, -0.6], noise, strict=True)]
    A = conditioned_matrix(3, 20)
    mixed = (A @ series).T
    with pytest.warns(UserWarning, match="ordered=True"):
        ics.testing.check_scatter(sobi)
    assert distance(ics.fit(mixed, "cov", "sobi").unmixing, np.linalg.inv(A)) < 0.08
    assert distance(ics.jade(mixed).unmixing, np.linalg.inv(A)) > 0.3


@pytest.mark.parametrize(
    ("function", "declared"),
    [
        (lambda X: np.diag(X.var(axis=0)), "affine"),
        (lambda X: np.cov(X.T) + 0.01 * np.eye(3), "affine"),
        (lambda X: ics.Estimate(np.cov(X.T), np.median(X, axis=0)), "affine"),
        (lambda X: [np.cov(np.abs(X.T)), np.cov(X.T**2)], "affine"),
        (lambda X: ics.scatter("t")(X), "independence"),
        (lambda X: 1.15 * np.cov(X.T), "consistent"),
        (lambda X: np.cov(X.T), "family"),
    ],
)
def test_check_scatter_names_the_false_claim(function, declared):
    ics.testing.check_scatter(function)
    ics.register_scatter("boastful", **{declared: True})(function)
    with pytest.raises(AssertionError, match=declared):
        ics.testing.check_scatter("boastful")


def test_check_scatter_lets_a_shape_have_any_scale():
    @ics.register_scatter("unit_trace", affine=True, shape=True)
    def unit_trace(X):
        return np.cov(X.T) / np.trace(np.cov(X.T))

    ics.testing.check_scatter("unit_trace")
    ics.register_scatter("boastful", affine=True)(lambda X: np.cov(X.T) / np.trace(np.cov(X.T)))
    with pytest.raises(AssertionError, match="affine"):
        ics.testing.check_scatter("boastful")
