"""`ics.ica`, and what every result can do with its sources."""

import json
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.utils.estimator_checks import check_estimator

import ics
from benchmarks.recordings import information_removed, load
from ics._cli import main
from ics._ica.densities import ScoreFunctions
from ics._rows.rows import Rows
from ics.asymptotics import variances
from ics.metrics import md_index
from ics.sklearn import ICA
from tests.calls import assert_same, of_fit
from tests.store.stored import FORMATS
from tests.support import affine_cases, conditioned_matrix, series, shared_file

MIXING = conditioned_matrix(4, 10)


def sources(n, seed=0):
    rng = np.random.default_rng(seed)
    laws = rng.laplace(size=n), rng.exponential(size=n), rng.uniform(size=n), rng.logistic(size=n)
    return stats.zscore(np.transpose(laws))


X = sources(2000) @ MIXING.T
FIT = ics.ica(X)


def test_it_beats_its_start_and_finds_a_source_that_kurtosis_cannot():
    rng = np.random.default_rng(0)
    hidden = stats.zscore(rng.normal(size=5000) + 4 * (rng.random(5000) < 0.21))
    table = np.c_[sources(5000)[:, :2], hidden, rng.normal(size=5000)] @ MIXING.T
    ours, start = (
        md_index(x.unmixing, MIXING) for x in (ics.ica(table), ics.fastica(table, g="tanh"))
    )
    assert ours < min(0.05, start / 2)
    assert FIT.converged
    assert_allclose(FIT.scores.std(axis=0, ddof=1), 1)


def test_the_learnt_score_is_near_the_true_one_and_is_the_slope_of_the_loss():
    scale = 3**0.5 / np.pi
    psi = ScoreFunctions.of(Rows(np.random.default_rng(0).logistic(0, scale, (50_000, 1))))
    places = np.linspace(-2, 2, 9)
    assert_allclose(psi(places[None])[0], np.tanh(places / 2 / scale) / scale, atol=0.15)
    for y in (-900, -7.3, 0.1, 1.9, 40):
        low, high = (psi.with_loss(np.array([[y + step]]), None)[2] for step in (-1e-6, 1e-6))
        assert (high - low) / 2e-6 == pytest.approx(psi(np.array([[float(y)]]))[0, 0], abs=1e-5)


@given(st.integers(0, 2**32 - 1))
def test_whole_weights_are_repeated_rows(seed):
    table, counts = sources(300, seed) @ MIXING.T, np.random.default_rng(seed).integers(0, 4, 300)
    weighted, repeated = ics.ica(table, weights=counts), ics.ica(table.repeat(counts, axis=0))
    assert_same(of_fit(weighted)[:4], of_fit(repeated)[:4], 1e-4)


@pytest.mark.parametrize("kind", ["binary", "sparse", "gross", "lost rank"])
@pytest.mark.filterwarnings("ignore::ics.RankWarning")
def test_awkward_sources_are_separated(kind):
    rng, found = np.random.default_rng(0), sources(2000)
    if kind == "binary":
        found = stats.zscore(rng.integers(2, size=(2000, 4)))
    elif kind == "sparse":
        found = stats.zscore(found * (rng.random((2000, 4)) < 0.05))
    elif kind == "gross":
        found[:10] = 1e5 * rng.normal(size=(10, 4))
    mixing = np.vstack([MIXING, MIXING.sum(axis=0)]) if kind == "lost rank" else MIXING
    result = ics.ica(found @ mixing.T)
    assert result.converged
    assert md_index(result.unmixing @ mixing, np.eye(4)) < 0.08
    assert np.isfinite(result.standard_errors()).all()


def test_gaussian_sources_are_tied_and_others_are_not():
    for seed in range(4):
        found = np.c_[
            sources(3000, seed)[:, :2], np.random.default_rng([seed]).normal(size=(3000, 2))
        ]
        result = ics.ica(found @ MIXING.T)
        normal = np.abs(result.unmixing @ MIXING).argmax(axis=1) >= 2
        expected = np.outer(normal, normal) & ~np.eye(4, dtype=bool)
        assert (result._fit.precision.unidentifiable_pairs(None) == expected).all()


