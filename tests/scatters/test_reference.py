"""Agreement with R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import ics
from tests import support
from tests.support import distance, relative_eigenvalues, scatter_from_key

# R stops iterating, or rounds, earlier for these.
COARSE = {"ucov", "t", "tcov", "symmetrized_huber"}


@pytest.fixture(params=support.REFERENCE_TABLES)
def case(request):
    return support.table(request.param), support.reference(request.param)


def test_scatters_and_shapes(case):
    X, reference = case
    for kind in ("scatters", "shapes"):
        for key, expected in reference[kind].items():
            scatter = scatter_from_key(key)
            estimate = scatter(X)
            tolerance = 1e-5 if scatter.shape or scatter.name in COARSE else 1e-7
            ratios = relative_eigenvalues(expected["matrix"], estimate.matrix)
            assert_allclose(ratios, ratios.mean() if scatter.shape else 1, tolerance, err_msg=key)
            if "location" in expected:
                shift = (estimate.location - expected["location"]) / X.std(axis=0)
                assert_allclose(shift, 0, atol=tolerance, err_msg=key)


def test_pairs(case):
    X, reference = case
    for key, expected in reference["pairs"].items():
        result = ics.fit(X, *key.split())
        coarse = COARSE & set(key.split())
        assert_allclose(result.kurtosis, expected["kurtosis"], 1e-5 if coarse else 1e-7)
        assert distance(result.unmixing, expected["unmixing"]) < (1e-5 if coarse else 1e-6), key


@pytest.mark.parametrize("algorithm", ["auto", "jacobi", "fixed_point"])
@pytest.mark.parametrize("key", ["jade", "kjade k=1", "kjade k=2"])
def test_families(case, key, algorithm):
    X, reference = case
    result = ics.fit(X, "cov", scatter_from_key(key), algorithm=algorithm)
    assert distance(result.unmixing, reference["unmixing"][key]) < 1e-4


def test_mcd_determinant(case):
    X, reference = case
    n, p = X.shape
    share = reference["mcd"]["h"] / n
    factor = share / chi2.cdf(chi2.ppf(share, p), p + 2)
    raw = ics.scatter("mcd", reweight=False)(X)
    log_det = np.linalg.slogdet(raw.matrix / factor).logabsdet
    assert abs(log_det - reference["mcd"]["log_det"]) < 0.02 * p


@pytest.mark.filterwarnings("ignore::ics.RankWarning")
@pytest.mark.parametrize("name", ["htp", "htp2", "htp3"])
def test_ill_conditioned_factory_tables(name):
    expected = support.reference("hard_tables")[name]
    result = ics.fit(support.table(name))
    assert result.rank == expected["rank"]
    assert_allclose(result.kurtosis, expected["kurtosis"], rtol=1e-6)
