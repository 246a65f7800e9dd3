import numpy as np
import pytest
from scipy import special, stats

from ics._distributions import log_chi2_tail, log_weighted_chi2_tail, quadratic_form_tails


def log_even_chi2_tail(value, df):
    """For even degrees the tail is a finite Poisson sum."""
    return special.logsumexp(stats.poisson.logpmf(np.arange(df // 2), value / 2))


@pytest.mark.parametrize("df", [2, 10, 500, 100_000])
@pytest.mark.parametrize("beyond", [1, 1400, 3e4, 1e9])
def test_chi2_tail(df, beyond):
    expected = log_even_chi2_tail(df + beyond, df)
    assert log_chi2_tail(df + beyond, df) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("df", [5, 9, 5049])
@pytest.mark.parametrize("beyond", [0, 50, 5000, 1e7])
def test_equal_weights_give_a_chi2(df, beyond):
    found = log_weighted_chi2_tail(0.3 * (df + beyond), 0.3, df, 0.3)
    assert found == pytest.approx(log_even_chi2_tail(df + beyond, df + 1), rel=1e-9)


@pytest.mark.parametrize("p", [2, 5, 30])
@pytest.mark.parametrize("value", [0.5, 20, 70, 400, 5000])
def test_weighted_tail_against_its_negative_binomial_series(p, value):
    a, df, b = 4 * (p + 4) / (p + 2) ** 2, p * (p + 1) // 2 - 1, 8 / (p + 2)
    terms = np.arange(30_000)
    # Q(s + 1, x) = Q(s, x) + xˢ exp(−x) / Γ(s + 1) gives every χ² tail in the series.
    shapes, x = (df + 1) / 2 + terms[:-1], value / (2 * a)
    steps = shapes * np.log(x) - x - special.gammaln(shapes + 1)
    tails = np.logaddexp.accumulate([log_chi2_tail(2 * x, df + 1), *steps])
    expected = special.logsumexp(stats.nbinom.logpmf(terms, 0.5, a / b) + tails)
    assert log_weighted_chi2_tail(value, a, df, b) == pytest.approx(expected, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize(("df", "shift", "error"), [(1, 0, 0.13), (1, 1.5, 0.13), (6, 0.5, 0.02)])
@pytest.mark.parametrize("tail", [0.9, 0.4, 0.025, 1e-10])
def test_the_saddlepoint_keeps_its_relative_error_far_out(df, shift, error, tail):
    law = stats.ncx2(df, df * shift**2) if shift else stats.chi2(df)
    for x in (law.isf(tail), law.mean()):
        found = quadratic_form_tails(9 * x, np.full((1, df), 3.0), np.full((1, df), 3.0 * shift))
        assert found[0] == pytest.approx(law.sf(x), rel=error)


def test_the_saddlepoint_with_unequal_terms():
    spreads, shifts = np.array([[0.3, 1, 2]]), np.array([[2, 0, 0.5]])
    draws = ((np.random.default_rng(0).normal(size=(400_000, 3)) * spreads + shifts) ** 2).sum(1)
    found = quadratic_form_tails(np.quantile(draws, 0.975), spreads, shifts)
    assert found[0] == pytest.approx(0.025, rel=0.06)