def test_the_limit_on_steps_warns():
    with pytest.warns(ics.ConvergenceWarning, match="ICA did not converge in 2"):
        assert not ics.ica(X, max_iter=2, tol=1e-9).converged
    with pytest.raises(ics.DataError, match="tol must"):
        ics.ica(X, tol=0)


def test_errors_reach_the_bound_and_survive_saving(tmp_path):
    result = ics.ica(np.random.default_rng(0).logistic(size=(40_000, 2)) * 3**0.5 / np.pi)
    order = np.abs(result.unmixing).argmax(axis=0)
    bound = variances("ica", [stats.logistic()] * 2)
    assert_allclose(result.standard_errors()[order], np.sqrt(bound / 40_000), rtol=0.15)
    FIT.save(tmp_path / "fit.nc")
    for each in (ics.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(FIT))):
        assert_allclose(each.explained, FIT.explained)
        for how in ("influence", "bootstrap"):
            assert_allclose(
                *(x.standard_errors(how, n_resamples=2) for x in (each, FIT)), rtol=1e-6
            )


def test_the_bound_is_that_of_the_known_informations():
    laws = [stats.logistic(3, 2), stats.laplace(), stats.t(5), stats.gamma(4), stats.norm()]
    known = np.array([np.pi**2 / 9, 2, 1.25, 2, 1])
    off = ~np.eye(5, dtype=bool)
    with np.errstate(divide="ignore"):
        expected = known / (np.outer(known, known) - 1)
    assert_allclose(variances("ica", laws)[off], expected[off], rtol=1e-4)
    for law in (stats.uniform(), stats.expon(), stats.gamma(2), stats.poisson(2)):
        assert_allclose(variances("ica", [law, stats.laplace()])[[0, 1], [1, 0]], [0, 0.5])
    assert variances("ica", [stats.norm(), stats.norm()])[0, 1] == np.inf
    assert variances("ica", [stats.t(3), stats.t(3)])[0].tolist() == [np.inf, pytest.approx(2 / 3)]


def test_recommend_shows_the_bound_below_its_four_methods():
    ranking = ics.asymptotics.recommend(X)
    assert len(ranking) == 4
    assert 0 < ranking.bound < ranking.variances[0]
    assert "ics.ica(X)" in repr(ranking)


@given(affine_cases(), st.sampled_from(["cov", "t"]))
def test_removing_every_coordinate_leaves_the_location(case, scatter):
    table = case[0] @ case[1].T + case[2]
    for result in (ics.fit(table, scatter), ics.ica(table)):
        left = result.remove(slice(None), table)
        assert_allclose(left, np.broadcast_to(result.location, left.shape), atol=1e-8)


def test_remove_subtracts_and_keeps_all_else():
    frame = pd.DataFrame(X, np.arange(2000) + 7, list("abcd")).assign(empty=np.nan)
    result = ics.fit(frame, rank=2, nan_policy="omit")
    expected = frame - np.nan_to_num(np.outer(result.scores["IC2"], result.mixing[:, 1]))
    shuffled = ["c", "empty", "a", "d", "b"]
    pd.testing.assert_frame_equal(result.remove(-1, frame[shuffled]), expected[shuffled])
    pd.testing.assert_frame_equal(result.remove([], frame), frame)
    cube = xr.DataArray(X.T, {"channel": list("abcd")}, ("channel", "time"), "volts", {"unit": "V"})
    result = ics.ica(cube, dim="time")
    for given_cube in (cube, cube.chunk(time=500)):
        cleaned = result.remove(0, given_cube)
        assert (cleaned.dims, cleaned.attrs, cleaned.chunks) == (
            cube.dims,
            cube.attrs,
            given_cube.chunks,
        )
        assert_allclose(cleaned.T, FIT.remove(0, X), atol=1e-9)
    holed = np.where(np.arange(8000).reshape(X.shape) == 5, np.nan, X)
    for rows in (holed, da.from_array(holed)):
        assert (np.isnan(FIT.remove(0, rows, nan_policy="fill")) == np.isnan(holed)).all()


