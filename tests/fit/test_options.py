"""Weights, a fixed location and a response, through containers, errors, files and estimators."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import ics
from benchmarks import coverage_study
from ics._rows import blocks
from ics._scatters import registry
from ics.sklearn import ICS
from tests.calls import assert_same, of_fit
from tests.support import conditioned_matrix, distance, skewed_sources

N = 240
X = skewed_sources(N, 3) @ conditioned_matrix(3, 10)
W = np.random.default_rng(1).integers(0, 4, N).astype(float)
Y = X @ [1, -2, 0.5] + np.random.default_rng(2).normal(size=N) / 10
FRAME = pd.DataFrame(X, [f"r{i}" for i in range(N)], ["a", "b", "c"])
SHUFFLE = np.random.default_rng(3).permutation(N)


@pytest.fixture(autouse=True)
def private_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def sir(X, **options):
    return ics.fit(X, "cov", "sir", **options)


@pytest.mark.parametrize("method", ["symmetric", "squared", "deflation", "adaptive"])
@pytest.mark.parametrize(
    "g", ["pow3", "tanh", "gauss", "skew", (np.arctan, lambda y: 1 / (1 + y * y))]
)
def test_fastica_takes_weights_as_repeated_rows(method, g):
    weighted = ics.fastica(X, method, g, weights=W, signs="median")
    repeated = ics.fastica(X.repeat(W.astype(int), axis=0), method, g, signs="median")
    assert_allclose(weighted.scores, repeated.transform(X), atol=1e-6)


def test_squared_fastica_integrates_a_users_g():
    own = ics.fastica(X, "squared", (np.tanh, lambda y: 1 - np.tanh(y) ** 2))
    assert distance(own.unmixing, ics.fastica(X, "squared", "tanh").unmixing) < 1e-6


def test_weights_that_cannot_be_counts_are_scaled_and_others_are_not():
    scaled = W * np.count_nonzero(W) / W.sum()
    assert_same(of_fit(ics.fit(X, weights=W / W.sum())), of_fit(ics.fit(X, weights=scaled)))
    assert_allclose(
        ics.scatter("cov")(X, weights=W + 0.5).matrix * (W.sum() + N / 2 - 1),
        np.cov(X.T, aweights=W + 0.5, ddof=0) * (W.sum() + N / 2),
    )


def test_a_row_of_weight_zero_gets_scores_and_changes_nothing_however_far_it_is():
    far = np.where(W[:, None] == 0, 1e150 * X, X)
    result = ics.fit(far, "t", "cov", weights=W)
    assert result.n_obs == np.count_nonzero(W) and np.isfinite(result.scores).all()
    assert_allclose(result.unmixing, ics.fit(X[W > 0], "t", "cov", weights=W[W > 0]).unmixing)


def test_a_long_weighted_table_and_its_dependent_twin_are_those_repeated():
    long = skewed_sources(40_000, 3)
    counts = np.arange(len(long)) % 3
    expected = ics.fit(long.repeat(counts, axis=0)).kurtosis
    assert_allclose(ics.fit(long, weights=counts).kurtosis, expected)
    with pytest.warns(ics.RankWarning):
        assert_allclose(ics.fit(np.c_[long, long.sum(axis=1)], weights=counts).kurtosis, expected)


def test_labels_match_weights_responses_and_the_location_to_their_rows_and_columns():
    expected = of_fit(sir(X, weights=W, y=Y, location=[1, 2, 3]))
    weights, y = (pd.Series(each, FRAME.index).iloc[SHUFFLE] for each in (W, Y))
    point = pd.Series({"c": 3, "a": 1, "b": 2})
    assert_same(of_fit(sir(FRAME, weights=weights, y=y, location=point)), expected)
    cube = xr.DataArray(X.reshape(12, 20, 3), {"lat": np.arange(12) * 5}, ("lat", "lon", "band"))
    weights, y = (cube.isel(band=0).copy(data=v.reshape(12, 20))[::-1].T for v in (W, Y))
    found = sir(cube, dim=["lat", "lon"], weights=weights, y=y, location=[1, 2, 3])
    assert_allclose(found.unmixing, expected[1])
    by_latitude = ics.fit(cube, dim=["lat", "lon"], weights=1 + cube.lat)
    assert_allclose(
        by_latitude.unmixing, ics.fit(X, weights=np.repeat(1 + cube.lat.values, 20)).unmixing
    )


def test_they_follow_the_rows_through_omission_dask_and_memory_maps(tmp_path, monkeypatch):
    gapped, y, kept = X.copy(), Y.copy(), np.ones(N, dtype=bool)
    gapped[[3, 100], 1], y[[3, 7]], kept[[3, 7, 100]] = np.nan, np.nan, False
    expected = sir(X[kept], weights=W[kept], y=Y[kept])
    monkeypatch.setattr(blocks, "LEAST_STREAMED_BYTES", 0)
    np.save(tmp_path / "X.npy", gapped)
    lazy = da.from_array(gapped, (70, 2)), da.from_array(W, 33), da.from_array(y, 101)
    for table, weights, response in [
        (gapped, W, y),
        lazy,
        (np.load(tmp_path / "X.npy", "r"), W, y),
    ]:
        found = sir(table, weights=weights, y=response, nan_policy="omit")
        assert_allclose(np.asarray(found.scores)[kept], expected.scores, atol=1e-9)
        assert found.n_obs == expected.n_obs


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": W[1:]}, "weights .* each of the 240 rows, but has 239"),
        ({"weights": 2}, "weights .* one value for each"),
        ({"weights": np.where(np.arange(N) == 5, -1, W)}, r"row 5 \('r5'\).* negative"),
        ({"weights": np.where(np.arange(N) == 5, np.inf, W)}, "row 5 .* infinite"),
        ({"weights": np.ma.masked_equal(np.arange(N), 5)}, "row 5 .* missing"),
        ({"weights": ["heavy"] * N}, "real numbers"),
        ({"weights": 0 * W}, "weight zero"),
        ({"weights": np.arange(N) < 3}, "Too few rows: 3 are left.* 237 rows do not count"),
        ({"weights": pd.Series(W, FRAME.index).rename({"r9": "x"})}, "lacks 'r9'"),
        ({"y": None}, "sir needs a response"),
        ({"y": Y[:5]}, "y .* but has 5"),
        ({"y": np.where(np.arange(N) == 5, np.nan, Y)}, "missing, first at row 5"),
        ({"y": ["a", "b"] * 119 + ["a", np.nan]}, "missing, first at row 239"),
        ({"y": np.where(np.arange(N) == 5, np.inf, Y)}, "infinite at row 5"),
        ({"y": 0 * Y}, "one value"),
        ({"y": FRAME.index}, "slice of its own"),
        ({"location": [0, 0]}, "Expected 3 columns"),
        ({"location": [0, np.nan, 0]}, "not finite in column 'b'"),
        ({"location": "origin"}, "location cannot be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises((ics.DataError, ics.ScatterError), match=message):
        sir(FRAME, **{"y": Y} | options)


def test_an_option_is_never_ignored():
    with pytest.raises(ics.ScatterError, match="y would be ignored by cov and cov4"):
        ics.fit(X, y=Y)
    with pytest.raises(ics.ScatterError, match="<lambda> takes no weights"):
        ics.fit(X, "cov", lambda X: np.eye(3), weights=W)
    for call in (ics.outliers, ics.normality.kurtosis_test):
        for name, fault in (("autocov", "order"), ("sir", "response")):
            with pytest.raises(ics.ScatterError, match=f"{name} .*{fault}"):
                call(X, "cov", name)
    with pytest.raises(ics.ScatterError, match="cannot be symmetrized"):
        ics.symmetrized("autocov")


@pytest.mark.parametrize("labels", [["low", "mid", "high"], [0.5, 2, 7], pd.Categorical([3, 1, 2])])
def test_sir_of_labels_is_fishers_discriminant_analysis(labels):
    classes = np.digitize(Y + X[:, 0] ** 2, np.quantile(Y + X[:, 0] ** 2, [0.1, 0.8]))
    y = labels[classes] if isinstance(labels, pd.Categorical) else np.array(labels)[classes]
    fisher = LinearDiscriminantAnalysis().fit_transform(X, classes)
    result = sir(X, y=y)
    assert_allclose(np.abs(np.corrcoef(fisher.T, result.scores.T)[[0, 1], [2, 3]]), 1)
    assert abs(result.kurtosis[2]) < 1e-12
    assert ics.dimension.sir_test(X, y, 1).df == 2


def test_sir_merges_slices_whose_edges_coincide():
    y = np.maximum(Y, np.quantile(Y, 0.45))
    edges = np.unique(np.quantile(y, np.arange(1, 10) / 10))
    assert_allclose(sir(X, y=y).kurtosis, sir(X, y=np.searchsorted(edges, y).astype(str)).kurtosis)


def test_a_fixed_location_gives_the_m_estimate_of_the_mirrored_rows():
    point = np.array([1.0, -1, 0.5])
    for name in ("t", "huber", "tyler", "cov4"):
        about = ics.scatter(name)(X, location=point)
        mirrored = ics.scatter(name)(np.vstack([X, 2 * point - X])).matrix
        # The mirrored rows' covariance has divisor 2n − 1.
        assert_allclose(about.matrix * (1 - (name == "cov4") / (2 * N)), mirrored, rtol=1e-6)
        assert_array_equal(about.location, point)


@pytest.mark.parametrize("affine", [False, True])
def test_a_users_function_gets_the_options_that_it_has_keywords_for(affine):
    def tilted(X, *, weights=None, y=None, location=None):
        centred = X - (np.average(X, axis=0, weights=weights) if location is None else location)
        return (
            (centred.T * (1 if weights is None else weights) * y**2)
            @ centred
            / np.sum(np.ones(len(X)) if weights is None else weights)
        )

    ics.register_scatter("tilted", affine=affine)(tilted)
    ics.testing.check_scatter("tilted")
    for options in ({"weights": W}, {"location": np.array([1.0, 2, 3])}):
        assert_allclose(ics.scatter("tilted")(X, y=Y, **options).matrix, tilted(X, y=Y, **options))


@pytest.mark.parametrize(
    ("function", "declared", "fault"),
    [
        (lambda X, weights=None: np.cov(X.T), {}, "weights"),
        (lambda X, location=None: np.cov(X.T), {"affine": True}, "location"),
        (lambda X, y: np.cov(X.T), {"response": True}, "response"),
        (lambda X: X.T @ X, {"location_free": True}, "location_free"),
        (lambda X: 2 * np.cov(X.T), {"theory": "covariance"}, "theory"),
        (lambda X: np.cov(np.nan_to_num(X).T), {"ordered": True, "gaps": True}, "gaps"),
        (lambda rows: rows.reduce(lambda z: z.T @ z / len(z)), {"blocks": True}, "blocks"),
        (lambda rows: rows.reduce(lambda z: z.T @ z), {"blocks": True, "weights": True}, "weights"),
    ],
)
def test_check_scatter_tries_the_claims_on_options(function, declared, fault):
    ics.register_scatter("boastful", **declared)(function)
    with pytest.raises(AssertionError, match=f"- {fault}:"):
        ics.testing.check_scatter("boastful")


def test_a_response_that_is_a_parameter_still_works_and_is_resampled_with_its_rows():
    @ics.register_scatter("sir", affine=True)
    def own(X, *, y):
        means = np.array([part.mean(axis=0) for part in np.array_split(X[np.argsort(y)], 10)])
        return means.T @ means / 10

    passed = ics.fit(X, "cov", ics.scatter("sir", y=Y))
    assert_allclose(passed.unmixing, sir(X, y=Y).unmixing)
    assert_allclose(*(r.standard_errors(n_resamples=20) for r in (passed, sir(X, y=Y))))
    built_in = ics.fit(X, "cov", registry.BUILT_IN["sir"], y=Y).standard_errors(n_resamples=20)
    assert_allclose(passed.standard_errors(n_resamples=20)[0], built_in[0], rtol=0.5)


@pytest.mark.parametrize("fit", [ics.fobi, ics.jade, ics.fastica])
def test_whole_weights_give_the_errors_and_ties_of_repeated_rows(fit):
    weighted, repeated = fit(X, weights=3 * W), fit(X.repeat(3 * W.astype(int), axis=0))
    assert_allclose(weighted.standard_errors(), repeated.standard_errors(), rtol=1e-5)
    assert str(weighted.summary()).count("IC") == str(repeated.summary()).count("IC")


def test_the_bootstrap_counts_whole_weights_and_carries_others():
    def errors(result, count):
        return result.standard_errors("bootstrap", n_resamples=count), result.standard_errors()

    rows = coverage_study.bounded_sources(np.random.default_rng(0), 3000) @ coverage_study.MIXING.T
    distinct, counts = np.unique(rows, axis=0, return_counts=True)
    resampled, analytic = errors(ics.fit(distinct, weights=counts), 200)
    assert_allclose(analytic, ics.fit(rows).standard_errors())
    # 200 resamples give a standard error to 5%.
    assert_allclose(resampled, analytic, rtol=0.25)
    # Constant weights that are not whole change only the covariance's divisor.
    assert_allclose(
        errors(ics.fit(X, weights=np.full(N, 1.5)), 9), errors(ics.fit(X), 9), rtol=0.01
    )


def test_intervals_of_weighted_fobi_cover():
    assert 0.92 <= coverage_study.coverage(coverage_study.weighted_fobi, 100) <= 0.98


@pytest.mark.parametrize(
    "y", [Y, np.where(np.median(Y) < Y, "high", "low")], ids=["numbers", "labels"]
)
def test_saving_and_pickling_keep_them_for_the_bootstrap(y, tmp_path):
    gapped = FRAME.mask(np.eye(N, 3, dtype=bool))
    result = sir(gapped, weights=W, y=y, location=0.5, nan_policy="omit").subset([0])
    result.save(tmp_path / "fit.nc")
    assert_array_equal(xr.load_dataset(tmp_path / "fit.nc")["weights"], W)
    for stored in (ics.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(result))):
        assert_same(of_fit(stored), of_fit(result), 0)
        assert_allclose(*(each.standard_errors(n_resamples=4) for each in (stored, result)))


def test_the_transformer_takes_them_by_position():
    model = ICS("cov", "sir", n_components=1, location=0.5)
    model.fit(FRAME, pd.Series(Y, FRAME.index[::-1]), sample_weight=pd.Series(W, SHUFFLE))
    assert_allclose(model.transform(FRAME), sir(X, y=Y, weights=W, location=0.5).scores[:, :1])
    assert_allclose(ICS().fit(X, Y).transform(X), ics.fit(X).scores)
    with pytest.raises(ics.DataError, match="requires y"):
        model.fit(X)


def test_given_matrices_are_scatters_in_the_tables_units():
    first, second, third = (ics.scatter(name)(X).matrix for name in ("cov", "cov4", "covaxis"))
    assert_same(of_fit(ics.fit(X, first, second)), of_fit(ics.fit(X)))
    assert_allclose(ics.fit(da.from_array(X, 100), first, "cov4").kurtosis, ics.fit(X).kurtosis)
    family = of_fit(ics.fit(X, "cov", ["cov4", "covaxis"]))
    for given in (np.array([second, third]), [second, "covaxis"]):
        assert_same(of_fit(ics.fit(X, first, given)), family, 1e-6)
    with pytest.raises(ics.DataError, match="given matrix"):
        ics.fit(X, first, second).standard_errors()
    bad = {"3 x 3": np.eye(2), "asymmetric": np.tri(3), "NaN": first * np.nan, "definite": -first}
    for message, matrix in bad.items():
        with pytest.raises(ics.ScatterError, match=message):
            ics.fit(X, matrix, second)


def test_diagonalize_finds_a_common_rotation():
    rotation = conditioned_matrix(4, 1)
    diagonals = np.random.default_rng(0).normal(size=(5, 4)) * [4, 3, 2, 1]
    found = ics.diagonalize(1e200 * rotation.T * diagonals[:, None] @ rotation)
    assert found.converged and found.residual < 1e-15 and distance(found.rotation, rotation) < 1e-7
    assert_allclose(np.sort(found.diagonals / 1e200), np.sort(diagonals))
    assert "5 matrices" in repr(found) and "direction 4" in found._repr_html_()
    for bad, message in [
        (np.tri(3), "asymmetric"),
        (np.ones((2, 3)), "shape"),
        ([[np.nan]], "NaN"),
    ]:
        with pytest.raises(ics.DataError, match=message):
            ics.diagonalize(bad)
