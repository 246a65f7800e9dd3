import importlib
import pickle
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import ics
from ics.sklearn import ICS, ICSOutlierDetector, ICSScreen
from tests.support import shared_file, skewed_sources, table

X = skewed_sources(300, 5)
FRAME = pd.DataFrame(X, columns=list("abcde"), index=np.arange(300) + 1000)


def two_groups():
    """Equal groups, which show in the last coordinate, under a larger spread elsewhere."""
    rows, groups = np.random.default_rng(0).normal(size=(300, 4)), np.arange(300) % 2
    rows[:, 0] += 8 * groups
    return rows * [1, 30, 30, 30], groups


@pytest.mark.parametrize(
    "estimator",
    [
        ICS(),
        ICS("tcov", "cov", n_components=2, nan_policy="fill"),
        ICS(select="discriminatory"),
        ICSOutlierDetector(),
        ICSOutlierDetector(novelty=True, nan_policy="fill"),
    ],
    ids=repr,
)
# Its check of sample weights fits 30 columns on nine distinct rows.
@pytest.mark.filterwarnings("ignore:The 30 columns have rank")
def test_check_estimator(estimator):
    outcomes = estimator_checks.check_estimator(estimator, on_skip=None)
    # scikit-learn itself skips this one, unless SciPy was imported in its array API mode.
    others = [each for each in outcomes if each["check_name"] != "check_array_api_input"]
    assert {each["status"] for each in others} == {"passed"}


@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
    ],
)
def test_checks_of_names_that_check_estimator_leaves_out(check):
    getattr(estimator_checks, check)("ICS", ICS())


def test_k_means_finds_the_crabs_after_ics_but_not_after_pca():
    crabs = pd.read_csv(shared_file("data/crabs.csv"))
    sizes, groups = np.log(crabs.select_dtypes("number")), crabs.sp + crabs.sex

    def agreement(reduction):
        pipeline = make_pipeline(reduction, KMeans(4, n_init=10, random_state=0))
        return adjusted_rand_score(groups, pipeline.fit_predict(sizes))

    assert agreement(ICS("tcov", "cov", n_components=2)) > 0.8
    assert agreement(PCA(2)) == pytest.approx(0.04, abs=0.01)


def test_grid_search_over_scatters_survives_the_pickling_that_its_workers_need():
    rows, groups = two_groups()
    grid = {"ics__scatter1": ["tcov", ics.scatter("t", df=4)], "ics__select": [[0], [-1]]}
    pipeline = make_pipeline(ICS(scatter2="cov"), GaussianNB())
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise")
    sent = pickle.loads(pickle.dumps(search)).fit(rows, groups)
    scores = sent.cv_results_["mean_test_score"]
    np.testing.assert_allclose(scores, search.fit(rows, groups).cv_results_["mean_test_score"])
    assert scores.min() < 0.7 < 0.99 < scores.max()


@pytest.mark.parametrize(
    "options",
    [
        {"scatter1": "tcov", "scatter2": "cov", "signs": "loadings", "rank": 3},
        {"scatter2": ["cov4", "tcov"], "algorithm": "jacobi", "tol": 1e-2},
    ],
)
def test_transformer_is_the_fit(options):
    model, expected = ICS(**options).fit(X), ics.fit(X, **options)
    np.testing.assert_allclose(model.transform(X), expected.scores, atol=1e-10)
    np.testing.assert_array_equal(model.result_.kurtosis, expected.kurtosis)


def test_iteration_limit():
    with pytest.warns(ics.ConvergenceWarning):
        assert ICS(scatter2="jade", max_iter=2).fit(X).n_iter_ == 2


@pytest.mark.parametrize(
    ("options", "indices"),
    [
        ({}, (0, 1, 2, 3)),
        ({"n_components": 2}, (0, 1)),
        ({"select": [-1, 0]}, (3, 0)),
        ({"select": np.array([2])}, (2,)),
        ({"select": "median", "n_components": 1}, (3,)),
        ({"select": "variance", "n_components": 1}, (3,)),
        ({"select": "discriminatory"}, (3,)),
        ({"select": "normal", "level": 1e-6}, ()),
    ],
)
def test_choice_of_coordinates(options, indices):
    rows, groups = two_groups()
    model = ICS(**options).fit(rows, groups)
    scores, kept = model.transform(rows), ics.fit(rows).subset(list(indices))
    assert (model.indices_, model.result_.rank) == (indices, 4)
    assert model.get_feature_names_out().tolist() == [f"IC{i + 1}" for i in indices]
    np.testing.assert_allclose(scores, kept.scores, atol=1e-10)
    np.testing.assert_allclose(model.inverse_transform(scores), kept.inverse_transform(scores))


def test_a_numeric_target_is_not_taken_for_groups():
    model = ICS(select="normal").fit(X, X[:, 0])
    assert model.indices_ == ics.select(ics.fit(X)).indices != ()


@pytest.mark.parametrize("container", ["pandas", "polars"])
def test_set_output_and_back(container):
    model = ICS().set_output(transform=container)
    scores = model.fit_transform(FRAME)
    assert type(scores).__module__.startswith(container)
    assert list(scores.columns) == ["IC1", "IC2", "IC3", "IC4", "IC5"]
    np.testing.assert_allclose(model.inverse_transform(scores), X, atol=1e-10)