@pytest.mark.parametrize("fit", [ics.ica, lambda X: ics.fit(X, "mcd", "cov", rank=3)])
def test_explained_is_the_variance_that_each_coordinate_gives_the_columns(fit):
    result = fit(X * 1e160)
    parts = [
        np.var(X - result.remove(k, X * 1e160) / 1e160, axis=0).sum() for k in range(result.rank)
    ]
    assert_allclose(result.explained, parts / X.var(axis=0).sum(), rtol=1e-6)
    assert_allclose(result.subset([2, 0]).explained, result.explained[[2, 0]])


def test_a_fit_of_an_earlier_release_has_its_shares_too():
    stored = ics.load(FORMATS / "release_1dbe191" / "omitted.nc")
    table = stored.inverse_transform(stored.scores)
    assert_allclose(stored.explained, ics.fit(table, "mcd", "cov", nan_policy="omit").explained)


def test_times_out_of_order_get_a_warning():
    frame = pd.DataFrame(series(100), pd.date_range("2020", periods=100))
    ics.sobi(frame)
    ics.fit(frame.iloc[np.r_[50:100, :50]])
    for table in (frame, xr.DataArray(frame)):
        with pytest.warns(UserWarning, match=r"not in order: row 50 \('2020-01-01'\)"):
            ics.amuse(
                table[np.r_[50:100, :50]] if table is not frame else frame.iloc[np.r_[50:100, :50]]
            )


@pytest.mark.filterwarnings("ignore::ics.RankWarning", "ignore::ics.ConvergenceWarning")
def test_the_estimator_stands_in_for_fastica():
    check_estimator(ICA(), on_skip=None)
    model = ICA().fit(X)
    assert_allclose(model.transform(X), (X - model.mean_) @ model.components_.T, atol=1e-9)
    assert_allclose(model.inverse_transform(FIT.scores), X, atol=1e-9)
    assert_allclose(model.components_ @ model.mixing_, np.eye(4), atol=1e-9)


def test_the_command_writes_the_sources_or_the_table_without_some(tmp_path, capsys):
    path, output = str(tmp_path / "eeg.csv"), str(tmp_path / "out.csv")
    pd.DataFrame(X, columns=list("abcd")).rename_axis("time").to_csv(path)
    arguments = ["ica", path, "--label", "time", "--output", output]
    assert main([*arguments, "--json"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["explained"], FIT.explained, rtol=1e-4)
    assert_allclose(pd.read_csv(output, index_col="time"), FIT.scores, atol=1e-4)
    assert main([*arguments, "--remove", "1,4"]) == 0
    assert_allclose(pd.read_csv(output)[list("abcd")], FIT.remove([0, 3], X), atol=1e-4)
    assert [main([*arguments, "--remove", bad]) for bad in ("0", "5", "x")] == [2, 2, 2]


def test_the_foetal_recording_is_more_independent_than_under_fastica():
    fitted, judged = load(shared_file("data/more/recordings/foetal_ecg.npz"))
    ours, start = (information_removed(judged, f(fitted).unmixing) for f in (ics.ica, ics.fastica))
    assert ours > start + 1


def test_the_command_names_the_columns_of_every_source(tmp_path, capsys):
    np.save(tmp_path / "table.npy", np.random.default_rng(0).laplace(size=(400, 8)))
    assert main(["ica", str(tmp_path / "table.npy")]) == 0
    listed = capsys.readouterr().out.partition("most correlated with")[2].split()
    assert {f"IC{k}" for k in range(1, 9)} <= set(listed)
