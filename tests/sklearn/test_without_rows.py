"""What the estimators keep of their rows, and how they pair and recognize them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import ics
from ics.sklearn import ICS, ICSCluster, ICSOutlierDetector, ICSScreen
from tests.store.test_pickles import PICKLES
from tests.support import skewed_sources

X = skewed_sources(300, 4)
FRAME = pd.DataFrame(X, columns=list("abcd"))
LABELS = np.random.default_rng(0).permutation(300)
COLUMNS = {
    "list": list,
    "nested list": lambda x: x[:, None].tolist(),
    "series": lambda x: pd.Series(x, LABELS),
    "frame": lambda x: pd.DataFrame({"y": x}, LABELS),
    "arrow": lambda x: pa.table(pd.DataFrame({"y": x}, LABELS)),
    "polars": lambda x: pl.DataFrame({"y": x}),
    "xarray": lambda x: xr.DataArray(x, {"row": LABELS}),
    "dataset": lambda x: xr.Dataset({"y": ("row", x)}, {"row": LABELS}),
}
ESTIMATORS = [
    ICS(n_components=2),
    ICSCluster(2),
    ICSOutlierDetector(components=2, n_simulations=20),
    ICSScreen(),
]


def answers(model, rows):
    names = "transform", "predict", "predict_proba", "decision_function"
    return np.column_stack([getattr(model, name)(rows) for name in names if hasattr(model, name)])


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_y_and_weights_are_paired_by_position(column):
    y, weights = X[:, 0] + X[:, 1], np.arange(300) % 3
    found = ICS("cov", "sir").fit(FRAME, column(y), column(weights)).result_
    expected = ics.fit(X, "cov", "sir", y=y, weights=weights)
    assert_allclose(found.kurtosis, expected.kurtosis, atol=1e-10)
    full = ics.fit(X)
    for end in (0, 3):
        groups = np.where(full.scores[:, end] > 0, "high", "low")
        assert ICS(select="discriminatory").fit(FRAME, column(groups)).indices_ == (end,)


def test_a_missing_value_gets_advice_that_an_estimator_can_follow():
    holed, model = FRAME.mask(FRAME.eq(X[5, 1])), ICS().fit(FRAME)
    for call in (*(clone(each).fit for each in ESTIMATORS), model.transform):
        with pytest.raises(ics.DataError, match=r"row 5, column 'b'.*nan_policy=.fill"):
            call(holed)
    with pytest.raises(ics.DataError, match="Drop the incomplete rows"):
        model.inverse_transform(holed.to_numpy())
    for supervised in (ICS("cov", "sir"), ICS(select="discriminatory")):
        with pytest.raises(ics.DataError, match=r"y has a missing.*row 5.*drop that row"):
            supervised.fit(FRAME, holed.b)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("p", [1, 4])
def test_screen_knows_its_fitted_rows_however_they_are_rounded(p, unit):
    rows = X[:, :p] * unit
    rows[0] = 0
    model, expected = ICSScreen().fit(rows), ics.screen(rows).log_pvalues
    for same in (rows.astype(np.float32), np.nextafter(rows, 1e99), np.where(rows, rows, -0.0)):
        assert_allclose(model.score_samples(same[::-1])[::-1], expected, rtol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_screen_gives_one_verdict_after_pca(dtype):
    rows = (np.repeat(X[:100], 2, axis=0) * [1, 5, 20, 50] + 30).astype(dtype)
    pipeline = make_pipeline(PCA(svd_solver="full"), ICSScreen())
    seen = pipeline[0].fit_transform(rows)
    pipeline[1].fit(seen)
    assert_array_equal(pipeline.score_samples(rows), pipeline[1].score_samples(seen))


def test_screen_takes_no_other_row_for_a_fitted_one():
    rows = np.c_[X[:200, :1], np.ones(200)]
    rows[0, 0] = 1e9
    with pytest.warns(ics.RankWarning):
        model = ICSScreen().fit(rows)
    for new in (rows[1:] + np.array([0, 1]), np.c_[X[200:, :1], np.ones(100)]):
        same = model.score_samples(new) == model.result_.score(new).log_pvalues
        assert same.all() if new[0, 1] == 2 else same.mean() > 0.9


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda each: type(each).__name__)
def test_without_its_rows_an_estimator_is_small_and_answers_alike(estimator):
    long = skewed_sources(3000, 4)
    long = pd.DataFrame(long, [f"patient {i}" for i in range(3000)], FRAME.columns)
    bare, whole = clone(estimator).set_params(keep_rows=False), clone(estimator).fit(long)
    sizes = []
    for table in (long[:600], long):
        bare.fit(table)
        content = pickle.dumps(bare)
        sizes.append(len(content) - getattr(bare, "labels_", X[:0]).nbytes)
    assert sizes[1] < sizes[0] + 2400
    assert b"patient" not in content
    bare = pickle.loads(content)
    assert_array_equal(answers(bare, FRAME + 0.1), answers(whole, FRAME + 0.1))
    assert str(bare.result_.summary())
    for name in ("scores", "labels", "probabilities", "flagged", "pvalues", "drivers", "to_xarray"):
        if hasattr(type(bare.result_), name):
            with pytest.raises(ics.DataError, match="keep_rows=True"):
                getattr(bare.result_, name)()
    for plot in (ics.plot.scores, ics.plot.signals):
        with pytest.raises(ics.DataError, match="keep_rows=True"):
            plot(getattr(bare.result_, "fit", bare.result_))
    with pytest.raises(ics.DataError, match="True or False"):
        bare.set_params(keep_rows="no").fit(X)


def test_without_its_rows_the_transformer_holds_no_y_or_weights():
    y, weights = X[:, 0] + 0.123, X[:, 1] ** 2 + 1
    content = pickle.dumps(ICS("cov", "sir", keep_rows=False).fit(X, y, weights))
    assert not any(value.tobytes() in content for value in (*y, *weights, *X.flat))


@pytest.mark.filterwarnings("ignore::ics.RankWarning", "ignore:Screening needs at least")
# The checks want an outlier among blobs that have none. Judged as new, their least p-value is 0.03.
@pytest.mark.parametrize(
    "estimator",
    [ICS(), ICSCluster(max_clusters=3), ICSOutlierDetector(), ICSScreen(level=0.1)],
    ids=repr,
)
def test_check_estimator_without_rows(estimator):
    check_estimator(clone(estimator).set_params(keep_rows=False), on_skip=None)


@pytest.mark.parametrize(
    "estimator", [ICS(), ICSScreen(), ICSOutlierDetector(components=20, n_simulations=20)], ids=repr
)
def test_a_pickle_holds_the_table_once(estimator):
    rows = np.random.default_rng(0).normal(size=(3000, 20))
    assert len(pickle.dumps(estimator.fit(rows))) < 1.3 * rows.nbytes


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize(
    "key", ["transformer", "detector", "screen estimator", "cluster estimator"]
)
def test_a_released_pickle_can_be_cloned_and_fitted_again(key):
    stored = pickle.loads(PICKLES["release_1dbe191", key])
    assert stored.get_params()["keep_rows"] is True
    assert_array_equal(answers(clone(stored).fit(X), X), answers(stored.fit(X), X))
