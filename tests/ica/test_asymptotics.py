import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import ics
from benchmarks.variance_study import BOUNDED, MIXING
from benchmarks.variance_table import LAWS, METHODS, markdown
from ics.asymptotics import recommend, variances

# Table 1 of Miettinen, Taskinen, Nordhausen and Oja (2015), with its misprints corrected.
TABLE_1 = {
    "EX-EX": (11.000, 5.500, np.inf, 5.500),
    "EX-L": (11.000, 8.524, 19.179, 10.217),
    "EX-U": (11.000, 7.690, 7.690, 10.173),
    "EX-EP": (11.000, 8.626, 8.626, 10.610),
    "EX-G": (11.000, 11.333, 11.333, 11.000),
    "L-L": (31.857, 15.929, np.inf, 15.929),
    "L-U": (31.857, 8.429, 8.429, 8.429),
    "L-EP": (31.857, 12.378, 12.378, 15.629),
    "L-G": (31.857, 40.190, 40.190, 31.857),
    "U-U": (1.857, 0.929, np.inf, 0.929),
    "U-EP": (1.857, 1.702, 45.631, 1.504),
    "U-G": (1.857, 10.190, 10.190, 1.857),
    "EP-EP": (6.393, 3.197, np.inf, 3.197),
    "EP-G": (6.393, 24.613, 24.613, 6.393),
}


@pytest.mark.parametrize("pair", TABLE_1)
def test_table_1(pair):
    limits = [variances(method, [LAWS[name] for name in pair.split("-")]) for method in METHODS]
    np.testing.assert_allclose([v[0, 1] + v[1, 0] for v in limits], TABLE_1[pair], atol=0.002)


def test_the_docs_hold_the_scripts_table():
    assert markdown() in (Path(__file__).parents[2] / "docs/validation.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("law", "moment"),
    [
        (
            stats.t(6.5),
            lambda k: (k % 2 == 0) * np.prod([6.5 * j / (5.5 - j) for j in range(1, k, 2)]),
        ),
        (stats.gamma(0.1), lambda k: special.poch(0.1, k)),
        (stats.lognorm(1), lambda k: np.exp(k**2 / 2)),
        (stats.pareto(8), lambda k: 8 / (8 - k)),
        (stats.arcsine(), lambda k: special.comb(2 * k, k) / 4**k),
        (stats.triang(0.3), lambda k: 2 * (1 - 0.3 ** (k + 1)) / (0.7 * (k + 1) * (k + 2))),
        (stats.poisson(1), lambda k: [1, 1, 2, 5, 15, 52, 203][k]),
        (stats.bernoulli(0.1), lambda k: 0.1 if k else 1),
        (
            stats.rv_discrete(values=([0, 0.5, 3], [0.2, 0.5, 0.3])),
            lambda k: 0.2 * 0**k + 0.5 * 0.5**k + 0.3 * 3**k,
        ),
    ],
)
def test_against_closed_form_moments(law, moment):
    raw = [moment(k) for k in range(7)]
    z = np.polynomial.Polynomial([-law.mean(), 1]) / law.std()
    third, fourth, sixth = ((z**k).coef @ raw[: k + 1] for k in (3, 4, 6))
    alpha = (sixth - third**2 - fourth**2) / (fourth - 3) ** 2
    expected = [[(fourth - 1) / 4, alpha], [alpha + 1, 0.5]]
    found = variances("deflation", [law, stats.norm()])
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-9)


def test_other_forms_of_a_law():
    expected = variances("jade", [stats.uniform(), stats.vonmises_line(2)])
    found = variances("jade", [stats.uniform(1e3, 1e-3), stats.vonmises(2)])
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    np.testing.assert_allclose(variances("jade", [stats.uniform]), [[0.2]])


@pytest.mark.parametrize("method", [*METHODS, "kjade"])
def test_sources_are_in_the_order_given(method):
    forward = variances(method, BOUNDED)
    np.testing.assert_allclose(variances(method, BOUNDED[::-1]), forward[::-1, ::-1])


@pytest.mark.parametrize("method", [*METHODS, "kjade"])
def test_two_gaussian_sources_cannot_be_separated(method):
    limits = variances(method, [stats.norm(), stats.expon(), stats.norm(3, 7)])
    assert np.argwhere(~np.isfinite(limits)).tolist() == [[0, 2], [2, 0]]


def test_kjade_separates_up_to_k_equal_kurtoses():
    laws = [stats.expon(), stats.gamma(1, scale=3), stats.uniform()]
    assert np.argwhere(np.isinf(variances("kjade", laws))).tolist() == [[0, 1], [1, 0]]
    np.testing.assert_array_equal(variances("kjade", laws, k=2), variances("jade", laws))


@pytest.mark.parametrize(
    "law", [stats.t(6), stats.t(3), stats.cauchy(), stats.pareto(5), stats.fisk(5), stats.zipf(7)]
)
def test_infinite_moments_are_refused(law):
    with pytest.raises(ics.DataError, match=r"Distribution 1 .* infinite sixth moment"):
        variances("jade", [stats.uniform(), law])


@pytest.mark.parametrize(
    "laws", [[], stats.norm(), ["norm"], [stats.gamma], [stats.gamma(-1)], [stats.bernoulli(1)]]
)
def test_bad_laws_are_refused(laws):
    with pytest.raises(ics.DataError, match=r"[Dd]istribution"):
        variances("jade", laws)


def test_recommend_estimates_the_laws_variances():
    rng = np.random.default_rng(0)
    X = np.column_stack([law.rvs(100_000, random_state=rng) for law in BOUNDED]) @ MIXING.T
    ranking = pickle.loads(pickle.dumps(recommend(X)))
    totals = [variances(method, BOUNDED)[~np.eye(3, dtype=bool)].sum() for method in ranking]
    np.testing.assert_allclose(ranking.variances, totals, rtol=0.05)
    assert totals == sorted(totals)
    assert sorted(ranking) == sorted(METHODS)
    assert repr(ranking).splitlines()[1].startswith(ranking.best)


def test_the_expected_md_is_that_of_repeated_fits():
    tables = np.random.default_rng(0).uniform(size=(200, 1000, 3))
    squares = [ics.metrics.md_index(ics.jade(X).unmixing, np.eye(3)) ** 2 for X in tables]
    rankings = map(recommend, tables[:10])
    expected = [ranking.expected_md[ranking.methods.index("jade")] for ranking in rankings]
    # 200 fits give a root mean square to 3%.
    assert np.mean(expected) == pytest.approx(np.sqrt(np.mean(squares)), rel=0.12)
