"""What summaries, notebooks and first mistakes show to a newcomer."""

import numpy as np
import pytest

import ics
from tests.support import series, table

NORMAL = np.random.default_rng(0).normal(size=(400, 4))


def lines_of(result, **options):
    """The lines of a summary, by their first word or their key."""
    lines = result.summary(**options).as_text().splitlines()
    return {line.split(":" if ":" in line else " ")[0]: line for line in reversed(lines)}


def test_htp_is_short_and_starts_with_its_defective_part():
    result = ics.fit(table("htp"))
    lines = lines_of(result)
    assert len(str(result.summary()).splitlines()) < 35
    assert lines["IC1"].count("IC") == 1 and " IC1 (" in lines["Start with"]
    assert "IC88" in lines and "IC40" not in lines
    assert "IC40" in lines_of(result, max_coordinates=None)


@pytest.mark.parametrize("pair", [("cov", "cov4"), ("t", "cov"), ("mcd", "cov")])
def test_one_far_row_is_not_tied_when_resamples_lack_it(pair):
    X = NORMAL[:150].copy()
    X[0, 0] += 30
    lines = lines_of(ics.fit(X, *pair), n_resamples=30)
    assert lines["IC1"].count("IC") == 1 and lines["IC3"].count("IC") > 1


def test_two_equally_far_rows_tie_with_each_other():
    X = NORMAL.copy()
    X[[0, 1], [0, 1]] = 30
    assert lines_of(ics.fit(X))["IC1"].endswith(" IC2")


@pytest.mark.parametrize("shape", [(30, 3), (100, 30), (400, 4), (900, 88)])
def test_normal_tables_seldom_have_a_coordinate_that_matters(shape):
    tables = np.random.default_rng(0).normal(size=(10, *shape))
    assert sum(lines_of(ics.fit(X))["Far from normal"].endswith(" none") for X in tables) >= 8


def test_the_coordinates_that_matter_are_named():
    X = NORMAL.copy()
    X[:12, 0] += 8
    X[::2, 1] += 8
    lines = lines_of(ics.fit(X))
    assert lines["Far from normal"].endswith(" IC1, IC4")
    assert "heavy tails" in lines["IC1"] and "light tails" in lines["IC4"]


def test_normal_coordinates_are_not_called_noise_where_they_matter():
    for result in ics.sobi(series(300), 2), ics.fit(NORMAL, "cov", "sir", y=NORMAL[:, 0]):
        assert "noise" not in str(result.summary())


@pytest.mark.parametrize(
    ("make", "shown"),
    [
        (ics.fit, lambda found: f"{found.kurtosis[0]:.4f}"),
        (ics.asymptotics.recommend, lambda found: f"{found.variances[0]:.4g}"),
        (ics.dimension.estimate, lambda found: f"{found.tests[0].pvalue:.4g}"),
        (lambda X: ics.dimension.estimate(X, "ladle"), lambda found: f"{found.k} of 4"),
        (ics.dimension.ladle, lambda found: f"{found.criterion[1]:.4f}"),
        (lambda X: ics.dimension.asymptotic_test(X, 1), lambda found: f"{found.statistic:.6g}"),
    ],
)
def test_results_show_their_figures_as_text_and_in_a_notebook(make, shown):
    found = make(NORMAL)
    assert shown(found) in found.summary().as_text()
    assert shown(found) in found._repr_html_()


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: ics.fit(NORMAL, weights="count"), "Pass the column itself"),
        (lambda: ics.sobi(NORMAL, weights=np.ones(400)), "no weights. Leave them out"),
        (lambda: ics.fit(NORMAL, "sir", "cov", y=NORMAL[:, 0] > 0), "Make it the second"),
        (lambda: ics.plot.scores(ics.screen(NORMAL)), r"Pass its \.fit"),
    ],
)
def test_a_first_mistake_is_told_the_way_out(mistake, advice):
    with pytest.raises((ics.DataError, ics.ScatterError), match=advice):
        mistake()


def test_a_single_column_can_be_far_from_normal():
    assert "ordinary" in lines_of(ics.fit(NORMAL[:, 0]))["IC1"]
    assert "heavy tails" in lines_of(ics.fit(NORMAL[:, 0] ** 3))["IC1"]