def test_a_frame_gives_an_array_by_default_and_a_labelled_fit():
    model = ICS().fit(FRAME)
    assert type(model.transform(FRAME)) is np.ndarray
    assert model.feature_names_in_.tolist() == list("abcde")
    assert model.result_.scores.index.equals(FRAME.index)


def test_rank_follows_the_precision_of_float32():
    channels = X.astype(np.float32)
    with pytest.warns(ics.RankWarning):
        assert ICS().fit(channels - channels.mean(axis=1, keepdims=True)).result_.rank == 4


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (ICS(n_components=6), "from 1 to 5"),
        (ICS(n_components=0.9), "n_components must be an integer"),
        (ICS(select="best"), "'first', 'normal'"),
        (ICS(select=[0, 9]), "from -5 to 4"),
        (ICS(select=2), "n_components"),
        (ICS(select=[0], n_components=1), "leave n_components"),
        (ICS(select="median"), "needs n_components"),
        (ICS(select="discriminatory"), "requires y"),
        (ICSOutlierDetector(novelty="no"), "True or False"),
        (ICSOutlierDetector(min_components=6), "from 0 to 5"),
    ],
    ids=str,
)
def test_bad_options_leave_it_unfitted(estimator, message):
    with pytest.raises(ics.DataError, match=message):
        estimator.fit(X)
    with pytest.raises(NotFittedError):
        (estimator.transform if isinstance(estimator, ICS) else estimator.predict)(X)


@pytest.mark.parametrize(
    ("data", "message"), [(da.from_array(X), "in memory"), (np.ma.masked_less(X, 1), "masked")]
)
def test_input_that_scikit_learn_would_mistreat_is_refused(data, message):
    for method in (ICS().fit, ICS().fit(X).transform, ICSOutlierDetector().fit):
        with pytest.raises(ics.DataError, match=message):
            method(data)


@pytest.mark.parametrize("control", ["row", "table"])
def test_detector_has_the_cutoff_for_fitted_or_for_unseen_rows(control):
    options = {"components": 2, "level": 0.05, "control": control, "n_simulations": 99, "rng": 3}
    fitted, unseen = X[:100], X[100:200] * 1.5
    found = ics.outliers(fitted, **options)
    assert found.cutoff != found.score(unseen).cutoff
    for novelty, rows, expected in [(False, fitted, found), (True, unseen, found.score(unseen))]:
        model = ICSOutlierDetector(novelty=novelty, **options).fit(fitted)
        assert model.offset_ == -expected.cutoff
        np.testing.assert_allclose(model.score_samples(rows), -expected.distances)
        np.testing.assert_array_equal(model.predict(rows), np.where(expected.flagged, -1, 1))


def test_detector_on_a_clean_table():
    clean = np.random.default_rng(0).normal(size=(1000, 4))
    assert ics.outliers(clean).components == ()
    assert (ICSOutlierDetector(min_components=0).fit_predict(clean) == 1).all()
    assert (ICSOutlierDetector().fit_predict(clean) == -1).mean() == pytest.approx(0.025, abs=0.01)


def test_detector_finds_the_defective_parts():
    flags = ICSOutlierDetector(n_simulations=20).fit_predict(table("htp"))
    assert flags[[580, 618]].tolist() == [-1, -1]
    assert (flags == -1).mean() < 0.1


# Some of its tables are too short to calibrate.
@pytest.mark.filterwarnings("ignore:Screening needs at least")
def test_screen_passes_check_estimator():
    outcomes = estimator_checks.check_estimator(ICSScreen(), on_skip=None)
    others = [each for each in outcomes if each["check_name"] != "check_array_api_input"]
    assert {each["status"] for each in others} == {"passed"}


def test_screen_gives_the_pvalues_of_fitted_and_of_new_rows():
    found, model = ics.screen(X[:200], level=0.1), ICSScreen(level=0.1).fit(FRAME[:200])
    expected = np.r_[found.log_pvalues, found.score(X[200:]).log_pvalues]
    np.testing.assert_allclose(model.score_samples(FRAME), expected, rtol=1e-6)
    np.testing.assert_array_equal(model.predict(FRAME[:200]), np.where(found.flagged, -1, 1))
    with pytest.warns(UserWarning, match="at least 20 rows"):
        ICSScreen().fit(X[:15])


def test_the_detector_passes_no_absurd_new_row():
    rows = np.c_[np.random.default_rng(0).normal(size=(300, 3)), np.ones(300)]
    with pytest.warns(ics.RankWarning):
        model = ICSOutlierDetector(novelty=True, n_simulations=40).fit(rows)
    centre, unseen = model.result_.fit.location, model.result_.fit.mixing[:, -1]
    new = [centre, centre + 1e4 * unseen, centre + np.eye(4)[3]]
    assert model.predict(new).tolist() == [1, -1, -1]


def test_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.delitem(sys.modules, "ics.sklearn")
    with pytest.raises(ModuleNotFoundError, match=r'pip install "ics-toolkit\[sklearn\]"'):
        importlib.import_module("ics.sklearn")
