"""Arrow tables, Dask frames and masks."""

import pickle
from collections import Counter, deque
from decimal import Decimal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.dataset
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal

import ics
from ics._data import cells
from ics.sklearn import ICS, ICSOutlierDetector
from tests.calls import BLOCKWISE, CALLS, ENTRIES, GATHERING, assert_same, of_fit
from tests.support import skewed_sources

X = skewed_sources(120, 4)
NAMES = ["width", "height", "mass", "heat"]
PLAIN = pd.DataFrame(X, columns=NAMES)
NAMED = PLAIN.set_axis(pd.Index([f"part {i:03}" for i in range(120)], name="part"))
SCORES = ics.fit(X).scores
FEW = {"components": 1, "n_simulations": 19}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
        yield


def counted(frame):
    """A Dask frame of three partitions, and how often each has been read."""
    reads = Counter()

    def read(start):
        reads[start] += 1
        return frame.iloc[start : start + 40]

    return dd.from_map(read, [0, 40, 80], meta=frame.iloc[:0]), reads


@pytest.mark.parametrize("name", ENTRIES)
def test_arrow_and_dask_give_the_numbers_of_the_bare_array(name):
    expected = CALLS[name](X)
    assert_same(CALLS[name](pa.table(PLAIN)), expected)
    if name in BLOCKWISE:
        assert_same(CALLS[name](dd.from_pandas(NAMED, 2)), expected)


@pytest.mark.parametrize(
    ("make", "column"), [(pa.table, pa.ChunkedArray), (pa.record_batch, pa.Array)]
)
def test_arrow_comes_back_as_arrow(make, column):
    table = make(dict(PLAIN))
    result, found = ics.fit(table), ics.outliers(table, **FEW)
    assert type(result.scores) is type(table)
    assert result.scores.column_names == ["IC1", "IC2", "IC3", "IC4"]
    assert result.subset([]).scores.shape == (120, 0)
    assert_frame_equal(result.inverse_transform(result.scores).to_pandas(), PLAIN)
    assert isinstance(found.flagged, column)
    assert (found.distances.type, found.flagged.type) == (pa.float64(), pa.bool_())
    assert_allclose(ics.fit(table["mass"]).scores, ics.fit(X[:, 2]).scores)
    assert_allclose(result.transform(pa.array(X[7])), SCORES[[7]])


class Foreign:
    """The frame of a library that is not known here."""

    def __init__(self, frame):
        self.columns, self._values = list(frame), frame.to_numpy()

    def __array__(self, dtype=None, copy=None):
        return self._values


@pytest.mark.parametrize(
    "make", [pa.table, pa.record_batch, lambda frame: dd.from_pandas(frame, 2), Foreign]
)
def test_columns_are_matched_by_name(make):
    turned = PLAIN[NAMES[::-1]]
    assert_allclose(ics.fit(PLAIN).transform(make(turned)), SCORES, atol=1e-12)
    assert_allclose(ics.fit(make(PLAIN)).transform(turned), SCORES, atol=1e-12)
    with pytest.raises(ics.DataError, match="lacks column 'mass' and has the surplus column 'age'"):
        ics.fit(PLAIN).transform(make(PLAIN.rename(columns={"mass": "age"})))


@pytest.mark.parametrize("make", [pa.table, pa.record_batch])
@pytest.mark.parametrize(
    "index",
    [
        NAMED.index,
        pd.Index(np.arange(120) ** 2),
        pd.RangeIndex(5, 245, 2),
        pd.MultiIndex.from_product([["a", "b"], range(60)], names=["lot", None]),
    ],
    ids=["text", "numbers", "range", "levels"],
)
def test_the_index_that_pandas_stored_in_arrow_labels_the_rows(make, index):
    frame = PLAIN.set_axis(index)
    result = ics.fit(make(frame))
    assert_frame_equal(result.scores.to_pandas(), ics.fit(frame).scores)
    assert_frame_equal(result.inverse_transform(result.scores).to_pandas(), frame)
    assert result.transform(make(frame).slice(3, 9).select(NAMES)).shape == (9, 4)


