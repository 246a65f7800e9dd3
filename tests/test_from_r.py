"""The calls that the manual offers to R's users, which stand in tables where no doctest runs.

Each runs as it is printed, on a table for which R's values are stored. Where none is, the call is
held to its definition.
"""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import ics
from tests.support import distance, reference, relative_eigenvalues, table

PAGE = Path(__file__).parents[1] / "docs" / "from-r.md"
X = table("synthetic_sources")
R, MORE = reference("synthetic_sources"), reference("general/synthetic_sources")
N, W, Y = len(X), np.array(MORE["weights"]), np.array(MORE["y"])
FOBI = R["pairs"]["cov cov4"]
# R's scores, centred, in R's signs.
SCORES = (X - X.mean(axis=0)) @ np.transpose(FOBI["unmixing"])
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5))).Q
GROUPS = SCORES[:, 0] ** 2 > 4


@pytest.fixture(scope="module")
def values():
    """What the calls of each row return, by the row's first cell."""
    tables, _ = PAGE.read_text(encoding="utf-8").split("## Differences")
    names = {"ics": ics, "X": X, "w": W, "y": Y, "groups": GROUPS}
    names["mixing"] = np.linalg.inv(FOBI["unmixing"])
    names["matrices"] = [TURN.T * np.arange(5.0) ** power @ TURN for power in (1, 2)]
    found = {}
    for first, cell in re.findall(r"^\| (`[^|]+) \|([^|]+)", tables, re.MULTILINE):
        row = found[first.replace("`", "")] = []
        for call in re.findall("`([^`]+)`", cell):
            exec(f"value = {call}", names)
            row.append(names["value"])
    yield found
    pyplot.close("all")


def close(found, expected, tolerance=1e-7):
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance * np.abs(expected).max())


def unmixes(expected, tolerance=1e-4):
    def check(result):
        assert distance(result.unmixing, expected) < tolerance

    return check


def scatters(*names, tolerance=1e-7):
    def check(*found):
        for value, name in zip(found, names, strict=True):
            close(getattr(value, "matrix", value), R["scatters"][name]["matrix"], tolerance)

    return check


def shape(name):
    def check(estimate):
        ratios = relative_eigenvalues(R["shapes"][name]["matrix"], estimate.matrix)
        close(ratios, np.full(5, ratios.mean()), 1e-5)

    return check


def rebuilt(part, rows):
    mixing = np.linalg.inv(FOBI["unmixing"])
    close(rows, SCORES[:, [0, -1]] @ mixing[:, [0, -1]].T + X.mean(axis=0), 1e-6)


def weighted(cov, cov4):
    close([cov, cov4], [MORE["repeated"]["cov"], MORE["repeated"]["cov4"]])
    assert distance(ics.fit(X, cov, cov4).unmixing, MORE["weighted"]["pair_ml"]["W"]) < 1e-6


def jade(result):
    unmixes(R["unmixing"]["jade"])(result)
    gain = np.abs(result.unmixing @ np.linalg.inv(R["unmixing"]["jade"]))
    close(gain.max(axis=1), np.full(5, np.sqrt((N - 1) / N)), 1e-5)


def skewed_leaders():
    """R's rule, by SciPy's test on R's scores."""
    rejected = stats.skewtest(SCORES).pvalue < 0.05 / np.arange(1, 6)
    return list(range(np.append(rejected, False).argmin()))


def distances(found):
    close(found, (SCORES[:, skewed_leaders()] ** 2).sum(axis=1), 1e-6)


def selected(median, variance):
    eigenvalues = np.array(FOBI["kurtosis"])
    farthest = np.argsort(-np.abs(eigenvalues - np.median(eigenvalues)))[:2]
    start = np.argmin([eigenvalues[k : k + 3].var() for k in range(3)])
    assert set(median.indices) == set(farthest)
    assert set(variance.indices) == set(range(5)) - set(range(start, start + 3))


def mcd(raw, reweighted):
    def ordered(scatter):
        centred = X - (found := scatter(X)).location
        return np.sum(centred @ np.linalg.inv(found.matrix) * centred, axis=1)

    nearest = X[np.argsort(ordered(raw))[: R["mcd"]["h"]]]
    assert np.linalg.slogdet(np.cov(nearest.T))[1] < R["mcd"]["log_det"] + 0.02 * 5
    close(reweighted(X).location, X[ordered(raw) <= stats.chi2(5).ppf(0.975)].mean(axis=0))


