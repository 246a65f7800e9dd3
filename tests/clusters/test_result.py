"""What the result of `cluster` holds, shows and stores."""

import pickle
from pathlib import Path

import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.linalg import eigh
from scipy.stats import multivariate_normal
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils.estimator_checks import check_estimator

import ics
import ics.plot
from ics._clusters.result import log_likelihoods
from ics.sklearn import ICSCluster

LABELS = np.repeat([2, 0, 1], [30, 70, 50])


@pytest.fixture(scope="module")
def frame():
    X = np.random.default_rng(0).normal(size=(150, 4))
    X[:, :2] += np.array([[0, 0], [9, 0], [0, -9]])[LABELS]
    return pd.DataFrame(X + 100, [f"part {i}" for i in range(150)], ["a", "<b>", "c", "d"])


@pytest.fixture(scope="module")
def groups(frame):
    return ics.cluster(frame, max_clusters=4)


def test_labels_count_from_the_largest_group(frame, groups):
    assert isinstance(groups, ics.Clusters)
    assert repr(groups) == "<ics.Clusters: 3 groups of 70, 50, 30 rows>"
    pd.testing.assert_series_equal(groups.labels, pd.Series(LABELS, frame.index, name="cluster"))
    assert groups.probabilities.index.equals(frame.index)
    assert groups.probabilities.idxmax(axis=1).tolist() == LABELS.tolist()
    np.testing.assert_allclose(groups.probabilities.sum(axis=1), 1)


def test_equal_groups_are_numbered_by_their_first_rows(frame):
    rows = np.r_[100:130, 0:60]
    assert ics.cluster(frame.iloc[rows], 3).labels.tolist() == np.repeat([0, 1, 2], 30).tolist()


def test_centres_and_contrasts(frame, groups):
    np.testing.assert_allclose(groups.centres, frame.groupby(LABELS).mean())
    expected = [(frame[g == LABELS].mean() - frame[g != LABELS].mean()) for g in range(3)]
    np.testing.assert_allclose(groups.contrasts, np.array(expected) / frame.std().to_numpy())


def test_the_fit_holds_fishers_discriminants(frame, groups):
    residuals = frame - frame.groupby(LABELS).transform("mean")
    values, vectors = eigh(frame.cov(), residuals.T @ residuals / 147)
    np.testing.assert_allclose(groups.fit.kurtosis, values[::-1])
    np.testing.assert_allclose(np.abs(groups.fit.unmixing[:2]), np.abs(vectors.T[:1:-1]))
    np.testing.assert_allclose(groups.fit.location, frame.mean())
    pd.testing.assert_frame_equal(groups.fit.transform(frame), groups.fit.scores)
    assert "within groups" in groups.fit.summary().as_text()
    with pytest.raises(ics.DataError, match="groups that were found in the same rows"):
        groups.fit.standard_errors()


def test_predict(frame, groups):
    shuffled = frame[["d", "a", "c", "<b>"]]
    pd.testing.assert_series_equal(groups.predict(shuffled), groups.labels)
    pd.testing.assert_frame_equal(groups.predict_proba(shuffled), groups.probabilities)
    assert groups.predict([109, 100, 100, 100]).tolist() == [1]
    assert groups.predict_proba([1e250, 0, 0, 0]).sum() == pytest.approx(1)
    with pytest.raises(ics.DataError, match="columns of the fit"):
        groups.predict(frame.iloc[:, :3])
    with pytest.raises(ics.DataError, match="nan_policy"):
        groups.predict([np.nan, 0, 0, 0])