def mixed_types():
    """Columns of many types with three cells missing, and the same as an array."""
    values = np.column_stack([X[:, 0], (10 * X[:, 1]).round(), X[:, 2] > 2, X[:, 3].round(2)])
    values = np.column_stack([values, X[:, 0] > X[:, 1]])
    values[[5, 50, 90], [0, 1, 2]] = np.nan
    frame = pd.DataFrame(values, columns=list("abcde"))
    frame = frame.astype({"a": "Float64", "b": "int16[pyarrow]", "c": "boolean", "e": bool})
    return frame.assign(d=[Decimal(f"{x:.2f}") for x in values[:, 3]]), values


@pytest.mark.filterwarnings("ignore:Dask currently has limited support")
@pytest.mark.parametrize(
    "make",
    [
        pa.table,
        lambda frame: pa.concat_tables([pa.table(frame)[:33], pa.table(frame)[33:]]),
        lambda frame: dd.from_pandas(frame, 3),
        lambda frame: dd.from_pandas(frame, 3).to_dask_array(),
    ],
    ids=["arrow", "chunked", "dask", "dask objects"],
)
def test_nullable_boolean_and_decimal_columns(make):
    frame, values = mixed_types()
    expected = CALLS["fit"](values, nan_policy="omit")
    assert_same(CALLS["fit"](make(frame), nan_policy="omit"), expected)
    with pytest.raises(ics.DataError, match=r"row 5, column ('a'|0).*omit"):
        ics.fit(make(frame))


def test_arrows_own_encodings():
    large, runs = (X[:, 0] * 2**58).astype(np.uint64), np.repeat(X[:60, 1], 2)
    table = pa.table({"a": large, "b": pa.compute.run_end_encode(runs), "c": pa.nulls(120)})
    expected = ics.fit(np.column_stack([large, runs]))
    assert_allclose(ics.fit(table, nan_policy="omit").scores, expected.scores, atol=1e-10)


@pytest.mark.parametrize("make", [pa.table, lambda frame: dd.from_pandas(frame, 2)])
def test_each_column_keeps_its_own_precision(make):
    channels = X[:, :3].astype(np.float32)
    frame = pd.DataFrame(channels - channels.mean(axis=1, keepdims=True), columns=list("abc"))
    # In single precision this column would be constant.
    frame.insert(1, "clock", 1e9 + X[:, 3])
    with pytest.warns(ics.RankWarning, match="rank 3 .linearly dependent: columns 'a', 'b', 'c'"):
        scores = ics.fit(make(frame.astype({"c": "Float32"}))).scores
    assert np.asarray(scores).shape == (120, 3)


ODD = {
    "text": "text",
    "objects": pd.Series(["text"] * 120, dtype=object),
    "arrow text": pd.Series(["text"] * 120, dtype=pd.ArrowDtype(pa.string())),
    "dates": pd.Timestamp("2020-01-01", tz="UTC"),
    "durations": pd.Timedelta(1),
    "categories": pd.Categorical([1, 2] * 60),
    "infinity": np.inf,
}


@pytest.mark.parametrize("column", ODD.values(), ids=ODD)
def test_a_bad_column_is_refused_by_name(column):
    frame = PLAIN.assign(odd=column)
    for table in (pa.table(frame), dd.from_pandas(frame, 2)):
        with pytest.raises(ics.DataError, match="olumn 'odd'"):
            ics.fit(table)


def test_what_holds_no_rows_or_no_columns_is_refused():
    table, lazy = pa.table(PLAIN), dd.from_pandas(PLAIN, 2)
    for data, message in [
        (table.to_reader(), "read_all"),
        (pyarrow.dataset.dataset(table), "to_table"),
        (table[:0], "no rows"),
        (lazy[lazy.mass < 0], "no rows"),
        (table.select([]), "no columns"),
        (lazy[[]], "no columns"),
    ]:
        with pytest.raises(ics.DataError, match=message):
            ics.fit(data)


