"""Rows in time order: lagged products, gaps, and the bootstrap of runs."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import ics
from ics._scatters import registry
from tests.support import conditioned_matrix, series, shared_file

A = conditioned_matrix(3, 20)
X = series(3000) @ A.T
WAVES = np.sin(np.arange(2000)[:, None] * [0.1, 0.5, 1.3])


@pytest.fixture(autouse=True)
def private_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def lagged(X, *, lags=5):
    return [(m + m.T) / 2 for m in (X[k:].T @ X[:-k] / (len(X) - k) for k in range(1, lags + 1))]


@given(st.integers(0, 999), st.integers(1, 4), st.lists(st.integers(0, 9), min_size=1, max_size=5))
def test_nss_is_its_literal_definition_with_gaps_and_any_chunks(seed, blocks, heights):
    rng, n, lags = np.random.default_rng(seed), 120, [0, 1, 11]
    table = np.where(rng.random((n, 1)) < 0.15, np.nan, rng.normal(size=(n, 2)))
    centred, expected = table - np.nanmean(table, axis=0), []
    for part in np.split(centred, [-(-b * (n - 1) // blocks) for b in range(1, blocks)]):
        for lag in lags:
            mean = np.nanmean(part[: len(part) - lag, :, None] * part[lag:, None], axis=0)
            expected.append((mean + mean.T) / 2)
    lazy = da.from_array(table, ((25, *heights, n - 25 - sum(heights)), 2))
    for rows in (table, lazy):
        found = ics.scatter("nss", blocks=blocks, lags=lags)(rows, nan_policy="omit")
        assert_allclose(found.matrix, expected, atol=1e-12)


def test_products_cross_the_blocks_of_a_long_series():
    long = series(100_000)
    assert_allclose(
        ics.scatter("sobi", lags=5)(long).matrix, lagged(long - long.mean(0)), atol=1e-12
    )


@pytest.mark.parametrize("missing", [0, 0.05])
def test_sobi_unmixes_three_sounds(missing):
    from scipy.io import wavfile

    sounds = np.column_stack(
        [wavfile.read(shared_file(f"data/source{k}.wav"))[1] for k in (5, 7, 9)]
    )
    mixed = sounds / sounds.std(axis=0) @ A.T
    mixed[np.random.default_rng(0).random(len(mixed)) < missing] = np.nan
    assert ics.metrics.md_index(ics.sobi(mixed, nan_policy="omit").unmixing, A) < 0.08


def test_the_eigenvalues_of_amuse_are_the_autocorrelations():
    assert_allclose(ics.amuse(X).kurtosis, [0.8, 0.3, -0.6], atol=0.04)
    assert "not identifiable" not in str(ics.sobi(X, 2).summary()).lower()


def test_nss_separates_sources_whose_variances_change_and_its_bootstrap_keeps_that():
    spreads = np.linspace([1, 2, 1], [4, 2, 0.2], 3000)
    sources = np.random.default_rng(0).normal(size=(3000, 3)) * spreads
    result = ics.fit(sources / sources.std(axis=0), "cov", "nss")
    assert ics.metrics.md_index(result.unmixing, np.eye(3)) < 0.08
    assert result.standard_errors(n_resamples=30).max() < 0.06


@pytest.mark.parametrize("ordered", [False, True])
def test_a_users_lagged_scatter_is_never_shuffled_whether_it_says_so_or_not(ordered):
    ics.register_scatter("lagged", affine=True, family=True, ordered=ordered)(lagged)
    result = ics.fit(WAVES, "cov", "lagged")
    assert result.standard_errors(n_resamples=30).max() < 0.05
    assert "not identifiable" not in str(result.summary()).lower()


def test_an_ordered_function_is_given_gaps_only_if_it_allows_for_them():
    gapped = X.copy()
    gapped[5] = np.nan
    ics.register_scatter("closed", ordered=True)(lagged)
    with pytest.raises(ics.ScatterError, match=r"closed .* gaps=True"):
        ics.fit(gapped, "cov", "closed", nan_policy="omit")
    ics.register_scatter("open", ordered=True, gaps=True)(lambda X: np.isnan(X[5]) * np.eye(3))
    assert_allclose(ics.scatter("open")(gapped, nan_policy="omit").matrix, np.eye(3))


def test_a_users_own_sobi_wins_and_is_never_taken_for_ours(tmp_path):
    ours = ics.sobi(WAVES, 3)
    ours.save(tmp_path / "ours.nc")
    ics.register_scatter("sobi", affine=True, family=True)(lagged)
    theirs = ics.fit(WAVES, "cov", "sobi")
    theirs.save(tmp_path / "theirs.nc")
    assert (
        ics.scatter("sobi").parameters == {"lags": 5} == ics.available_scatters()["sobi"].parameters
    )
    assert theirs.kurtosis.max() < 0 and np.array_equal(ics.sobi(WAVES, 3).kurtosis, ours.kurtosis)
    errors = ours.standard_errors(n_resamples=3)
    assert_allclose(ics.load(tmp_path / "ours.nc").standard_errors(n_resamples=3), errors)
    with pytest.raises(ics.ScatterError, match="replace=True"):
        ics.register_scatter("sobi")(lagged)
    registry._registered.clear()
    with pytest.raises(ics.DataError, match="did not survive"):
        ics.load(tmp_path / "theirs.nc").standard_errors()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ics.sobi(X[:12]), "at least 13 rows for lag 12"),
        (lambda: ics.sobi(X, 10**12), "at least"),
        (lambda: ics.sobi(X, []), "a list of such"),
        (lambda: ics.sobi(X, [1, -2]), "an integer"),
        (lambda: ics.amuse(X, 1.5), "an integer"),
        (lambda: ics.sobi(X, weights=np.ones(3000)), "sobi takes no weights"),
        (lambda: ics.fit(X[:50], "cov", ics.scatter("nss", lags=5)), "each of 12 blocks"),
        (lambda: ics.amuse(X * np.tile([1, np.nan], 1500)[:, None], nan_policy="omit"), "no two"),
    ],
)
def test_bad_lags_are_refused(call, message):
    with pytest.raises(ics.ScatterError, match=message):
        call()


def test_the_plot_of_signals_keeps_dates_gaps_and_spikes():
    frame = pd.DataFrame(X[:200], pd.date_range("2020", periods=200, name="day")).copy()
    frame.iloc[7] = np.nan
    result = ics.sobi(frame, nan_policy="omit")
    axes = ics.plot.signals(result, figure=Figure()).axes
    assert axes[-1].get_xlabel() == "day" and axes[0].lines[0].get_xdata()[1] == frame.index[1]
    assert_allclose([ax.lines[0].get_ydata() for ax in axes], result.scores.T)
    long = ics.sobi(da.from_array(series(20_000), 7001))
    figure = ics.plot.signals(long, coordinates=[2], figure=Figure())
    drawn, scores = figure.axes[0].lines[0].get_ydata(), long.scores[:, 2].compute()
    assert_allclose([len(drawn), drawn.min(), drawn.max()], [5000, scores.min(), scores.max()])
    assert "1 of the 3" in figure.texts[0].get_text()


@pytest.mark.parametrize(
    ("name", "key"), [("sobi", "lags"), ("nss", "lags"), ("nss", "blocks"), ("autocov", "lag")]
)
def test_an_array_without_axes_is_a_number(name, key):
    X = series(200)
    found, expected = (ics.scatter(name, **{key: each})(X) for each in (np.array(5), 5))
    assert np.array_equal(found.matrix, expected.matrix)
