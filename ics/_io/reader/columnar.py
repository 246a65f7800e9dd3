"""Named and typed columns: Parquet, Feather and pandas' frames."""

import json
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from struct import unpack_from
from typing import TYPE_CHECKING, Any

import numpy as np

from ics._data.labels import Names
from ics._errors import require_extra
from ics._io.reader.layout import distinct_names
from ics._io.reader.limits import check_bytes, check_declared, check_width
from ics._io.reader.model import Cells, Decimal, Hints, Origin, reading
from ics._words import full_text

if TYPE_CHECKING:
    from pandas import DataFrame, Series

# A number, or the address of a string.
_CELL_BYTES = 8
# From here on, a float skips whole numbers.
_LONG_INTEGER = 2**53

_FOOTER_DICTIONARIES, _FOOTER_BATCHES = 2, 3
_MESSAGE_HEADER, _DICTIONARY_DATA = 2, 1
_BATCH_BUFFERS, _BATCH_COMPRESSION = 2, 3
_BLOCK_BYTES, _BUFFER_BYTES = 24, 16
# The footer's length, and the letters ARROW1.
_ENDING_BYTES = 10
_CONTINUATION = -1


def read_columnar(path: Path, kind: str, hints: Hints, stored: int) -> Cells:
    """Read a table as pandas reads it back. Its index names the rows."""
    require_extra("pyarrow", "arrow")
    with reading(f"a {kind} file"):
        _register_pandas_types()
        table, schema = (_read_parquet if kind == "Parquet" else _read_feather)(path, stored)
        return indexed_cells(_to_pandas(table), _categories(schema), kind, hints)


def indexed_cells(
    frame: "DataFrame", categories: Collection[str], kind: str, hints: Hints
) -> Cells:
    """Return a frame's columns, after the levels of its index unless that is 0, 1, 2, …"""
    frame, index = frame.set_axis(list(map(full_text, frame.columns)), axis=1), frame.index
    levels = []
    if index.name is not None or Names(len(index), index).labelled:
        levels = ["row names" if n is None or str(n) in frame else str(n) for n in index.names]
        frame = frame.reset_index(names=levels, allow_duplicates=True)
    cells = typed_cells(frame, kind, hints)
    names = list(cells.frame)
    return replace(
        cells,
        row_names=tuple(names[: len(levels)]),
        categories=tuple(name for name, was in zip(names, frame, strict=True) if was in categories),
    )


def typed_cells(frame: "DataFrame", kind: str, hints: Hints) -> Cells:
    """Return numbers as numbers, and all else as the text that a CSV file would hold."""
    import pandas as pd

    columns = (_plain(column) for _, column in frame.items())
    plain = pd.DataFrame(dict(zip(distinct_names(frame.columns), columns, strict=True)))
    decimal = Decimal(hints.decimal, grouped=True) if hints.decimal else Decimal()
    return Cells(plain, Origin(kind), decimal)


def _plain(column: "Series") -> "Series":
    import pandas as pd

    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return column
    if dtype.kind == "f":
        return pd.Series(column.to_numpy(dtype.numpy_dtype, na_value=np.nan))
    if dtype.kind in "iu":
        if not column.hasnans:
            return pd.Series(column.to_numpy(dtype.numpy_dtype))
        floats = column.to_numpy(float, na_value=np.nan)
        if not (np.abs(floats) >= _LONG_INTEGER).any():
            return pd.Series(floats)
    try:
        # Each distinct value is spelled once. A missing one has the place -1.
        places, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        # Lists and the like have no hash.
        places, values = pd.factorize(column.map(str, na_action="ignore"))
    texts = np.array([*map(full_text, values), ""], dtype=object)
    return pd.Series(texts[places], dtype=object)


def _read_parquet(path: Path, stored: int) -> tuple[Any, Any]:
    """Return the table, and the schema that the file declares."""
    from pyarrow import parquet

    with path.open("rb") as file:
        facts = parquet.read_metadata(file)
        check_width(facts.num_columns)
        groups = [facts.row_group(i) for i in range(facts.num_row_groups)]
        chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
        rows = max(facts.num_rows, sum(group.num_rows for group in groups))
        cells = max(rows * facts.num_columns, sum(chunk.num_values for chunk in chunks))
        check_declared(cells * _CELL_BYTES, stored)
        check_declared(sum(chunk.total_uncompressed_size for chunk in chunks), stored)
        leaves = [facts.schema.column(j) for j in range(facts.num_columns)]
        check_declared(rows * sum(max(leaf.length, 0) for leaf in leaves), stored)
        # Without its dictionary, one long string could be copied into every row.
        texts = [j for j, leaf in enumerate(leaves) if leaf.physical_type == "BYTE_ARRAY"]
        table = parquet.ParquetFile(file, metadata=facts, read_dictionary=texts).read()
        return table, parquet.ParquetFile(file, metadata=facts).schema_arrow