def test_omitted_rows_and_columns(frame, tmp_path):
    holed = frame.assign(empty=np.nan)
    holed.iloc[[3, 77], 2] = np.nan
    found = ics.cluster(holed, 3, nan_policy="omit")
    without = ics.cluster(frame.drop(["part 3", "part 77"]), 3)
    assert found.labels[found.labels < 0].index.tolist() == ["part 3", "part 77"]
    pd.testing.assert_frame_equal(found.probabilities.dropna(), without.probabilities)
    assert np.isnan(found.centres[:, 4]).all()
    assert "nan" not in found.summary().as_text()
    found.save(tmp_path / "groups.nc")
    pd.testing.assert_series_equal(ics.load(tmp_path / "groups.nc").predict(holed), found.labels)
    legend = ics.plot.clusters(found, figure=Figure()).axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["0", "1", "2"]


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_extreme_units(frame, groups, unit):
    found = ics.cluster(frame * unit, 3)
    np.testing.assert_allclose(found.probabilities, groups.probabilities, atol=1e-9)
    np.testing.assert_allclose(found.centres, groups.centres * unit)
    np.testing.assert_allclose(found.contrasts, groups.contrasts)


CONTAINERS = {
    "polars": (lambda frame: pl.DataFrame(dict(frame.items())), pl.Series),
    "xarray": (lambda frame: xr.DataArray(frame, dims=["part", "test"]), xr.DataArray),
    "dask": (lambda frame: dask.array.from_array(frame.to_numpy(), (40, 4)), dask.array.Array),
    "dask frame": (
        lambda frame: dask.dataframe.from_pandas(frame, 3, sort=False),
        dask.dataframe.Series,
    ),
}


@pytest.mark.parametrize(("wrap", "kind"), CONTAINERS.values(), ids=CONTAINERS)
def test_containers(frame, wrap, kind, tmp_path):
    found = ics.cluster(wrap(frame), 3)
    found.save(tmp_path / "groups.nc")
    assert isinstance(found.labels, kind)
    for labels in found.labels, found.predict(wrap(frame)), ics.load(tmp_path / "groups.nc").labels:
        np.testing.assert_array_equal(np.asarray(labels), LABELS, strict=True)
    assert np.asarray(found.probabilities).shape == (150, 3)
    assert len(ics.plot.clusters(found, figure=Figure()).axes) == 3


def test_a_grid_of_rows_gets_a_map_of_labels(frame):
    cube = xr.DataArray(frame.to_numpy().reshape(15, 10, 4), dims=["y", "x", "band"])
    found = ics.cluster(cube, 3, dim=["y", "x"])
    assert found.probabilities.dims == ("y", "x", "cluster")
    np.testing.assert_array_equal(found.to_xarray().labels, LABELS.reshape(15, 10))


def test_summary(groups):
    lines = [" ".join(line.split()) for line in groups.summary().as_text().splitlines()]
    assert "Groups: 3, chosen" in lines
    a, b = groups.contrasts[1, :2]
    assert f"group 1 50 33.3% 1.00 a +{a:.1f}, <b> +{b:.1f}" in lines
    assert "a " + " ".join(f"{x:.4g}" for x in groups.centres[:, 0]) in lines
    assert f"3 groups {groups.criterion[2]:.1f} yes *" in lines
    assert "&lt;b&gt;" in groups._repr_html_()
    assert "<b>" not in groups._repr_html_()


def test_to_xarray(groups):
    dataset = groups.to_xarray()
    assert dataset.labels.sel(observation="part 0") == 2
    assert dataset.centres.sel(cluster=1, variable="a") == groups.centres[1, 0]
    assert dataset.criterion.idxmax() == dataset.n_clusters == 3


def test_saved_and_pickled_whole(frame, groups, tmp_path):
    groups.save(tmp_path / "groups.nc")
    for copy in ics.load(tmp_path / "groups.nc"), pickle.loads(pickle.dumps(groups)):
        xr.testing.assert_identical(copy.to_xarray(), groups.to_xarray())
        xr.testing.assert_identical(copy.fit.to_xarray(), groups.fit.to_xarray())
        assert copy.summary().as_text() == groups.summary().as_text()
        pd.testing.assert_frame_equal(copy.predict_proba(frame), groups.probabilities)
    with xr.open_dataset(tmp_path / "groups.nc") as dataset:
        np.testing.assert_array_equal(dataset.labels, LABELS)


