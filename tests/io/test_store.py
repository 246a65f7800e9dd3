"""Saved fits."""

import datetime as dt
import json
import pickle
import tempfile
import tracemalloc
import uuid
import zlib
import zoneinfo
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from dateutil import tz
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ics
from ics._io.store import label_types, netcdf, sizes, tagged_json
from ics._rows import blocks, dask_frames
from ics._scatters import registry
from tests.calls import assert_same, of_fit
from tests.store.stored import FORMATS
from tests.support import skewed_sources

pytestmark = pytest.mark.usefixtures("no_trial")

N = 24
X = skewed_sources(N, 4)


def round_trip(result):
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder) / "fit.nc")
        with xr.open_dataset(Path(folder) / "fit.nc") as plain:
            assert plain.load().attrs["format_version"] == netcdf.FORMAT_VERSION
        return ics.load(Path(folder) / "fit.nc")


def assert_whole(loaded, result):
    for name in ("unmixing", "mixing", "location", "kurtosis", "scores"):
        assert type(getattr(loaded, name)) is type(getattr(result, name))
        assert_array_equal(np.asarray(getattr(loaded, name)), np.asarray(getattr(result, name)))
    for name in ("indices", "rank", "n_obs", "converged", "n_iter", "method"):
        assert getattr(loaded, name) == getattr(result, name)
    if isinstance(result.scores, pd.DataFrame):
        rebuilt = (fit.inverse_transform(fit.scores) for fit in (loaded, result))
        pd.testing.assert_frame_equal(*rebuilt, check_index_type=True, check_column_type=True)
    elif isinstance(result.scores, xr.DataArray):
        xr.testing.assert_identical(loaded.to_xarray(), result.to_xarray())
        rebuilt = [fit.inverse_transform(fit.scores) for fit in (loaded, result)]
        xr.testing.assert_identical(rebuilt[0] * 0, rebuilt[1] * 0)
    assert repr(loaded.columns) == repr(result.columns)


FITS = [
    ics.fit,
    ics.jade,
    lambda X, **options: ics.fit(X, ics.scatter("t", df=4), ["cov", "cov4"], **options),
    lambda X, **options: ics.fastica(X, "reloaded", **options),
]
SIMPLE = st.one_of(st.text(), st.integers(), st.floats(allow_nan=False), st.dates(), st.binary())
LABELS = st.one_of(SIMPLE, st.tuples(SIMPLE, SIMPLE))


@pytest.mark.filterwarnings("ignore::ics.ConvergenceWarning")
@given(
    seed=st.integers(0, 2**32 - 1),
    fit=st.sampled_from(FITS),
    names=st.lists(LABELS, min_size=4, max_size=4, unique=True),
    rows=st.lists(LABELS, min_size=1, max_size=3),
    title=st.none() | SIMPLE,
    holes=st.booleans(),
    unit=st.sampled_from([1e-170, 1, 1e170]),
    chosen=st.none() | st.lists(st.integers(0, 2), unique=True),
)
def test_a_round_trip_loses_nothing(seed, fit, names, rows, title, holes, unit, chosen):
    values = skewed_sources(60, 4, seed) * unit
    if holes:
        values[:, 1] = values[3, 0] = np.nan
    index, columns = (pd.Index(x, tupleize_cols=False) for x in ((rows * 60)[:60], names))
    table = pd.DataFrame(values, index.set_names([title]), columns)
    result = fit(table, nan_policy="omit")
    result = result if chosen is None else result.subset(chosen)
    loaded = round_trip(result)
    assert_whole(loaded, result)
    assert_allclose(loaded.transform(table.iloc[:, ::-1]), result.scores, atol=1e-9)
    assert str(loaded.summary(n_resamples=3)) == str(result.summary(n_resamples=3))
    errors = [each.standard_errors(n_resamples=3) for each in (loaded, result)]
    assert_allclose(*errors, rtol=1e-4)