def _read_feather(path: Path, stored: int) -> tuple[Any, Any]:
    """Return the table, and the schema that the file declares."""
    import pyarrow as pa
    from pyarrow import dataset, feather

    with pa.memory_map(str(path)) as file:
        if file.read(4) == b"FEA1":
            # The first version has no compression.
            check_bytes(file.size())
            table = feather.read_table(file)
            return table, table.schema
        file.seek(0)
        check_declared(unpacked_size(file.read_buffer()), stored)
        reader = pa.ipc.open_file(file)
        check_width(len(reader.schema))
        # This counts from the headers alone.
        rows = dataset.IpcFileFormat().make_fragment(file).count_rows()
        check_declared(rows * len(reader.schema) * _CELL_BYTES, stored)
        return reader.read_all(), reader.schema


def _register_pandas_types() -> None:
    """Tell Arrow of periods and intervals. Stored as counts, months would pass for a variable."""
    import pandas as pd
    import pyarrow as pa

    # pandas registers them when it first converts one.
    pa.array(pd.array([], dtype="period[D]"))


def _categories(schema: Any) -> set[str]:
    import pyarrow as pa

    # Parquet has no categories of numbers, so pandas notes them beside the schema.
    noted = (schema.pandas_metadata or {}).get("columns", [])
    names = {each.get("field_name") for each in noted if each.get("pandas_type") == "categorical"}
    # A list such as [1] is no measurement either.
    tests = pa.types.is_dictionary, pa.types.is_nested
    return names | {field.name for field in schema if any(test(field.type) for test in tests)}


def _to_pandas(table: Any) -> "DataFrame":
    import pandas as pd
    import pyarrow as pa

    def lossless(kind: Any) -> Any:
        if isinstance(kind, pa.BaseExtensionType):
            return kind.to_pandas_dtype()
        # NumPy has no missing values among integers.
        return pd.ArrowDtype(kind) if pa.types.is_integer(kind) else None

    # Arrow trusts a file's offsets, and a wrong one would end the process.
    table.validate(full=True)
    columns = list(map(_convertible, table.columns))
    table = pa.table(columns, names=table.column_names, metadata=_index_notes(table.schema))
    return table.to_pandas(types_mapper=lossless, split_blocks=True)


def _index_notes(schema: Any) -> dict[str, str] | None:
    """Return pandas' notes on a table, less the dtypes that its columns had.

    Those may need another package, or copy a dictionary's text into every row.
    """
    if not (notes := schema.pandas_metadata):
        return None
    columns = [column | {"numpy_type": "object"} for column in notes.get("columns", [])]
    return {"pandas": json.dumps({"index_columns": [], **notes, "columns": columns})}


def _convertible(column: Any) -> Any:
    """Return as numbers or text a column that pandas would hold as objects, or not at all."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):
        # polars' indices are unsigned, which Arrow did not always convert.
        return column.cast(pa.dictionary(pa.int32(), kind.value_type))
    if pa.types.is_decimal(kind):
        # By way of text, as a direct cast may miss the nearest float.
        text = column.cast(pa.string())
        numbers = text.cast(pa.float64())
        if kind.scale or not (np.abs(numbers.to_numpy()) >= _LONG_INTEGER).any():
            return numbers
    elif kind == pa.time64("ns"):
        text = column.cast(pa.string())
    elif pa.types.is_nested(kind) or (
        isinstance(kind, pa.BaseExtensionType) and not kind.extension_name.startswith("pandas.")
    ):
        text = pa.array([None if x is None else str(x) for x in column.to_pylist()], pa.string())
    else:
        return column
    return text.dictionary_encode()


def unpacked_size(data: Any) -> int:
    """Return the size of a Feather file once unpacked, which pyarrow tells only by unpacking it.

    The file's footer and headers are FlatBuffers. The numbers of their fields are those of the
    Arrow format's File.fbs and Message.fbs.
    """

    def number(kind: str, at: int) -> int:
        return unpack_from(f"<{kind}", data, at)[0]

    def follow(at: int) -> int:
        return at + number("I", at)

    def field(table: int, index: int) -> int:
        """Return where the table or vector in a field starts, or 0 if it is absent."""
        slots, slot = table - number("i", table), 4 + 2 * index
        offset = number("H", slots + slot) if slot < number("H", slots) else 0
        return offset and follow(table + offset)

    def items(vector: int, size: int) -> range:
        return range(vector + 4, vector + 4 + size * (vector and number("I", vector)), size)

    end = len(data) - _ENDING_BYTES
    footer, total = follow(end - number("i", end)), 0
    for kind in _FOOTER_DICTIONARIES, _FOOTER_BATCHES:
        for block in items(field(footer, kind), _BLOCK_BYTES):
            start = number("q", block)
            body = start + number("i", block + 8)
            message = follow(start + (8 if number("i", start) == _CONTINUATION else 4))
            batch = field(message, _MESSAGE_HEADER)
            if kind == _FOOTER_DICTIONARIES:
                batch = field(batch, _DICTIONARY_DATA)
            compressed = field(batch, _BATCH_COMPRESSION)
            for buffer in items(field(batch, _BATCH_BUFFERS), _BUFFER_BYTES):
                size = number("Q", buffer + 8)
                # A compressed buffer begins with its full size, or with -1 if it was left plain.
                total += max(
                    size, number("q", body + number("q", buffer)) if compressed and size else 0
                )
    return total
