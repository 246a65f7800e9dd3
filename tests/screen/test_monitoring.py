"""Later rows, judged by reference rows that are known to be good, or are merely sorted."""

import numpy as np
import pytest

import ics
from ics.sklearn import ICSScreen


def spiky(seed, n=2000):
    """A tenth of the rows are spikes, each in one column."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 4)) + (rng.random((n, 4)) < 0.025) * rng.uniform(10, 20, (n, 4))


@pytest.fixture(scope="module")
def known():
    return ics.screen(spiky(0), level=0.01, clean=True)


def test_later_rows_like_good_ones_are_flagged_at_the_level(known):
    plain = ics.screen(spiky(0), level=0.01).score(spiky(1))
    assert known.flagged.mean() <= 0.01
    assert 0.003 < known.score(spiky(1)).flagged.mean() < 0.02 < plain.flagged.mean() / 2
    assert "clean=True" in repr(plain)
    assert "clean=True" not in repr(known.score(spiky(1)))
    normal = np.random.default_rng(0).normal(size=(300, 4))
    assert "clean=True" not in repr(ics.screen(normal).score(normal + 5))


def test_pvalues_still_fall_beyond_the_most_extreme_good_row(known):
    logs = known.score(np.geomspace(30, 1e90, 20)[:, None] * np.ones(4)).log_pvalues
    assert (np.diff(logs) < 0).all()
    assert -np.inf < logs[-1] < -50
    assert logs[0] < np.log(0.01)


def test_a_saved_model_and_the_estimator_know_that_the_rows_were_good(known, tmp_path):
    known.save(tmp_path / "model.nc", rows=False)
    loaded, new = ics.load(tmp_path / "model.nc"), spiky(1, 200)
    expected = known.score(new).log_pvalues
    np.testing.assert_array_equal(loaded.score(new).log_pvalues, expected)
    np.testing.assert_allclose(ICSScreen(clean=True).fit(spiky(0)).score_samples(new), expected)
    assert "taken to be good and independent" in repr(loaded)


def test_a_sorted_table_is_no_series():
    rng = np.random.default_rng(0)
    plain = rng.normal(size=(600, 1)) + 0.5 * rng.normal(size=(600, 4))
    lots = rng.normal(size=(600, 4)) + np.repeat(2 * rng.normal(size=(3, 4)), 200, axis=0)
    for X in plain[plain[:, 0].argsort()], lots:
        auto, never = (ics.screen(X, ordered=each).score(X[::20] + 1.5) for each in ("auto", False))
        np.testing.assert_array_equal(auto.log_pvalues, never.log_pvalues)
        assert "taken to be independent" in repr(auto)
