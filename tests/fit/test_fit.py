"""The theory of the methods, and the result."""

import dataclasses
import pickle
import subprocess
import sys
import wave

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ics
from ics.metrics import md_index
from tests.support import conditioned_matrix, distance, shared_file, skewed_sources

X = skewed_sources(400, 4) @ conditioned_matrix(4, 5)
ALGORITHMS = ["auto", "jacobi", "fixed_point"]


def test_fobi_cannot_separate_equal_kurtoses_but_jade_and_2_jade_can():
    errors = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        sources = np.column_stack([rng.random((5000, 2)), rng.laplace(size=5000)])
        A = rng.normal(size=(3, 3)) / sources.std(axis=0)
        mixed = sources @ A.T
        fits = ics.fobi(mixed), ics.jade(mixed), ics.kjade(mixed, k=2)
        errors.append([md_index(fit.unmixing, A * sources.std(axis=0)) for fit in fits])
    fobi, jade, kjade = np.mean(errors, axis=0)
    assert fobi > 0.2 and jade < 0.05 and kjade < 0.05


@pytest.mark.parametrize("k", [4, 9])
def test_kjade_with_k_equal_to_p_is_jade(k):
    assert_allclose(ics.kjade(X, k).scores, ics.jade(X).scores, atol=1e-6)


@pytest.mark.parametrize("p", [2, 3, 4])
@pytest.mark.parametrize("family", ["jade", "kjade", ["cov4", "covaxis", "scov"]], ids=str)
def test_the_solvers_agree(family, p):
    fast, *others = (ics.fit(X[:, :p], "cov", family, algorithm=name) for name in ALGORITHMS)
    for other in others:
        assert distance(fast.unmixing, other.unmixing) < 1e-7


def test_a_family_of_one_matrix_is_the_pair():
    family = ics.fit(X, "cov", lambda X: ics.scatter("scov")(X).matrix[None])
    assert distance(family.unmixing, ics.fit(X, "cov", "scov").unmixing) < 1e-7


def test_three_sounds_and_noise_are_unmixed():
    sounds = []
    for number in (5, 7, 9):
        with wave.open(str(shared_file(f"data/source{number}.wav"))) as file:
            sounds.append(np.frombuffer(file.readframes(file.getnframes()), dtype=np.uint8))
    rng = np.random.default_rng(0)
    sources = stats.zscore(np.column_stack([*sounds, rng.normal(size=50_000)]))
    A = rng.random((4, 4))
    assert md_index(ics.jade(sources @ A.T).unmixing, A) < 0.1


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_an_unfinished_fit_warns_and_is_still_white(algorithm):
    noise = np.random.default_rng(0).normal(size=(500, 8))
    with pytest.warns(ics.ConvergenceWarning) as caught:
        result = ics.jade(noise, algorithm=algorithm, max_iter=2)
    assert caught[0].filename == __file__
    assert (result.converged, result.n_iter) == (False, 2)
    assert_allclose(np.cov(result.scores.T), np.eye(8), atol=1e-12)


def test_a_family_is_ordered_by_excess_kurtosis():
    result = ics.fit(X, "t", "jade")
    assert_allclose(result.kurtosis, np.sort(stats.kurtosis(result.scores))[::-1])
    assert_allclose(result.kurtosis, stats.kurtosis(result.scores))
    assert_allclose(result.location, ics.scatter("t")(X).location)
    assert_allclose(result.transform(X), result.scores, atol=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_sign_rules(seed):
    noise = np.random.default_rng(seed).normal(size=(60, 5))
    assert (stats.skew(ics.fit(noise).scores) > 0).all()
    scores = ics.fit(noise, signs="median").scores
    assert (scores.mean(axis=0) > np.median(scores, axis=0)).all()
    W = ics.fit(noise, signs="loadings").unmixing
    assert_array_equal(W.max(axis=1), np.abs(W).max(axis=1))


@pytest.mark.parametrize("signs", ["skewness", "median"])
def test_loadings_break_the_ties_of_symmetric_data(signs):
    symmetric = np.vstack([X, -X])
    expected = ics.fit(symmetric, signs="loadings").unmixing
    assert_array_equal(ics.fit(symmetric, signs=signs).unmixing, expected)


def test_subsets_split_the_data_between_them():
    result = ics.fit(X)
    ends, middle = result.subset([0, -1]), result.subset([1, 2])
    assert (ends.indices, ends.rank, ends.subset(1).indices) == ((0, 3), 2, (3,))
    assert_array_equal(ends.kurtosis, result.kurtosis[[0, 3]])
    assert_allclose(ends.transform(X), result.scores[:, [0, 3]], atol=1e-12)
    parts = ends.inverse_transform(ends.scores) + middle.inverse_transform(middle.scores)
    assert_allclose(parts - result.location, X, atol=1e-12)
    assert result.subset([0]).inverse_transform(result.scores[:, 0]).shape == X.shape


@pytest.mark.parametrize("indices", [[4], [0, -4], [0.5], "IC1", [[0, 1]]], ids=str)
def test_bad_subsets_are_refused(indices):
    with pytest.raises(ics.DataError, match="from -4 to 3"):
        ics.fit(X).subset(indices)


def test_a_subset_may_be_empty():
    nothing = ics.fit(X).subset([])
    assert nothing.transform(X).shape == (400, 0)
    assert nothing.standard_errors().shape == (0, 4)
    assert_allclose(nothing.inverse_transform(nothing.scores), np.tile(X.mean(axis=0), (400, 1)))
    assert "no coordinate" in str(nothing.summary())


def test_a_list_of_one_is_a_family_too():
    result = ics.fit(X, "cov", ["cov4"])
    assert_allclose(result.kurtosis, stats.kurtosis(result.scores))
    assert distance(result.unmixing, ics.fit(X).unmixing) < 1e-7


def test_a_result_is_frozen_and_pickles_even_with_a_lambda():
    result = pickle.loads(pickle.dumps(ics.fit(X, lambda X: np.cov(X.T))))
    assert_allclose(result.transform(X), ics.fit(X).scores, atol=1e-9)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.kurtosis = None
    with pytest.raises(ValueError, match="read-only"):
        result.unmixing[0, 0] = 1


def test_summary_shows_the_coordinates_and_keeps_names_as_text():
    def marked(X):
        return np.cov(X.T)

    marked.__name__ = "<b>mine</b>"
    result = ics.fit(X, marked).subset([-1])
    text, html = str(result.summary()), result.summary()._repr_html_()
    assert "IC4" in text and f"{result.kurtosis[0]:.4f}" in text and "<b>mine" in text
    assert "&lt;b&gt;mine" in html and "<b>" not in html


def test_a_first_fit_imports_nothing_heavy():
    script = (
        "import sys, ics; ics.fit([[1, 2], [3, 1], [4, 9], [0, 0], [7, 7]]); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = {"scipy.stats", "statsmodels", "pandas", "xarray", "sklearn", "matplotlib", "dask"}
    assert "ics" in loaded and not heavy & set(loaded)
