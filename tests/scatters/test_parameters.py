"""Scatters against their definitions, with parameters other than the defaults."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import chi2

import ics
from ics._scatters.s_estimators import mm_cutoff, s_cutoff
from tests.support import conditioned_matrix, relative_eigenvalues, skewed_sources

X = skewed_sources(100, 3) @ conditioned_matrix(3, 10)


def squared_distances(centred, matrix):
    return np.sum(centred @ np.linalg.inv(matrix) * centred, axis=1)


def literal_scov(beta):
    c = X - X.mean(axis=0)
    return (c.T * softmax(-beta / 2 * squared_distances(c, np.cov(X.T)))) @ c


def test_scov_and_ucov():
    scov = literal_scov(0.7)
    ucov = np.linalg.inv(np.linalg.inv(scov) - 0.7 * np.linalg.inv(np.cov(X.T)))
    assert_allclose(ics.scatter("scov", beta=0.7)(X).matrix, scov)
    assert_allclose(ics.scatter("ucov", beta=0.7)(X).matrix, ucov)


def test_scov_is_refused_before_its_weights_lose_their_digits():
    nearest = squared_distances(X - X.mean(axis=0), np.cov(X.T)).min()
    # The largest weight is exp(−650), a float like any other, and then exp(−735), of four digits.
    beta = 2 * 650 / nearest
    with pytest.warns(ics.ShrinkageWarning, match="rests on fewer rows than there are columns"):
        found = ics.scatter("scov", beta=beta)(X).matrix
    assert_allclose(found, 0.999 * literal_scov(beta) + 0.001 * np.cov(X.T))
    with pytest.raises(ics.ScatterError, match="Lower beta"):
        ics.scatter("scov", beta=2 * 735 / nearest)(X)


def test_s_has_its_breakdown_as_the_mean_of_rho():
    found = ics.scatter("s", breakdown=0.25)(X)
    u = squared_distances(X - found.location, found.matrix) / s_cutoff(3, 0.25) ** 2
    assert_allclose(np.mean(1 - np.maximum(1 - u, 0) ** 3), 0.25)


def test_mm_solves_the_equations_of_its_efficiency():
    found = ics.scatter("mm", efficiency=0.8)(X)
    c = X - found.location
    r2 = squared_distances(c, found.matrix)
    weights = np.maximum(1 - r2 / mm_cutoff(3, 0.8) ** 2, 0) ** 2
    assert_allclose(weights @ c / len(c), 0, atol=1e-8)
    assert_allclose(3 * (c.T * weights) @ c / (weights @ r2), found.matrix, atol=1e-8)


def test_symmetrized_huber_solves_the_equation_of_its_quantile():
    found = ics.scatter("symmetrized_huber", q=0.6)(X).matrix
    d = np.subtract(*X[np.array(np.triu_indices(len(X), 1))])
    c = 2 * chi2.ppf(0.6, 3)
    weights = np.minimum(1, c / squared_distances(d, found))
    weights /= 2 * chi2.cdf(c / 2, 5) + c * 0.4 / 3
    assert_allclose((d.T * weights) @ d / len(d), found, atol=1e-8)


@pytest.mark.parametrize("per_row", [1, 4, 5, 10])
def test_pairs_per_row_gives_so_many_distinct_pairs(per_row):
    seen = []

    def spy(differences):
        seen.append(len(np.unique(differences, axis=0)))
        return ics.scatter("t")(differences)

    gathered, summed = (
        ics.symmetrized(base, pairs_per_row=per_row)(X[:10]).matrix
        for base in (replace(ics.scatter(spy), affine=True), "t")
    )
    # Each pair comes with both signs, and ten rows have only 45.
    assert seen == [2 * min(10 * per_row, 45)]
    assert_allclose(relative_eigenvalues(gathered, summed), 1, rtol=1e-6)


def test_lcov_seeks_neighbours_among_pairs_per_row_rows():
    # Every neighbourhood is then the same six rows.
    found = ics.scatter("lcov", proportion=1, pairs_per_row=6)(X[:8]).matrix
    ratios = [
        relative_eigenvalues(found, np.cov(six, rowvar=False)) for six in combinations(X[:8], 6)
    ]
    assert sum(np.allclose(each, each[0]) for each in ratios) == 1