@pytest.mark.parametrize("frame", [PLAIN, NAMED], ids=["numbered", "named"])
def test_parquet_leads_straight_to_a_fit(frame, tmp_path):
    dd.from_pandas(frame.assign(note="fine"), 5).to_parquet(tmp_path / "in")
    # With a column left out, Dask joins partitions when it plans the reading.
    result = ics.fit(dd.read_parquet(tmp_path / "in")[NAMES])
    result.scores.to_parquet(tmp_path / "out")
    assert_frame_equal(dd.read_parquet(tmp_path / "out").compute(), ics.fit(frame).scores)
    assert_frame_equal(result.inverse_transform(result.scores).compute(), frame)


def test_a_dask_frame_stays_lazy():
    data, reads = counted(NAMED)
    result, found = ics.fit(data), ics.outliers(data, **FEW)
    expected = ics.outliers(NAMED, **FEW)
    reads.clear()
    lazy = result.scores, result.subset(1).scores, found.distances, found.flagged
    assert [type(each) for each in lazy] == [dd.DataFrame, dd.DataFrame, dd.Series, dd.Series]
    assert not reads
    assert_frame_equal(lazy[0].compute(), ics.fit(NAMED).scores)
    assert set(reads.values()) == {1}
    assert_series_equal(found.flagged.compute(), expected.flagged)
    assert_series_equal(found.score(data).distances.compute(), expected.score(NAMED).distances)
    assert str(found.summary()) == str(expected.summary())
    assert result.to_xarray().scores.chunks
    xr.testing.assert_allclose(result.to_xarray(), ics.fit(NAMED).to_xarray())


def test_a_dask_frame_costs_one_more_pass_than_an_array():
    data, reads = counted(NAMED)
    ics.fit(data)
    of_frame = reads[80]
    array = data.to_dask_array(lengths=[40] * 3)
    reads.clear()
    ics.fit(array)
    assert of_frame == reads[80] + 1


# Without divisions Dask shuffles both sides, each in its own order, and pandas aligns them.
@pytest.mark.filterwarnings("ignore:Boolean Series key will be reindexed")
def test_flags_select_rows_of_their_dask_frame():
    named, expected = dd.from_pandas(NAMED, 3), ics.outliers(NAMED, **FEW).flagged
    assert expected.any()
    for data in (named, named.clear_divisions()):
        chosen = data[ics.outliers(data, **FEW).flagged].compute()
        assert_frame_equal(chosen.sort_index(), NAMED[expected])


def test_scores_are_joined_within_partitions_whose_labels_repeat():
    data = dd.from_pandas(PLAIN, 3).reset_index(drop=True)
    result = ics.fit(data)
    joined = data.map_partitions(lambda part: part.join(result.transform(part)))
    assert_allclose(joined.compute(), np.hstack([X, SCORES]), atol=1e-10)


def test_groups_in_these_containers():
    groups, result = pd.Series(np.where(X[:, 3] > 4, "hot", "cold"), NAMED.index), ics.fit(NAMED)
    expected = ics.select(result, "discriminatory", groups=groups).indices
    coded = pa.chunked_array([pa.array(groups).dictionary_encode()])
    for given in (coded, dd.from_pandas(groups[::-1], 2, sort=False)):
        assert ics.select(result, "discriminatory", groups=given).indices == expected
    holed = np.ma.masked_equal(np.arange(120) % 3, 2)
    for given in (holed, list(holed), pa.array(holed).dictionary_encode()):
        with pytest.raises(ics.DataError, match="missing label"):
            ics.select(result, "discriminatory", groups=given)


LAZY = {
    "numbered in each partition": lambda x: x.reset_index(drop=True),
    "filtered": lambda x: x[x.mass.isin([*X[:40, 2], *X[86:, 2]])],
    "shuffled": lambda x: x.assign(key=x.mass.round()).shuffle("key")[NAMES],
    "sorted": lambda x: x.set_index("heat"),
    "a series": lambda x: x.mass,
    "persisted": lambda x: x.persist(),
}


@pytest.mark.parametrize("change", LAZY.values(), ids=LAZY)
def test_scores_keep_to_their_rows_however_the_frame_was_made(change):
    data = change(dd.from_pandas(NAMED, 3))
    found, expected = ics.fit(data).scores.compute(), ics.fit(data.compute()).scores
    assert_frame_equal(found.sort_index(kind="stable"), expected.sort_index(kind="stable"))


