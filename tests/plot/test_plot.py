import io
import sys
from functools import cache
from itertools import combinations

import dask.array as da
import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats
from scipy.spatial import KDTree

import ics
from ics import plot
from ics.plot import _contours
from tests.support import skewed_sources, table

X = skewed_sources(200, 6)
RESULT = ics.fit(X)
AWKWARD = ["$x^$", r"a\b $1 and $2", "_hidden"]
FAR_ROW, SMALL_GROUP = 123_456, slice(1000, 1005)


def new_axes():
    return Figure().add_subplot()


def pixels(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255


def colour_at(image, ax, point):
    x, y = ax.transData.transform(point).astype(int)
    return image[y, x]


def saved(figure, kind):
    file = io.BytesIO()
    figure.savefig(file, format=kind)
    return file.getvalue()


def points(collection):
    return sorted(map(tuple, collection.get_offsets().tolist()))


def rows_of(*columns):
    return sorted(zip(*columns, strict=True))


def texts(artists):
    return [artist.get_text() for artist in artists]


def legend_of(figure):
    legend = figure.axes[0].get_legend()
    colours = [to_rgb(handle.get_color()) for handle in legend.legend_handles]
    return dict(zip(texts(legend.get_texts()), colours, strict=True))


@cache
def long_table():
    rows = np.random.default_rng(0).normal(size=(140_000, 2))
    rows[FAR_ROW, 0] = 40
    return rows


def find(rows, **options):
    return ics.outliers(rows, **{"components": 1, "n_simulations": 40, **options})


def test_scree_marks_a_subset_within_its_fit():
    ax = new_axes()
    assert plot.scree(RESULT.subset([-1, 0]), ax=ax) is ax
    whole, kept = ax.lines
    np.testing.assert_array_equal(whole.get_xydata().T, [range(1, 7), RESULT.kurtosis])
    np.testing.assert_array_equal(kept.get_xydata().T, [[6, 1], RESULT.kurtosis[[5, 0]]])
    assert (ax.get_ylabel(), ax.get_yscale()) == ("eigenvalue", "linear")


def test_scree_of_a_family_and_of_a_wide_range():
    assert plot.scree(ics.jade(X), ax=new_axes()).get_ylabel() == "excess kurtosis"
    far = np.vstack([X, X[0] + 1e4])
    assert plot.scree(ics.fit(far, "t", "cov"), ax=new_axes()).get_yscale() == "log"


def test_ladle():
    found = ics.dimension.ladle(X, n_simulations=20)
    *curves, estimate = plot.ladle(found, ax=new_axes()).lines
    for curve in curves:
        expected = [range(6), getattr(found, curve.get_label())]
        np.testing.assert_array_equal(curve.get_xydata().T, expected)
    assert len(curves) == 3
    assert list(estimate.get_xdata()) == [found.k] * 2


def test_each_contour_map_shows_the_variances_of_its_method_and_laws():
    figure = plot.variance_contours(figure=Figure(figsize=(7, 8)))
    image, axes = pixels(figure), np.reshape(figure.axes[:12], (4, 3))
    power, gamma = stats.gennorm, stats.gamma
    cases = [(power, 1.1, power, 5), (power, 6, gamma, 1.5), (gamma, 0.7, gamma, 14)]
    for row, method in zip(axes, ["deflation", "symmetric", "fobi", "jade"], strict=True):
        for ax, (across, x, up, y) in zip(row, cases, strict=True):
            limits = ics.asymptotics.variances(method, [across(x), up(y)])
            expected = ax.collections[0].to_rgba(limits[0, 1] + limits[1, 0])[:3]
            assert method in ax.get_title().lower()
            np.testing.assert_allclose(colour_at(image, ax, (x, y)), expected, atol=0.01)
    # FOBI cannot separate equal laws, and that must show as the worst band, not as a hole.
    worst = axes[2, 2].collections[0].to_rgba(1e9)[:3]
    np.testing.assert_allclose(colour_at(image, axes[2, 2], (4, 4)), worst, atol=0.01)


def test_scores_draws_every_row_in_the_first_and_last_coordinates():
    figure = Figure()
    assert plot.scores(RESULT, figure=figure) is figure
    shown = [0, 1, 4, 5]
    assert [ax.get_xlabel() for ax in figure.axes[-4:]] == ["IC1", "IC2", "IC5", "IC6"]
    for ax, row, column in zip(figure.axes, *np.tril_indices(4), strict=True):
        x, y = RESULT.scores[:, [shown[column], shown[row]]].T
        if row > column:
            assert points(ax.collections[0]) == rows_of(x, y)
        else:
            counts, edges = np.histogram(x, 20)
            np.testing.assert_allclose(ax.patches[0].get_data().values, counts / counts.max())
            np.testing.assert_allclose(ax.patches[0].get_data().edges, edges)


def test_scores_keeps_groups_aligned_past_omitted_rows_and_missing_labels():
    holed, groups = X.copy(), np.array(["b", "a", None, "b"] * 50)
    holed[[0, 5], 1] = np.nan
    result = ics.fit(holed, nan_policy="omit")
    figure = plot.scores(result, groups, coordinates=[2, 0], figure=Figure())
    legend, marks = legend_of(figure), figure.axes[1].collections[0]
    assert list(legend) == ["a", "b", "(no label)"]
    assert (figure.axes[1].get_xlabel(), figure.axes[1].get_ylabel()) == ("IC3", "IC1")
    for label, colour in zip(["a", "b", None], legend.values(), strict=True):
        drawn = marks.get_offsets()[(marks.get_facecolors()[:, :3] == colour).all(axis=1)]
        expected = result.scores[(groups == label) & ~np.isnan(holed[:, 1])][:, [2, 0]]
        assert rows_of(*drawn.T) == rows_of(*expected.T)


@pytest.mark.parametrize(
    ("groups", "names"),
    [
        ([10, 9] * 100, ["9", "10"]),
        (["a", float("nan")] * 100, ["a", "(no label)"]),
        (pd.Series([1, None] * 100, dtype="Int64"), ["1", "(no label)"]),
        (pd.Series(["b", "a"] * 100, dtype="category"), ["a", "b"]),
        (np.ma.masked_equal([1, 2] * 100, 2), ["1", "(no label)"]),
        (["a", 1] * 100, ["a", "1"]),
        ([None] * 200, ["(no label)"]),
        ([*range(100), *[99] * 100], [*map(str, range(17)), "99", "(82 more)"]),
    ],
)
def test_kinds_of_groups(groups, names):
    legend = legend_of(plot.scores(RESULT, groups, coordinates=0, figure=Figure()))
    assert list(legend) == names
    assert len(set(legend.values())) == len(names)


def test_groups_on_the_grid_of_a_cube():
    cube = xr.DataArray(X.reshape(20, 10, 6), dims=["y", "x", "band"])
    result, bright = ics.fit(cube, dim=["y", "x"]), cube[..., 0] > 1
    stacked, gridded = (
        plot.scores(result, groups, coordinates=0, figure=Figure()).axes[0].collections[0]
        for groups in (X[:, 0] > 1, bright.T)
    )
    np.testing.assert_array_equal(gridded.get_offsets(), stacked.get_offsets())
    np.testing.assert_array_equal(gridded.get_facecolors(), stacked.get_facecolors())


def test_scores_of_a_long_table_hides_no_row_and_no_small_group():
    result, groups = ics.fit(long_table()), np.zeros(len(long_table()), dtype=int)
    groups[SMALL_GROUP] = 1
    figure = plot.scores(result, groups, figure=Figure())
    ax, image = figure.axes[1], pixels(figure)
    drawn, span = ax.collections[0].get_offsets(), np.ptp(result.scores, axis=0)
    assert len(drawn) < 3000
    assert KDTree(drawn / span).query(result.scores / span, p=np.inf)[0].max() < 0.01
    large, small = legend_of(figure).values()
    np.testing.assert_allclose(colour_at(image, ax, result.scores[FAR_ROW]), large, atol=0.1)
    for point in result.scores[SMALL_GROUP]:
        np.testing.assert_allclose(colour_at(image, ax, point), small, atol=0.1)
    crowd = ax.collections[0].get_facecolors()[:, :3].sum(axis=1).min()
    assert crowd < sum(large) / 2
    assert len(saved(figure, "svg")) < 200_000


@pytest.mark.parametrize("matrix", ["unmixing", "mixing"])
def test_loadings_do_not_depend_on_the_units(matrix):
    mixed = X @ np.random.default_rng(1).normal(size=(6, 6))
    result = ics.fit(mixed)
    weights = (result.unmixing * mixed.std(axis=0)).T
    expected = {
        "unmixing": weights / np.abs(weights).max(axis=0),
        "mixing": np.corrcoef(mixed.T, result.scores.T)[:6, 6:],
    }[matrix][:, [5, 0]]
    for units in (1, np.geomspace(1e-170, 1e170, 6)):
        ax = plot.loadings(ics.fit(mixed * units).subset([5, 0]), matrix=matrix, ax=new_axes())
        np.testing.assert_allclose(ax.images[0].get_array(), expected, atol=1e-9)
    assert texts(ax.get_xticklabels()) == ["IC6", "IC1"]
    written = np.array(texts(ax.texts), dtype=float)
    np.testing.assert_allclose(written, expected.ravel(), atol=0.005)


def test_loadings_of_many_columns_shows_the_strongest():
    wide = np.random.default_rng(0).normal(size=(1500, 120))
    wide[:10, 77] += 30
    ax = plot.loadings(ics.fit(pd.DataFrame(wide).add_prefix("test ")), ax=new_axes())
    values, names = ax.images[0].get_array(), texts(ax.get_yticklabels())
    assert values.shape == (25, 8)
    assert names[values[:, 0].argmax()] == "test 77"
    assert (np.abs(values).max(axis=0) == 1).all()
    assert "25 of 120" in ax.get_ylabel()


@pytest.mark.parametrize("matrix", ["unmixing", "mixing"])
def test_loadings_with_an_empty_and_a_constant_column(matrix):
    with pytest.warns(ics.RankWarning):
        result = ics.fit(np.c_[np.full((200, 2), [np.nan, 0.1]), X[:, 0]], nan_policy="omit")
    ax = plot.loadings(result, matrix=matrix, ax=new_axes())
    assert texts(ax.get_yticklabels()) == ["1", "2"]
    np.testing.assert_allclose(ax.images[0].get_array(), [[0], [1]])


def test_outliers_draws_each_row_on_its_side_of_the_cutoff():
    holed = X.copy()
    holed[3, 0] = np.nan
    found = find(pd.DataFrame(holed).rename(index="part {}".format), nan_policy="omit")
    ax, distances = plot.outliers(found, max_labels=3, ax=new_axes()), found.distances.to_numpy()
    sides = distances <= found.cutoff, distances > found.cutoff
    for marks, side in zip(ax.collections, sides, strict=True):
        assert points(marks) == rows_of(np.flatnonzero(side), distances[side])
    assert list(ax.lines[0].get_ydata()) == [found.cutoff] * 2
    assert texts(ax.texts) == found.distances.nlargest(3).index.tolist()
    assert [label.xy[1] for label in ax.texts] == found.distances.nlargest(3).tolist()
    assert ax.get_title().startswith(f"{found.flagged.sum()} of 199 rows")


@pytest.mark.parametrize(("size", "all_fit"), [((8, 4.5), True), ((2.5, 1.5), False)])
def test_labels_of_crowded_outliers_do_not_overlap(size, all_fit):
    found = find(table("hbk"), scatter1="mcd", scatter2="cov", n_simulations=2)
    ax = plot.outliers(found, ax=new_axes())
    ax.figure.set(size_inches=size, layout_engine="constrained")
    pixels(ax.figure)
    shown = [label for label in ax.texts if label.get_visible()]
    boxes = [Text.get_window_extent(label) for label in shown]
    assert len(shown) > 3
    assert (set(texts(shown)) >= set(map(str, range(14)))) == all_fit
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_outliers_with_no_flag_still_shows_the_cutoff():
    found = find(X).score(np.tile(X.mean(axis=0), (3, 1)))
    ax = plot.outliers(found, ax=new_axes())
    assert (len(points(ax.collections[0])), points(ax.collections[1]), len(ax.texts)) == (3, [], 0)
    assert ax.get_ylim()[1] > found.cutoff


def test_outliers_of_a_long_table():
    found = find(long_table(), n_simulations=2)
    ax = plot.outliers(found, ax=new_axes())
    clean, flagged = (np.asarray(marks.get_offsets()) for marks in ax.collections)
    assert clean[:, 1].max() <= found.cutoff < flagged[:, 1].min()
    assert len(clean) + len(flagged) < 20_000
    assert [FAR_ROW, found.distances[FAR_ROW]] in flagged.tolist()
    assert (ax.texts[0].get_text(), ax.get_yscale()) == (str(FAR_ROW), "symlog")
    assert len(saved(ax.figure, "pdf")) < 200_000


class LargestArray(Callback):
    """Notes the most rows that any Dask task returns."""

    rows = 0

    def _posttask(self, key, result, *_):
        self.rows = max(self.rows, len(result) if isinstance(result, np.ndarray) else 0)


def test_dask_results_are_read_a_chunk_at_a_time(monkeypatch):
    eager = find(long_table(), n_simulations=2)
    lazy = find(da.from_array(long_table(), chunks=(50_000, 1)), n_simulations=2)
    groups = np.arange(len(long_table())) // 60_000

    def marks(found):
        panel = plot.scores(found.fit, groups, figure=Figure()).axes[1].collections[0]
        flagged = plot.outliers(found, ax=new_axes()).collections[1]
        return panel.get_offsets(), panel.get_facecolors(), flagged.get_offsets()

    monkeypatch.delattr(da.Array, "__array__")
    with LargestArray() as largest:
        drawn = marks(lazy)
    assert 0 < largest.rows <= 50_000
    for ours, expected in zip(drawn, marks(eager), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-8)


def test_the_callers_words_stay_text():
    frame = pd.DataFrame(X[:, :3], columns=AWKWARD, index=np.resize(AWKWARD, 200))
    found = find(frame, level=0.1)
    figures = [
        plot.scores(found.fit, frame.index, coordinates=0, figure=Figure()),
        plot.loadings(found.fit, ax=new_axes()).figure,
        plot.outliers(found, ax=new_axes()).figure,
    ]
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        for figure in figures:
            drawing = saved(figure, "svg").decode()
            assert all(f">{words}</text>" in drawing for words in AWKWARD)


def test_no_coordinate_kept():
    nothing = RESULT.subset([])
    for ax in (
        plot.scores(nothing, figure=Figure()).axes[0],
        plot.loadings(nothing, ax=new_axes()),
        plot.outliers(find(X, components=0), ax=new_axes()),
    ):
        assert texts(ax.texts) == ["No coordinate was kept"]
    assert [len(line.get_xdata()) for line in plot.scree(nothing, ax=new_axes()).lines] == [6, 0]


def test_one_column_in_a_subfigure():
    result, part = ics.fit(X[:, 0]), Figure().subfigures(1, 2)[1]
    (ax,) = plot.scores(result, figure=part).axes
    assert [x for x, _ in points(ax.collections[0])] == sorted(result.scores[:, 0])
    assert ax.get_xlabel() == "IC1"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot.scree(X), "result of ics.fit, not ndarray"),
        (lambda: plot.scores(find(X)), "result of ics.fit"),
        (lambda: plot.outliers(RESULT), "result of ics.outliers"),
        (lambda: plot.ladle(RESULT), "result of ics.dimension.ladle"),
        (lambda: plot.scree(RESULT, ax=Figure()), "one matplotlib Axes"),
        (lambda: plot.scores(RESULT, figure=new_axes()), "Figure or SubFigure"),
        (lambda: plot.variance_contours(figure=new_axes().figure), "empty"),
        (lambda: plot.scores(RESULT, [1, 2]), "each of the 200 rows"),
        (lambda: plot.scores(RESULT, "species"), "each of the 200 rows"),
        (lambda: plot.scores(RESULT, [{}] * 200), "words or numbers"),
        (lambda: plot.scores(RESULT, da.zeros(200)), "in memory"),
        (lambda: plot.scores(RESULT, coordinates=[6]), "from -6 to 5"),
        (lambda: plot.scores(ics.fit(skewed_sources(50, 9)), coordinates=range(9)), "at most 8"),
        (lambda: plot.loadings(RESULT, matrix="scores"), "'unmixing', 'mixing'"),
        (lambda: plot.loadings(RESULT, max_columns=0), "max_columns"),
        (lambda: plot.outliers(find(X), max_labels=-1), "max_labels"),
    ],
)
def test_wrong_arguments_are_refused_before_a_figure_opens(call, message):
    with pytest.raises(ics.DataError, match=message):
        call()
    assert not pyplot.get_fignums()