CHECKS = {
    "ICS, ics, ics2": unmixes(FOBI["unmixing"], 1e-6),
    "gen_kurtosis": lambda found: close(found, FOBI["kurtosis"]),
    "coef": lambda found: close(np.abs(found), np.abs(FOBI["unmixing"]), 1e-6),
    "components": lambda found: close(np.abs(found), np.abs(SCORES), 1e-6),
    "fitted, from some coordinates": rebuilt,
    "screeplot, plot": lambda ax, figure: close(ax.lines[0].get_ydata(), FOBI["kurtosis"]),
    "cov4, covAxis": scatters("cov4", "covaxis"),
    "covW": scatters("covw alpha=0.5"),
    "tM": scatters("t df=4", tolerance=1e-5),
    "cov.wt, cov4.wt": weighted,
    "covOrigin": lambda found: close(found, MORE["origin"]["cov"]),
    "scovq": lambda found: close(found, MORE["scovq"]["default"]["matrix"]),
    "mean3": lambda found: close(found, R["mean3"]),
    "mvnorm.skew.test": lambda test: close(test.statistic, R["normality"]["skewness"]),
    "mvnorm.kur.test": lambda test: close(test.statistic, R["normality"]["kurtosis"]),
    "FOBI": unmixes(FOBI["unmixing"], 1e-6),
    "JADE": jade,
    "k_JADE": unmixes(R["unmixing"]["kjade k=2"]),
    "AMUSE": unmixes(MORE["amuse_1"]["W"]),
    "SOBI": unmixes(MORE["sobi_12"]["W"]),
    "NSS.JD": unmixes(MORE["nss_jd"]["W"]),
    "NSS.TD.JD": unmixes(MORE["nss_td_jd"]["W"]),
    "frjd": lambda rotation: close(np.abs(rotation @ TURN.T), np.eye(5)[::-1]),
    "MD, amari.error": lambda *errors: assert_allclose(errors, 0, atol=1e-6),
    "fICA, by default": unmixes(MORE["sym2"]["tanh"]["W"]),
    "fICA, symmetric": unmixes(R["unmixing"]["symmetric tanh"]),
    "ICS_outlier, ics.outlier": lambda found: distances(found.distances),
    "comp_norm_test": lambda kept: np.testing.assert_array_equal(kept, skewed_leaders()),
    "ics_distances": distances,
    "FOBIasymp": lambda test: close(test.statistic, R["dimension"][1]["statistic"]),
    "covSIR": lambda found: close(found, MORE["sir_10"]["matrix"]),
    "SIRasymp": lambda test: close(test.statistic, MORE["sir_10"]["test"]["statistic"][1]),
    "tcov, scov, ucov, ICS_lcov": scatters("tcov", tolerance=1e-5),
    "ICS_mcd_raw, ICS_mcd_rwt": mcd,
    "med_crit, var_crit": selected,
    "HR.Mest": shape("tyler"),
    "duembgen.shape": shape("duembgen"),
    "symm.huber": scatters("symmetrized_huber", tolerance=1e-5),
}
# R's values for these are random or not stored, so here they only run. Their own tests hold them.
ONLY_RUN = {
    *("fICA, deflation", "reloaded_fICA", "adapt_fICA", "comp_simu_test", "dist_simu_test"),
    *("ICSboot", "FOBIladle", "ladleplot", "normal_crit", "discriminatory_crit", "ICSClust"),
}


@pytest.mark.parametrize("row", CHECKS)
def test_a_call_gives_the_value_of_its_counterpart(values, row):
    CHECKS[row](*values[row])


def test_no_row_of_the_page_is_forgotten(values):
    assert values.keys() == CHECKS.keys() | ONLY_RUN
    marked = re.findall(r"^\| ([^|]+) \|.*✓", PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    assert {row.replace("`", "") for row in marked} <= CHECKS.keys()


def test_the_median_rule_gives_the_signs_of_r():
    close(ics.fit(X, signs="median").scores, SCORES, 1e-6)