def test_messages_use_a_dask_frames_labels():
    holed = NAMED.copy()
    holed.iloc[80, 2] = np.nan
    data = dd.from_pandas(holed, 3)
    with pytest.raises(ics.DataError, match=r"row 80 \('part 080'\), column 'mass'"):
        ics.fit(data)
    with pytest.raises(ics.DataError, match="row 80, column 'mass'"):
        ics.fit(data.reset_index(drop=True))


@pytest.mark.parametrize("name", GATHERING)
def test_a_method_that_needs_all_rows_refuses_a_dask_frame(name):
    data, reads = counted(PLAIN)
    with pytest.raises(ics.DataError, match=r"needs all rows at once.*X\.compute\(\)"):
        GATHERING[name](data)
    assert not reads


def test_fits_of_these_containers_can_be_pickled():
    expected = ics.fit(NAMED).scores
    lazy, arrow = (ics.fit(x) for x in (dd.from_pandas(NAMED, 3), pa.table(NAMED)))
    assert_frame_equal(pickle.loads(pickle.dumps(lazy)).scores.compute(), expected)
    assert_frame_equal(pickle.loads(pickle.dumps(arrow)).scores.to_pandas(), expected)


def masked(dtype=float):
    values = np.ma.array((100 * X).round().astype(dtype))
    values[70, 1] = -999
    return np.ma.masked_equal(values, -999)


class WithUnits:
    """Wraps a masked array as libraries for units do."""

    def __init__(self, values):
        self._values, self.mask = values, values.mask

    def __array__(self, dtype=None, copy=None):
        return self._values.data


def undeclared(values):
    """A Dask array that does not say that its chunks are masked."""
    return da.from_delayed(dask.delayed(values), values.shape, values.dtype).rechunk((50, 2))


WRAPPINGS = {
    "list": list,
    "tuple": tuple,
    "deque": deque,
    "one masked row": lambda x: [*x.data[:70].tolist(), x[70], *x.data[71:]],
    "cells": lambda x: [list(row) for row in x],
    "units": WithUnits,
    "dask": lambda x: da.from_array(x, chunks=(50, 2)),
    "undeclared": undeclared,
    "cube": lambda x: xr.DataArray(undeclared(x)),
}


@pytest.mark.parametrize("dtype", [float, np.int16])
@pytest.mark.parametrize("wrap", WRAPPINGS.values(), ids=WRAPPINGS)
def test_a_mask_is_kept_in_any_wrapping(wrap, dtype):
    data, expected = wrap(masked(dtype)), masked().filled(np.nan)
    assert_same(CALLS["fit"](data, nan_policy="omit"), CALLS["fit"](expected, nan_policy="omit"))
    with pytest.raises(ics.DataError, match="missing value, first at row 70"):
        ics.fit(data)
    for estimator in (ICS().fit, ICS().fit(X).transform, ICSOutlierDetector().fit):
        with pytest.raises(ics.DataError, match=r"masked entries|in memory"):
            estimator(data)


def test_large_chunks_of_integers_are_cut_before_they_become_floats(monkeypatch):
    monkeypatch.setattr(cells, "_WIDENED_CELLS", 4 * 50)
    result = ics.fit(da.from_array(masked(np.int16), chunks=-1), nan_policy="omit")
    assert (result.scores.chunks[0], result.n_obs) == ((50, 50, 20), 119)


def test_masked_cells_among_other_objects():
    rows = [list(row) for row in masked()]
    rows[3][0], rows[4][1] = pd.NA, Decimal(rows[4][1])
    assert ics.fit(rows, nan_policy="omit").n_obs == 118


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("dtype", ["f8", "i2"])
def test_a_netcdf_variable_keeps_its_mask(tmp_path, dtype):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "in.nc", "w", format="NETCDF4_CLASSIC") as file:
        file.createDimension("t", None)
        file.createDimension("v", 4)
        file.createVariable("x", dtype, ("t", "v"))[:] = masked()
    expected = ics.fit(masked().filled(np.nan), nan_policy="omit")
    for opened in (netCDF4.Dataset, lambda path: netCDF4.MFDataset([str(path)])):
        with opened(tmp_path / "in.nc") as file:
            variable = file.variables["x"]
            for data in (variable, da.from_array(variable, chunks=50, name=False)):
                assert_allclose(ics.fit(data, nan_policy="omit").location, expected.location)
            assert_array_equal(np.isnan(expected.transform(variable)), np.isnan(expected.scores))
            with pytest.raises(ics.DataError, match="masked entries"):
                ICS().fit(variable)


