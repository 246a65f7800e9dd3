"""Small files that declare or unpack to great sizes are refused before the memory is taken."""

import gzip
import io
import subprocess
import sys
import tracemalloc

import h5netcdf
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

import ics
from ics._io.reader import limits
from ics._io.reader.columnar import unpacked_size
from tests.io.writers import WRITERS, edited, members_of, ods, ods_cell, written, xlsx, zipped
from tests.support import skewed_sources

FRAME = pd.DataFrame(skewed_sources(12, 3).round(9), columns=list("abc"))
CAPPED = """
import resource, sys
from ics._cli import main
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture
def peak():
    """Give the most memory that Python and NumPy have held since the test began."""
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory is Linux's.")
def test_a_gzip_bomb_is_refused_under_a_cap_on_memory(tmp_path, monkeypatch):
    bomb = tmp_path / "bomb.csv.gz"
    bomb.write_bytes(gzip.compress(b"1,2\n" * 2**22) * 320)
    assert bomb.stat().st_size < 6e6
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, "fit", bomb], capture_output=True, text=True
    )
    assert (done.returncode, "The limit is 4 GiB" in done.stderr) == (2, True), done.stderr
    assert list(tmp_path.iterdir()) == [bomb]


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz", "zip", "gzip in zip"])
def test_each_packing_is_limited(read, monkeypatch, kind):
    monkeypatch.setattr(limits, "HARMLESS_BYTES", 100)
    assert len(read(WRITERS[kind](FRAME)).numbers) == 12
    with pytest.raises(ics.DataError, match="too large once unpacked"):
        read(WRITERS[kind](pd.DataFrame({"a": ["1.5" * 100] * 1000})))


def test_a_long_line_is_refused_unread(read, peak):
    content = b"a,b\n1,2\n" + b"1," * (limits.MOST_LINE_BYTES // 2 + 1)
    tracemalloc.clear_traces()
    with pytest.raises(ics.DataError, match="line longer than the limit of 16 MiB, from byte 8"):
        read(content)
    assert peak() < 2**20


@pytest.mark.parametrize("end", [b"\n", b"\r"])
def test_a_line_may_be_as_long_as_the_limit(monkeypatch, end):
    monkeypatch.setattr(limits, "MOST_LINE_BYTES", 5)
    assert limits.check_lines(bytearray((b"12345" + end) * 3 + b"123")) == 18
    with pytest.raises(ics.DataError, match="from byte 6"):
        limits.check_lines(bytearray(end.join([b"12345", b"123456", b"1"])))


@pytest.mark.parametrize(
    ("rows", "coordinate", "message"),
    [(10**11, True, "4 GiB"), (10**11, False, "4 GiB"), (10**8, False, "declares 2,289 MiB")],
)
def test_netcdf_arrays_that_were_never_written(read, rows, coordinate, message):
    with h5netcdf.File(buffer := io.BytesIO(), "w") as file:
        file.dimensions = {"t": rows, "v": 3}
        file.create_variable("x", ("t", "v"), "f8", chunks=(10**4, 3))
        if coordinate:
            file.create_variable("t", ("t",), "f8", chunks=(10**4,))
    with pytest.raises(ics.DataError, match=message):
        read(buffer.getvalue())


@pytest.mark.parametrize(
    ("dtype", "shape"), [("f8", (10**11, 3)), ("S0", (10**11,)), ("U1", (10**11, 0))]
)
def test_npy_that_declares_what_it_lacks(read, dtype, shape):
    header = {"descr": dtype, "fortran_order": False, "shape": shape}
    with pytest.raises(ics.DataError, match=r"damaged|no rows"):
        read(written(np.lib.format.write_array_header_1_0, d=header))


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
def test_columns_that_take_no_room(read, write):
    table = pa.table({"a": pa.nulls(4 * 10**7)})
    options = {"row_group_size": 10**8} if write is parquet.write_table else {"chunksize": 10**8}
    content = written(lambda file: write(table, file, **options))
    with pytest.raises(ics.DataError, match="declares 305 MiB"):
        read(content)


@pytest.mark.parametrize("compression", ["lz4", "zstd", "uncompressed"])
def test_a_feather_files_size_is_known_before_it_is_unpacked(compression):
    texts = pa.array(["x" * 10**5, None] * 3)
    table = pa.table({"a": np.zeros(6), "b": texts, "c": texts.dictionary_encode()})
    for write in (
        lambda file: feather.write_feather(table, file, compression=compression),
        lambda file: polars.from_arrow(table).write_ipc(file, compression=compression),
    ):
        assert 4 * 10**5 < unpacked_size(written(write)) < 4.01 * 10**5


def test_one_long_string_in_a_feather_file(read, monkeypatch):
    monkeypatch.setattr(limits, "HARMLESS_BYTES", 2**20)
    content = written(pd.DataFrame({"a": ["x" * 2**23]}).to_feather, compression="zstd")
    with pytest.raises(ics.DataError, match="declares 8 MiB"):
        read(content)


FAR_ROW = '<table:table-row table:number-rows-repeated="1000000">%s</table:table-row>'
FAR_CELL = ods_cell(1).replace("cell ", 'cell table:number-columns-repeated="1000" ', 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (edited(xlsx(FRAME), (b'r="C13"', b'r="XFD5000"')), "spans 5,000 rows and 16,384"),
        (edited(xlsx(FRAME), (b'r="C13"', b"r='xfd1048576'")), "spans 1,048,576 rows"),
        (ods(FRAME, FAR_ROW % FAR_CELL), "spans 1,000,013 rows and 1,000"),
        (edited(ods(FRAME), (b">a<", b'><text:s text:c="2000000000"/><')), "spaces"),
        (
            edited(xlsx(FRAME), (b"<worksheet", b'<!DOCTYPE x [<!ENTITY a "b">]><worksheet')),
            "entities",
        ),
        (
            zipped(
                members_of(xlsx(FRAME))
                | {"xl/sharedStrings.xml": '<sst uniqueCount="9999999999"/>'}
            ),
            "more strings",
        ),
    ],
    ids=lambda _: "",
)
def test_workbooks_that_would_fill_the_memory(read, content, message):
    with pytest.raises(ics.DataError, match=message):
        read(content)


@pytest.mark.parametrize("cell", [b'<c r="XFD9999" s="0"/>', b'<c r="XFD9999" s="0"></c>'])
def test_empty_cells_with_a_style_cost_nothing(read, cell):
    content = edited(xlsx(FRAME), (b"</sheetData>", b'<row r="9999">%s</row></sheetData>' % cell))
    pd.testing.assert_frame_equal(read(content).numbers, FRAME)