def test_it_is_frozen(frame):
    found = ics.cluster(frame.to_numpy(), 3)
    for array in found.probabilities, found.centres, found.sizes, found.criterion:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_plot_shows_the_rows_and_the_criterion(groups):
    *panels, criterion = ics.plot.clusters(groups, figure=Figure()).axes
    drawn = panels[1].collections[0].get_offsets()
    np.testing.assert_allclose(np.sort(drawn, 0), np.sort(groups.fit.scores.iloc[:, :2], 0))
    np.testing.assert_array_equal(criterion.lines[0].get_ydata(), groups.criterion)
    with pytest.raises(ics.DataError, match=r"ics\.cluster"):
        ics.plot.clusters(groups.fit)


def test_plot_leaves_out_a_far_row(frame):
    found = ics.cluster(np.vstack([frame, [1e7, 0, 0, 0]]), 3)
    figure = ics.plot.clusters(found, coordinates=[0, 1, 3], figure=Figure())
    assert figure.get_suptitle() == "3 groups (1 far row not drawn)"
    assert [ax.get_xlabel() for ax in figure.axes[-3:]] == ["IC1", "IC2", "IC4"]
    assert max(figure.axes[1].get_xlim()) < 30


def test_the_estimator_gives_the_same_groups(frame, groups):
    model = ICSCluster(max_clusters=4).fit(frame)
    np.testing.assert_array_equal(model.labels_, LABELS)
    np.testing.assert_array_equal(model.predict(frame), LABELS)
    np.testing.assert_allclose(model.predict_proba(frame), groups.probabilities)
    assert model.n_clusters_ == len(model.cluster_centers_) == 3


def test_the_score_is_a_log_density_in_the_columns_units():
    X = np.random.default_rng(0).normal(size=(300, 2)) @ [[3, 1], [0, 0.5]]
    X[:100, 0] += 30
    x, y = np.linspace(-40, 70, 300), np.linspace(-12, 12, 200)
    grid = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    for rank in "auto", 1:
        densities = np.exp(log_likelihoods(ics.cluster(X, 2, rank=rank), grid))
        assert densities.sum() * (x[1] - x[0]) * (y[1] - y[0]) == pytest.approx(1, abs=0.01)
    one, units = X[100:], np.array([1e-150, 1e100])
    expected = multivariate_normal(one.mean(axis=0), np.cov(one.T)).logpdf(one).mean()
    score = ICSCluster(1).fit(one).score(one)
    assert score == pytest.approx(expected, abs=0.05)
    scaled = ICSCluster(1, keep_rows=False).fit(one * units).score(one * units)
    assert scaled == pytest.approx(score - np.log(units).sum())


def test_a_grid_search_finds_the_groups_and_not_the_steps():
    rng = np.random.default_rng(0)
    X = np.round(rng.normal(40, 0.8, (400, 1)) + 9 * rng.integers(2, size=(400, 1)))
    search = GridSearchCV(ICSCluster(), {"n_clusters": [1, 2, 8]}, cv=KFold(2)).fit(X)
    one, two, eight = search.cv_results_["mean_test_score"]
    assert two > one + 0.5
    assert two > eight - 0.05


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
def test_what_a_release_stored_has_a_score_and_no_steps():
    folder = Path(__file__).parents[1] / "store" / "formats"
    pickles = pickle.loads((folder / "release_1dbe191.pickle").read_bytes())
    model = pickle.loads(pickles["cluster estimator"])
    X = model.result_.fit.inverse_transform(model.result_.fit.scores)
    assert model.score(X) == pytest.approx(ICSCluster(3).fit(X).score(X), abs=0.1)
    assert (model.result_.converged, model.result_.n_iter) == (True, 0)
    tied = ics.load(folder / "release_1dbe191" / "clusters_with_ties.nc")
    assert np.isfinite(log_likelihoods(tied, X)).all()


# Its check of sample weights fits 30 columns on nine distinct rows.
@pytest.mark.filterwarnings("ignore::ics.RankWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_the_estimator_passes_scikit_learns_checks():
    check_estimator(ICSCluster(max_clusters=2))