def test_the_estimators_take_arrow_and_refuse_dask():
    table = pa.table(PLAIN.set_axis(np.arange(120) ** 2))
    for data in (table, pa.table(dict(PLAIN))):
        assert_allclose(ICS().fit(data).transform(data), SCORES, atol=1e-10)
    data, reads = counted(PLAIN)
    with pytest.raises(ics.DataError, match=r"in memory. Pass X\.compute"):
        ICS().fit(data)
    assert not reads


COUNTS = np.arange(120) % 4 + 1
BACKWARDS = pd.Series(COUNTS, NAMED.index, name="n")[::-1]
COLUMNS = {
    "arrow": pa.array(COUNTS),
    "chunked": pa.chunked_array([COUNTS[:7], COUNTS[7:]]),
    "decimals": pa.array([Decimal(int(count)) for count in COUNTS]),
    "one column": pa.table({"n": COUNTS}),
    "one column with an index": pa.table(BACKWARDS.to_frame()),
    "dask series": dd.from_pandas(BACKWARDS.astype("Int64"), 2, sort=False),
    "dask array": da.from_array(COUNTS, chunks=50),
}


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_weights_and_a_response_in_these_containers(column):
    expected = of_fit(ics.fit(X, "cov", "scovq", weights=COUNTS, y=COUNTS))
    data = dd.from_pandas(NAMED, 2) if dask.is_dask_collection(column) else pa.table(NAMED)
    found = ics.fit(data, "cov", "scovq", weights=column, y=column)
    assert_same(of_fit(found)[:-1], expected[:-1])


def test_values_without_labels_go_by_position():
    expected = ics.fit(X, weights=COUNTS).kurtosis
    turned = PLAIN.set_axis(np.arange(120)[::-1])
    assert_allclose(ics.fit(turned, weights=pa.array(COUNTS)).kurtosis, expected)
    repeating = dd.from_pandas(PLAIN.assign(n=COUNTS), 3).reset_index(drop=True)
    assert_allclose(ics.fit(repeating[NAMES], weights=repeating.n).kurtosis, expected)


def test_a_dictionary_of_numbers_is_a_response_of_classes():
    coded = pa.array(np.arange(120) % 30).dictionary_encode()
    expected = ics.fit(X, "cov", "sir", y=[f"class {i % 30}" for i in range(120)])
    assert_allclose(ics.fit(X, "cov", "sir", y=coded).kurtosis, expected.kurtosis)


GAPS = {
    "masked": lambda x: x,
    "cells": list,
    "words": lambda x: list(x.astype(str)),
    "units": WithUnits,
    "arrow": pa.array,
    "dask": lambda x: da.from_delayed(dask.delayed(x), x.shape, x.dtype).rechunk(50),
    "cube": lambda x: xr.DataArray(GAPS["dask"](x)),
}


@pytest.mark.parametrize("name", GAPS)
def test_a_masked_weight_or_response_is_missing(name):
    holed = GAPS[name](np.ma.array(COUNTS, mask=np.arange(120) == 70))
    assert ics.fit(X, "cov", "sir", y=holed, nan_policy="omit").n_obs == 119
    with pytest.raises(ics.DataError, match="y is missing, first at row 70"):
        ics.fit(X, "cov", "sir", y=holed)
    if name != "words":
        with pytest.raises(ics.DataError, match=r"row 70 .* is missing"):
            ics.fit(X, weights=holed)


def test_a_location_may_be_lazy_but_not_masked():
    data = dd.from_pandas(PLAIN, 2)
    assert_allclose(ics.fit(data, location=data[NAMES[::-1]].min()).location, X.min(axis=0))
    for location in (np.ma.masked, np.ma.masked_equal([0, 1, 2, 3], 2)):
        with pytest.raises(ics.DataError, match="location is not finite"):
            ics.fit(X, location=location)
