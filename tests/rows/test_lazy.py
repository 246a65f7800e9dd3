"""Dask arrays and memory maps."""

import pickle
import tracemalloc
from collections import Counter

import cloudpickle
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ics
from ics._data import door as table_module
from ics._rows import blocks, dask_arrays, statistics
from ics._rows.rows import Rows
from tests.calls import BLOCKWISE, CALLS, GATHERING, assert_same, of_fit
from tests.support import conditioned_matrix, reference, skewed_sources, table

X = skewed_sources(300, 4)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def mapped(tmp_path, monkeypatch):
    """Put an array in a file, and stream it however small it is."""
    monkeypatch.setattr(blocks, "LEAST_STREAMED_BYTES", 0)

    def put(values):
        np.save(tmp_path / "table.npy", values)
        return np.load(tmp_path / "table.npy", mmap_mode="r")

    return put


def counted(values, height):
    """A Dask array, and how often each of its chunks has been read."""
    reads = Counter()

    def read(block_id):
        reads[block_id] += 1
        return values[block_id[0] * height :][:height]

    heights = (height,) * (len(values) // height)
    return da.map_blocks(read, chunks=(heights, values.shape[1:]), meta=values[:0]), reads


# These M-estimators send the kernels of t, with other weights.
@pytest.mark.parametrize("name", [x for x in BLOCKWISE if x not in ("huber", "m_scatter")])
def test_dask_gives_the_answer_in_memory_and_sends_no_rows_with_its_kernels(name, monkeypatch):
    sizes, fold = [], dask_arrays.fold_chunks

    def weighed(array, work, combine, *shares):
        sizes.append(len(cloudpickle.dumps((work, combine))))
        return fold(array, work, combine, *shares)

    monkeypatch.setattr("ics._rows.rows.fold_chunks", weighed)
    # These send each source's density on a grid, whose size is that of 2,000 rows.
    rows = skewed_sources(4000, 4) if name in ("ica", "recommend") else X
    found = BLOCKWISE[name](da.from_array(rows, chunks=((130, 0, len(rows) - 130), 4)))
    assert_same(found, BLOCKWISE[name](rows))
    assert 0 < max(sizes) < rows.nbytes


@pytest.mark.parametrize("name", CALLS)
def test_a_memory_map_gives_the_answer_in_memory(name, mapped):
    assert_same(CALLS[name](mapped(X)), CALLS[name](X))


def unknown_sizes():
    padded = da.from_array(np.vstack([X[:50], -X[:100], X[50:]]), chunks=(50, 3))
    return padded[padded[:, 0] > 0]


CHUNKINGS = {
    "one": lambda: da.from_array(X, chunks=-1),
    "shorter than wide": lambda: da.from_array(X, chunks=((3, 3, 291, 3), 4)),
    "empty and uneven": lambda: da.from_array(X, chunks=((0, 1, 0, 290, 9, 0), 4)),
    "across columns": lambda: da.from_array(X, chunks=((0, 100, 200), (1, 0, 3))),
    "unknown": unknown_sizes,
    "masked": lambda: da.ma.masked_less(da.from_array(X, chunks=100), -1),
    "cube": lambda: xr.DataArray(X.reshape(-1, 2, 2)).chunk({"dim_0": 77, "dim_2": 1}),
    "dataset": lambda: xr.Dataset(
        {"a": (("t", "x"), da.from_array(X[:, :3], chunks=(70, 2))), "b": ("t", X[:, 3])}
    ),
}


@pytest.mark.parametrize("name", CHUNKINGS)
def test_any_chunking(name):
    data = CHUNKINGS[name]()
    before = repr(data)
    result = ics.fit(data)
    assert dask.is_dask_collection(result.scores)
    assert_same(of_fit(result), BLOCKWISE["fit"](X), 1e-10)
    assert_allclose(result.transform(data), result.scores, atol=1e-10)
    assert repr(data) == before


def test_observations_along_several_chunked_dimensions():
    image = xr.DataArray(X.reshape(15, 20, 4), dims=("y", "x", "band")).chunk(y=4, x=7, band=3)
    scores = ics.fit(image.transpose("band", "y", "x"), dim=["y", "x"]).scores
    assert scores.chunks is not None
    assert_allclose(scores, ics.fit(X).scores.reshape(15, 20, 4), atol=1e-10)


def test_joined_columns_make_no_large_chunk(monkeypatch):
    monkeypatch.setattr(dask_arrays, "_JOINED_CELLS", 400)
    assert ics.fit(da.from_array(X, chunks=(-1, 1))).scores.chunksize == (100, 4)


def test_a_job_too_large_is_refused_before_any_row_is_read():
    data, reads = counted(np.broadcast_to(0.0, (10_000, 2000)), 2500)
    with pytest.raises(ics.DataError, match="k-JADE"):
        ics.jade(data)
    assert not reads


def test_omitted_columns_do_not_count_towards_a_jobs_size():
    wide = np.full((2100, 2000), np.nan)
    wide[:300, :4] = X
    assert_allclose(ics.jade(wide, nan_policy="omit").kurtosis, ics.jade(X).kurtosis)


@pytest.mark.parametrize(("fit", "passes"), [(ics.fit, 4), (ics.jade, 5), (ics.kjade, 6)])
def test_passes_are_few_and_scores_stay_lazy(fit, passes):
    values = skewed_sources(20_000, 3)
    data, reads = counted(values, 2500)
    result = fit(data)
    # The first chunk is also read as a sample.
    assert sorted(reads.values()) == [passes] * 7 + [passes + 1]
    reads.clear()
    lazy = result.scores, result.subset(0).scores, result.to_xarray(), result.transform(data)
    rebuilt = result.inverse_transform(lazy[3])
    assert all(map(dask.is_dask_collection, lazy))
    assert not reads
    assert_allclose(rebuilt, values, atol=1e-10)


def test_outliers_stay_lazy_until_their_report():
    data, reads = counted(X, 100)
    found, expected = (ics.outliers(x, n_simulations=20) for x in (data, X))
    reads.clear()
    unseen = found.score(data)
    assert all(map(dask.is_dask_collection, (found.distances, unseen.flagged, found.to_xarray())))
    assert "summary()" in repr(found)
    assert not reads
    assert str(found.summary(3)) == str(expected.summary(3))
    assert set(reads.values()) == {1}
    assert_array_equal(unseen.flagged, expected.score(X).flagged)


@pytest.mark.parametrize("name", GATHERING)
def test_a_method_that_needs_all_rows_says_so_before_it_reads_any(name):
    data, reads = counted(X, 100)
    for lazy in (data, data[data[:, 0] > 0], xr.DataArray(data)):
        with pytest.raises(ics.DataError, match=r"needs all rows at once.*X\.compute\(\)"):
            GATHERING[name](lazy)
    assert not reads


def test_a_lazy_result_is_not_gathered_either():
    result = ics.fit(da.from_array(X, chunks=100), "scov", "cov")
    assert "with the rows in memory" in " ".join(str(result.summary()).split())
    with pytest.raises(ics.DataError, match="bootstrap needs all"):
        result.standard_errors()
    with pytest.raises(ics.DataError, match="groups needs all"):
        ics.select(result, "discriminatory", groups=X[:, 0] > 1)
    assert "Left out" in repr(ics.normality.report(da.from_array(X), n_simulations=99))


def test_a_map_too_large_for_memory_is_not_gathered(mapped, monkeypatch):
    for module in (table_module, blocks):
        monkeypatch.setattr(module, "usable_memory", lambda: X.nbytes // 2)
    with pytest.raises(ics.DataError, match="mcd needs all rows"):
        ics.fit(mapped(X), "mcd", "cov")
    result = ics.fit(mapped(X))
    assert_allclose(result.subset(0).scores, (X - result.location) @ result.unmixing[:1].T)
    with pytest.raises(ics.DataError, match="subset of the coordinates"):
        _ = result.scores


@pytest.mark.parametrize("fit", [ics.fit, ics.fastica, lambda X: ics.fit(X, "t", "cov")])
def test_a_map_is_never_copied(fit, mapped):
    data = mapped(skewed_sources(200_000, 4))
    tracemalloc.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "_BLOCK_CELLS", 2**13)
        fit(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 2


def test_lazy_results_can_be_pickled(mapped):
    for data in (mapped(X), da.from_array(X, chunks=100)):
        result = pickle.loads(pickle.dumps(ics.fit(data, nan_policy="omit").subset([1])))
        assert_allclose(result.scores, ics.fit(X).scores[:, [1]], atol=1e-10)
    found = pickle.loads(pickle.dumps(ics.outliers(data, n_simulations=9)))
    assert_array_equal(found.flagged, ics.outliers(X, n_simulations=9).flagged)


@pytest.mark.parametrize("name", ["fit by medians", "outliers", "errors"])
def test_missing_values(name, mapped):
    holed = np.column_stack([X, np.full(len(X), np.nan)])
    holed[100:200, 1] = holed[-1, 0] = np.nan
    expected = CALLS[name](holed, nan_policy="omit")
    for data in (mapped(holed), da.from_array(holed, chunks=(100, 2))):
        assert_same(CALLS[name](data, nan_policy="omit"), expected)


@pytest.mark.parametrize(("bad", "message"), [(np.nan, "missing value"), (np.inf, "infinity")])
def test_a_bad_cell_is_found_in_its_chunk(bad, message):
    spoiled = X.copy()
    spoiled[[207, 290], [2, 0]] = bad
    data = da.from_array(spoiled, chunks=20)
    with pytest.raises(ics.DataError, match=f"{message}, first at row 207, column 2"):
        ics.fit(data)
    scores = ics.fit(X).transform(data[:250])
    with pytest.raises(ics.DataError, match=f"{message}, in column 2"):
        scores.compute()


@pytest.mark.parametrize("n", [300, 20_000])
def test_ill_conditioned_rows_keep_their_accuracy(n):
    sources = skewed_sources(n, 4)
    mixed = da.from_array(sources @ conditioned_matrix(4, 1e9).T, chunks=(n // 2, 4))
    for scatters in (("cov", "cov4"), ("t", "cov")):
        found = ics.fit(mixed, *scatters)
        assert found.converged
        assert_allclose(found.kurtosis, ics.fit(sources, *scatters).kurtosis, rtol=1e-6)


def test_first_rows_that_are_unlike_the_rest():
    values = skewed_sources(20_000, 3)
    values[:3000, 0], values[:3000, 1] = 5 + 1e-9 * values[:3000, 0], 1e6 + values[:3000, 1]
    assert_same(CALLS["fit"](da.from_array(values, chunks=5000)), CALLS["fit"](values))


def test_the_rank_of_a_hard_table():
    expected = reference("hard_tables")["htp2"]
    with pytest.warns(ics.RankWarning):
        result = ics.fit(da.from_array(table("htp2"), chunks=(100, 50)))
    assert result.rank == expected["rank"]
    assert_allclose(result.kurtosis, expected["kurtosis"], rtol=1e-6)


def test_single_precision_sets_the_rank():
    channels = X.astype(np.float32)
    with pytest.warns(ics.RankWarning, match="rank 3"):
        ics.fit(da.from_array(channels - channels.mean(axis=1, keepdims=True), chunks=(70, 3)))


@pytest.mark.parametrize("most", [1, 20, 1000])
@pytest.mark.parametrize(
    "values", [X[:, 0], X[:-1, 0], X[:, 3].round(), np.repeat([0, 1e300], 150), np.zeros(300)]
)
def test_the_median_by_passes_is_exact(values, most, monkeypatch):
    monkeypatch.setattr(statistics, "_MOST_GATHERED", most)
    rows = Rows(da.from_array(values[:, None], chunks=200))
    assert statistics.median(rows, lambda block: block[:, 0].copy()) == np.median(values)


def test_joined_chunks_need_not_divide_evenly(monkeypatch):
    monkeypatch.setattr(dask_arrays, "_JOINED_CELLS", 4 * 70)
    joined = dask_arrays.whole_rows(da.from_array(X, chunks=(150, 1)))
    assert joined.chunksize == (70, 4)
    assert_array_equal(joined, X)


def test_the_report_counts_the_omitted_rows_of_earlier_chunks():
    values = np.random.default_rng(0).normal(size=(300, 3))
    values[:5, 0], values[250, 1] = np.nan, 40
    found = ics.outliers(da.from_array(values, chunks=100), nan_policy="omit", n_simulations=20)
    assert "\nrow 250 " in str(found.summary(1))


@pytest.mark.parametrize("nan_policy", ["omit", "fill"])
def test_lazy_groups_and_screenings_can_be_pickled(nan_policy):
    data = da.from_array(np.where(X > 4, np.nan, X), chunks=100)
    groups, found = (
        ics.cluster(data, 2, nan_policy=nan_policy),
        ics.screen(data, nan_policy=nan_policy),
    )
    assert_allclose(pickle.loads(pickle.dumps(groups)).probabilities, groups.probabilities)
    assert_allclose(pickle.loads(pickle.dumps(found)).pvalues, found.pvalues)


LAZY_CONTAINERS = {
    "array": lambda values: da.from_array(values, chunks=(70, 2)),
    "frame": lambda values: dd.from_pandas(pd.DataFrame(values, columns=list("abcd")), 2),
    "xarray": lambda values: xr.DataArray(da.from_array(values, chunks=(70, 2))),
}


def outputs_by_row(data, nan_policy):
    options = {"nan_policy": nan_policy}
    fit, groups = ics.fit(data, **options), ics.cluster(data, 2, **options)
    yield from (fit.scores, fit.transform(data), fit.remove([0], data))
    yield fit.inverse_transform(fit.transform(data))
    yield from (groups.labels, groups.probabilities, groups.to_xarray()["labels"])
    yield from (groups.predict(data), groups.predict_proba(data))
    screened = ics.screen(data, **options)
    yield from (screened.pvalues, screened.score(data).log_pvalues)
    for found in (screened, ics.outliers(data, n_simulations=9, **options)):
        yield from (found.distances, found.flagged, found.score(data).flagged)


@pytest.mark.parametrize(
    ("container", "nan_policy"),
    [("array", "raise"), ("array", "fill"), ("frame", "omit"), ("xarray", "fill")],
)
def test_lazy_outputs_can_be_pickled_and_then_give_the_answer_in_memory(container, nan_policy):
    values = X[:120].copy()
    if nan_policy != "raise":
        values[[3, 80], [0, 2]] = np.nan
    lazy = outputs_by_row(LAZY_CONTAINERS[container](values), nan_policy)
    for output, expected in zip(lazy, outputs_by_row(values, nan_policy), strict=True):
        copy = pickle.loads(pickle.dumps(output))
        assert dask.is_dask_collection(copy)
        found = np.asarray(copy.compute())
        assert found.dtype == expected.dtype
        assert_allclose(found, expected, atol=1e-8)