def test_by_default_a_pyplot_figure_opens_and_no_setting_changes():
    pyplot.switch_backend("agg")
    before = dict(matplotlib.rcParams)
    try:
        figures = [plot.scree(RESULT).figure, plot.scores(RESULT, coordinates=0)]
        assert [figure.number for figure in figures] == pyplot.get_fignums()
    finally:
        pyplot.close("all")
    assert dict(matplotlib.rcParams) == before


def test_a_bare_figure_needs_no_pyplot(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delattr(matplotlib, "pyplot")
    assert len(plot.loadings(RESULT, ax=new_axes()).images) == 1
    assert len(plot.scores(RESULT, coordinates=0, figure=Figure()).axes) == 1


def test_the_contour_maps_hold_the_published_values_for_two_exponential_sources():
    # Table 1 of Miettinen, Taskinen, Nordhausen and Oja (2015).
    found = []
    for _, across, _, sums in _contours._maps():
        if across.name == "gamma":
            exponential = np.abs(across.shapes - 1).argmin()
            found.append(sums[exponential, exponential])
    np.testing.assert_allclose(found, [11, 5.5, np.inf, 5.5])


def test_an_outlier_in_a_later_chunk_is_named_by_its_row_in_the_table():
    rows = np.random.default_rng(0).normal(size=(300, 2))
    rows[250, 0] = 40
    found = find(rows).score(da.from_array(rows, chunks=100))
    assert texts(plot.outliers(found, max_labels=1, ax=new_axes()).texts) == ["250"]