INDEXES = {
    "range": pd.RangeIndex(5, 5 + 2 * N, 2, name="scores"),
    "zoned": pd.date_range(
        "2020-03-28", periods=N, freq="6h", tz="Europe/Paris", unit="us", name="a/b"
    ),
    "ancient": pd.Index(np.array([*map(str, range(1070, 1069 + N)), "NaT"], "M8[s]")),
    "durations": pd.timedelta_range("1s", periods=N, freq="ms", unit="ms"),
    "periods": pd.period_range("2020Q1", periods=N, freq="Q"),
    "intervals": pd.interval_range(0.0, periods=N, closed="left"),
    "categories": pd.CategoricalIndex(list("ba") * (N // 2), list("bca"), ordered=True),
    "levels": pd.MultiIndex.from_product([["x", None], range(N // 2)], names=["variable", None]),
    "nullable": pd.Index([1, None] * (N // 2), dtype="Int64"),
    "flags": pd.Index([True, False] * (N // 2)),
    "text": pd.Index(["=1+1", "", "é\0\n", None] * (N // 4), name="manifest"),
    "objects": pd.Index(
        [Decimal("1.10"), dt.time(3), dt.timedelta(2), np.float32(0.1), pd.NaT, np.inf] * (N // 6)
    ),
}


def of_arrow(values, kind=None):
    """An Arrow index with a missing label, cut from a longer one that has two chunks."""
    whole = pa.array([*values[:8], None, *values[9:]], kind) if kind else values
    chunks = pa.chunked_array([whole[:7], whole[7:]])
    return pd.Index(pd.arrays.ArrowExtensionArray(chunks), name="key")[3 : N + 3]


COUNTS = list(range(N + 5))
WORDS = [f"r\xa0{i}" for i in COUNTS]
SPRING = pd.date_range("2020-03-28", periods=N + 1, freq="6h", tz="UTC")
# The files in `formats` were made from `INDEXES`, which must stay as it is.
MORE_INDEXES = {
    "arrow integers": of_arrow(COUNTS, pa.uint8()),
    "arrow flags": of_arrow([i % 3 == 0 for i in COUNTS], pa.bool_()),
    "arrow decimals": of_arrow([Decimal(i) / 4 for i in COUNTS], pa.decimal128(10, 2)),
    "arrow text": of_arrow(WORDS, pa.string()),
    "arrow long text": of_arrow(WORDS, pa.large_string()),
    "arrow bytes": of_arrow([b"%02d" % i for i in COUNTS], pa.binary(2)),
    "arrow dictionary": of_arrow(pa.array(WORDS[::-1]).dictionary_encode()),
    "arrow dates": of_arrow(COUNTS, pa.date32()),
    "arrow clock": of_arrow(COUNTS, pa.time64("us")),
    "arrow times": of_arrow(COUNTS, pa.timestamp("ns", "Europe/Paris")),
    "arrow durations": of_arrow(COUNTS, pa.duration("ms")),
    "arrow levels": pd.MultiIndex.from_arrays([of_arrow(WORDS, pa.string()), range(N)]),
    "arrow categories": pd.CategoricalIndex(of_arrow(COUNTS, pa.int16())),
    "python text": pd.Index(WORDS[:N], dtype="string[python]"),
    "pyarrow text": pd.Index(WORDS[:N], dtype="string[pyarrow]"),
    "zoned intervals": pd.IntervalIndex.from_breaks(SPRING.tz_convert("Asia/Tokyo")),
    "sparse": pd.Index(pd.arrays.SparseArray(COUNTS[:N])),
    "all of time": pd.DatetimeIndex([pd.Timestamp.min, pd.Timestamp.max] * (N // 2)),
    "a long name": pd.Index(WORDS[:N], name="é" * 400),
    "complex": pd.Index(np.arange(N) * 1j),
    "more objects": pd.Index([Fraction(1, 3), 2j, frozenset([1]), b"", "a", (1, 2)] * (N // 6)),
}
ALL_INDEXES = INDEXES | MORE_INDEXES


@pytest.mark.parametrize("index", ALL_INDEXES.values(), ids=ALL_INDEXES)
def test_every_kind_of_index(index):
    result = ics.fit(pd.DataFrame(X, index, index[:4]))
    assert_whole(round_trip(result), result)


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([[i, i] for i in COUNTS], pa.list_(pa.int8())),
        ([{"a": i} for i in COUNTS], pa.struct({"a": pa.int8()})),
        ([None] * len(COUNTS), pa.null()),
        ([pa.MonthDayNano([i, 1, 1]) for i in COUNTS], pa.month_day_nano_interval()),
    ],
    ids=["lists", "records", "nulls", "intervals"],
)
def test_nested_arrow_labels_keep_their_values(values, kind):
    index = of_arrow(values, kind)
    loaded = round_trip(ics.fit(pd.DataFrame(X, index)))
    assert repr(list(loaded.scores.index)) == repr(list(index))


def test_arrow_labels_of_a_type_that_pandas_may_not_know():
    index = of_arrow([uuid.UUID(int=i).bytes for i in COUNTS], pa.uuid())
    loaded = round_trip(ics.fit(pd.DataFrame(X, index))).scores.index
    assert (loaded.dtype, loaded.name, list(loaded)) == (index.dtype, index.name, list(index))


def test_a_slice_of_arrow_labels_saves_no_others():
    index = of_arrow([*WORDS[:-1], "secret"], pa.string())
    parts = label_types.index_parts(index)
    assert b"secret" not in b"".join(filter(None, parts[1][1]))


ZONES = {
    "dateutil": tz.gettz("Europe/Paris"),
    "dateutil in three parts": tz.gettz("America/Argentina/Salta"),
    "dateutil's UTC": tz.UTC,
    "dateutil's offset": tz.tzoffset("mine", -12600),
    "zoneinfo": zoneinfo.ZoneInfo("Etc/GMT+5"),
    "an offset under a zone's name": dt.timezone(dt.timedelta(hours=1), "CET"),
}


@pytest.mark.parametrize("zone", ZONES.values(), ids=ZONES)
def test_a_time_zone_keeps_its_clock(zone):
    def clocks(times):
        later = dt.timedelta(days=200)
        return [(time.isoformat(), (time + later).isoformat()) for time in times]

    def saved(labels):
        return round_trip(ics.fit(pd.DataFrame(X, labels))).scores.index

    times = [time.astimezone(zone) for time in SPRING[:N].to_pydatetime()]
    assert clocks(saved(pd.Index(times, object))) == clocks(times)
    index = SPRING[:N].tz_convert(zone)
    loaded = saved(index)
    assert [time.isoformat() for time in loaded] == [time.isoformat() for time in times]
    assert clocks(saved(pd.IntervalIndex.from_arrays(index, index)).left) == clocks(loaded)
    assert clocks(saved(loaded.astype(object))) == clocks(loaded)
    # pandas 2 can store the zones of dateutil 4, but cannot show a time in them.
    with suppress(*[AttributeError] * pd.__version__.startswith("2.")):
        assert clocks(loaded) == clocks(index)
        assert loaded.dtype == index.dtype or zone.utcoffset(None) is not None


@pytest.mark.parametrize("name", ["dateutil//etc/localtime", "dateutil/../zoneinfo/CET", "No/Such"])
def test_a_zone_that_is_a_path_or_unknown_is_utc(name):
    assert label_types.named_zone(name) is dt.UTC


def test_labels_that_would_not_load_are_not_saved(tmp_path):
    # The level is cheap as a range, but not for a program that lists it.
    index = pd.MultiIndex([pd.RangeIndex(10**11)], [range(N)], verify_integrity=False)
    with pytest.raises(ics.DataError, match="cannot be saved"):
        netcdf.write(xr.Dataset(), {"labels": index}, tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "change", [lambda x: x, lambda x: x.reset_index(drop=True)], ids=["dated", "numbered"]
)
def test_a_dask_frame_loads_as_the_frame_that_it_computes_to(change):
    frame = pd.DataFrame(X, SPRING[:N].tz_convert("Europe/Paris"), list("abcd"))
    result = ics.fit(change(dd.from_pandas(frame, 3)))
    loaded = round_trip(round_trip(result))
    pd.testing.assert_frame_equal(loaded.scores, result.scores.compute(), check_freq=False)


def test_an_arrow_table_loads_as_one():
    result = ics.fit(pa.table(pd.DataFrame(X, WORDS[:N], list("abcd"))))
    assert round_trip(result).scores.equals(result.scores)


@pytest.mark.parametrize("scheduler", ["synchronous", "threads", "processes"])
def test_a_lazy_fit_is_saved_under_each_scheduler(scheduler):
    result = ics.fit(cube().chunk(time=7)).subset([0, 2])
    # Given a pool, the scheduler for processes still pickles each task, but starts none.
    with ThreadPoolExecutor(2) as pool, dask.config.set(scheduler=scheduler, pool=pool):
        loaded = round_trip(result)
    xr.testing.assert_allclose(loaded.scores, ics.fit(cube()).scores[:, [0, 2]])


def test_lazy_values_are_fetched_a_few_chunks_at_a_time(tmp_path, monkeypatch):
    batches, compute = [], dask_frames.compute
    monkeypatch.setattr(dask_frames, "_FETCHED_BYTES", X.nbytes // 3)
    monkeypatch.setattr(dask_frames, "compute", lambda *x: batches.append(len(x)) or compute(*x))
    dataset = xr.Dataset({"x": (("i", "j"), X, {"field": "x"})}).chunk(i=2)
    dataset["flag"] = (dataset.x[:, 0] > 1).assign_attrs(field="flag")
    netcdf.write(dataset, {}, tmp_path / "lazy.nc")
    assert sum(batches) == N
    assert max(batches) <= N // 3
    plain = xr.load_dataset(tmp_path / "lazy.nc")
    xr.testing.assert_equal(plain[["x", "flag"]], dataset)
    assert plain.flag.dtype == bool


def cube():
    coords = {
        "time": xr.date_range("2000-01-01", periods=N, calendar="360_day", use_cftime=True),
        "lat": ("lat", np.float32([10, 20]), {"units": "degrees", "valid": (0, None)}),
        "site": (("lat", "lon"), [["a", "b"], ["c", "d"]]),
        "height": 2.0,
    }
    return xr.DataArray(X.reshape(N, 2, 2), coords, ("time", "lat", "lon"), "heat", {"units": "K"})


CONTAINERS = {
    "array": (X, {}),
    "one column": (X[:, 0], {}),
    "polars": (pl.DataFrame(X, list("abcd")), {}),
    "cube": (cube(), {}),
    "stacked": (cube().stack(cell=["lat", "lon"]), {}),
    "two dims of rows": (cube(), {"dim": ["lon", "time"]}),
    "alike variables": (cube().drop_vars("site").to_dataset("lon"), {}),
    "unlike variables": (xr.Dataset({"a": cube(), "b": ("time", X[::-1, 0])}), {}),
}


@pytest.mark.parametrize(("data", "options"), CONTAINERS.values(), ids=CONTAINERS)
def test_every_container(data, options):
    result = ics.fit(data, **options)
    loaded = round_trip(result)
    assert_whole(round_trip(loaded), result)
    assert_whole(pickle.loads(pickle.dumps(loaded)), result)


def test_plain_xarray_sees_the_labels_and_the_scatters_and_may_rewrite_the_file(tmp_path):
    table = pd.DataFrame(X, pd.date_range("2020", periods=N, name="day"), list("abcd"))
    result = ics.fit(table, ics.scatter("t", df=4), "covw")
    result.save(tmp_path / "fit.nc")
    plain = xr.load_dataset(tmp_path / "fit.nc")
    assert (plain.scatter1, plain.scatter2) == ("t(df=4)", "covw(alpha=1.0, factor=1.0)")
    assert_array_equal(plain.unmixing.sel(variable="c"), result.unmixing[:, 2])
    assert_array_equal(plain.scores.sel(day="2020-01-03"), result.scores.iloc[2])
    plain.to_netcdf(tmp_path / "again.nc", engine="h5netcdf")
    assert_whole(ics.load(tmp_path / "again.nc"), result)


def test_a_custom_scatter_need_not_be_registered(monkeypatch):
    known = dict(registry._registered)
    monkeypatch.setattr(registry, "_registered", dict(known))
    ics.register_scatter("powers")(lambda X, *, power=2: np.cov(X.T**power))
    result = ics.fit(X, "cov", ics.scatter("powers", power=3))
    loaded = round_trip(result)
    assert_allclose(loaded.standard_errors(n_resamples=3), result.standard_errors(n_resamples=3))
    monkeypatch.setattr(registry, "_registered", known)
    assert_allclose(loaded.transform(X), result.scores, atol=1e-10)
    assert "powers(power=3)" in str(loaded.summary())
    with pytest.raises(ics.DataError, match="registered"):
        loaded.standard_errors()


def test_a_function_does_not_turn_into_the_scatter_of_its_name():
    def cov4(X):
        return np.cov(X.T**2)

    with pytest.raises(ics.DataError, match="own scatter"):
        round_trip(ics.fit(X, "cov", cov4)).standard_errors()


def test_a_symmetrized_scatter_is_made_again():
    result = ics.fit(X, ics.symmetrized(ics.scatter("scov", beta=1), pairs_per_row=5), "cov")
    errors = [each.standard_errors(n_resamples=3) for each in (round_trip(result), result)]
    assert_allclose(*errors)


def test_lazy_scores_are_written_and_large_ones_mapped(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_MOST_READ_BYTES", 0)
    monkeypatch.setattr(blocks, "LEAST_STREAMED_BYTES", 0)
    ics.fit(da.from_array(X, chunks=7)).save(tmp_path / "fit.nc")
    loaded = ics.load(tmp_path / "fit.nc")
    assert loaded._fit.rows.lazy
    assert_allclose(loaded.scores, ics.fit(X).scores, atol=1e-10)


@pytest.mark.parametrize("fault", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch, fault):
    path = tmp_path / "fit.nc"
    ics.fit(X).save(path)
    before = path.read_bytes()

    def half_written(_):
        raise fault

    monkeypatch.setattr(tagged_json, "dumps", half_written)
    with pytest.raises(fault):
        ics.jade(X).save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_path_that_cannot_be_used_is_named(tmp_path):
    for action in (ics.fit(X).save, ics.load):
        with pytest.raises(FileNotFoundError, match=r"absent.fit\.nc"):
            action(tmp_path / "absent" / "fit.nc")
        with pytest.raises(OSError, match=tmp_path.name):
            action(tmp_path)


def test_bad_files_are_refused(tmp_path):
    path = tmp_path / "fit.nc"
    ics.fit(X).save(path)
    whole = path.read_bytes()
    for length in (9, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(ics.DataError, match="truncated or damaged"):
            ics.load(path)
    foreign = xr.Dataset({"unmixing": ("x", [1.0])}, attrs={"format_version": 1})
    for content in (b"", b"a,b\n1,2\n", pickle.dumps(ics.fit(X)), None):
        foreign.to_netcdf(path) if content is None else path.write_bytes(content)
        with pytest.raises(ics.DataError, match="not a saved fit"):
            ics.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        del file["mixing"]
    with pytest.raises(ics.DataError, match="damaged"):
        ics.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ics.DataError, match=r"format version 99.*Upgrade"):
        ics.load(path)


def peak_of(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def redeclared(name, *shape, **options):
    def change(file):
        del file[name]
        file.create_dataset(name, shape, **({"dtype": "f8"} | options))

    return change


def with_manifest(edit):
    def change(file):
        text = edit(file["manifest"][()].tobytes())
        del file["manifest"]
        file.create_dataset("manifest", data=np.frombuffer(text, np.uint8), compression="gzip")

    return change


def with_labels(tagged):
    """Put these labels in place of the rows'."""
    return with_manifest(lambda x: x.replace(b'{"positions":[24]}', json.dumps(tagged).encode()))


def linked(file):
    file.move("scores", "elsewhere")
    file["scores"] = h5py.SoftLink("/elsewhere")


HUGE_RANGE = {"range_index": [0, 10**9, 1, None]}
OVERSIZED = {
    "scores": redeclared("scores", 10**11, 4, chunks=(10**6, 4)),
    "scores that were never written": redeclared("scores", 10**8, 4),
    "a matrix": redeclared("mixing", 10**4, 10**4, chunks=True, compression="gzip"),
    "a chunk": redeclared("scores", N, 4, chunks=(10**8, 4), maxshape=(None, 4)),
    "a type": redeclared("kurtosis", 4, dtype="S1000000000"),
    "a link": linked,
    "a manifest": redeclared("manifest", 10**10, dtype="u1", chunks=(10**6,)),
    "a packed manifest": with_manifest(lambda text: text + b" " * 2**25),
    "rows": with_labels({"positions": [10**11]}),
    "a range": with_labels({"names": [N, {"index": [HUGE_RANGE, "object", None]}]}),
    "more labels than rows": with_labels({"names": [N, {"range_index": [0, 99, 1, None]}]}),
    "padded text": with_labels({"array": ["<U1", [20_001], [""] * 20_000 + ["x" * 20_000]]}),
    "an empty array": with_labels({"array": ["<f8", [10**10, 0], {"bytes": [""]}]}),
}


@pytest.mark.parametrize("change", OVERSIZED.values(), ids=OVERSIZED)
def test_declared_sizes_are_refused_before_they_are_allocated(change, tmp_path):
    ics.fit(X).save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        change(file)

    def refused():
        with pytest.raises(ics.DataError, match="damaged"):
            ics.load(tmp_path / "fit.nc")

    assert peak_of(refused) < 2**24


def test_a_long_class_name_is_not_copied_for_each_row(tmp_path):
    result = ics.fit(X, "cov", "sir", y=["a", "b", "c"] * (N // 3))
    result.save(tmp_path / "fit.nc")
    errors = [x.standard_errors(n_resamples=3) for x in (round_trip(round_trip(result)), result)]
    assert_allclose(errors[0][:2], errors[1][:2], rtol=1e-4)
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        with_manifest(lambda x: x.replace(b'"b","c"', b'"b","%s"' % (b"c" * 10**6)))(file)
    assert peak_of(lambda: ics.load(tmp_path / "fit.nc")) < N * 10**6 * 2


def test_a_type_of_labels_cannot_declare_a_width():
    text = b'{"index":[["a"],"S100000000",null]}'
    assert tagged_json.loads(text, lambda size: None).dtype == object


def test_a_file_beyond_the_memory_at_hand_is_not_called_damaged(tmp_path, monkeypatch):
    ics.fit(X).save(tmp_path / "fit.nc")
    monkeypatch.setattr(sizes, "usable_memory", lambda: 100)
    with pytest.raises(ics.DataError, match="this process may use"):
        ics.load(tmp_path / "fit.nc")


def test_labels_that_pack_very_well_still_load():
    data = cube().assign_attrs(history="the same again " * 2**21)
    loaded = round_trip(ics.fit(data))
    assert loaded.inverse_transform(loaded.scores).attrs == data.attrs


def test_a_file_that_another_program_has_compressed_loads(tmp_path):
    result = ics.fit(X)
    result.save(tmp_path / "fit.nc")
    plain = xr.load_dataset(tmp_path / "fit.nc")
    packing = {name: {"zlib": True} for name in plain.data_vars}
    plain.to_netcdf(tmp_path / "packed.nc", engine="h5netcdf", encoding=packing)
    assert_whole(ics.load(tmp_path / "packed.nc"), result)


def test_a_chunk_may_not_unpack_to_more_than_it_declares(tmp_path):
    ics.fit(X).save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        redeclared("manifest", 1000, dtype="u1", chunks=(1000,), compression="gzip")(file)
        file["manifest"].id.write_direct_chunk((0,), zlib.compress(bytes(10**6)))
    with pytest.raises(ics.DataError, match="unpacks to more than it declares"):
        ics.load(tmp_path / "fit.nc")


def exact_table():
    """Rows that are the same on every machine and with every release of NumPy."""
    return (np.arange(1, N + 1)[:, None] ** [1, 2, 3, 5] % [29, 31, 37, 41]) ** 2 / 64


def format_examples():
    """The fits of which `formats` holds one file for each format version."""
    values = exact_table()
    flat = {name: index for name, index in INDEXES.items() if index.nlevels == 1}
    every_kind = pd.MultiIndex.from_arrays(list(flat.values()), names=list(flat))
    data = xr.Dataset(
        {"a": cube().copy(data=values.reshape(N, 2, 2)), "b": ("time", values[::-1, 0])}
    )
    data["a"][:, 0, 1] = np.nan
    table = pd.DataFrame(exact_table(), every_kind, list("abcd"))
    return {
        "frame": ics.fit(table, ics.scatter("t", df=5), "cov").subset([0, -1]),
        "dataset": ics.fastica(data, "deflation", nan_policy="omit"),
    }


@pytest.mark.parametrize("version", range(1, netcdf.FORMAT_VERSION + 1))
def test_files_of_every_format_version_open(version):
    for name, result in format_examples().items():
        loaded = ics.load(FORMATS / f"{name}-{version}.nc")
        assert_same(of_fit(loaded), of_fit(result), 1e-6)
        if name == "frame":
            pd.testing.assert_index_equal(loaded.scores.index, result.scores.index, exact=False)
        else:
            xr.testing.assert_identical(loaded.to_xarray().coords, result.to_xarray().coords)
        assert (loaded.indices, loaded.columns) == (result.indices, result.columns)
        errors = [each.standard_errors(n_resamples=3) for each in (loaded, result)]
        assert_allclose(*errors, atol=1e-6)


def table_with_covariates():
    table = pd.DataFrame(exact_table(), columns=list("abcd"))
    return table.assign(line=np.resize(["north", "south", "west"], N))


def test_a_saved_detector_with_covariates_gives_the_answers_that_it_gave():
    # The file holds its own verdicts on these rows, as new ones.
    loaded = ics.load(FORMATS / "covariates-4.nc")
    again = loaded.score(table_with_covariates())
    assert_allclose(again.log_pvalues, loaded.log_pvalues, rtol=1e-7, atol=1e-9)
    assert loaded.flagged.any() and str(again) == str(loaded)
    assert np.isfinite(loaded.fit.standard_errors("bootstrap", n_resamples=3)).all()


def test_plain_xarray_sees_dates_that_nanoseconds_cannot_reach(tmp_path):
    years = [str(year) for year in range(1070, 1070 + N)]
    table = pd.DataFrame(X, pd.Index(np.array(years, "M8[s]"), name="year"))
    ics.fit(table).save(tmp_path / "fit.nc")
    assert [str(label)[:4] for label in xr.load_dataset(tmp_path / "fit.nc").year.values] == years


def test_a_file_that_is_replaced_keeps_its_permissions(tmp_path):
    path = tmp_path / "fit.nc"
    path.touch()
    # No umask gives a new file this mode.
    path.chmod(0o700)
    before = path.stat().st_mode
    ics.fit(X).save(path)
    assert path.stat().st_mode == before
    assert ics.load(path).n_obs == N
