"""Files of named and typed columns: Parquet, Feather and Stata."""

import re
import warnings
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ics._cli.files.feather_size import unpacked_size
from ics._cli.files.layout import distinct_names
from ics._cli.files.limits import check_bytes, check_declared, check_width
from ics._cli.files.model import Cells, Decimal, Hints, Origin, reading
from ics._data.labels import full_text
from ics._errors import require_extra

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_PANDAS_INDEX = re.compile(r"__index_level_\d+__")
# A number, or the address of a string.
_CELL_BYTES = 8


def read_columnar(path: Path, kind: str, hints: Hints, stored: int) -> Cells:
    """Read numbers as numbers, and all else as the text that a CSV file would hold."""
    import pandas as pd

    if kind != "Stata":
        require_extra("pyarrow", "arrow")
    index: list[str] = []
    with reading(f"a {kind} file"):
        if kind == "Stata":
            given = list(_read_stata(path).items())
        else:
            read = _read_parquet if kind == "Parquet" else _read_feather
            given, index = _arrow_columns(read(path, stored))
        names = distinct_names("row names" if _PANDAS_INDEX.fullmatch(n) else n for n, _ in given)
        columns = {name: _plain(column) for name, (_, column) in zip(names, given, strict=True)}
    row_names = tuple(name for name, (was, _) in zip(names, given, strict=True) if was in index)
    decimal = Decimal(hints.decimal, grouped=True) if hints.decimal else Decimal()
    return Cells(pd.DataFrame(columns), Origin(kind), decimal, row_names)


def _plain(column: "Series") -> "Series":
    import pandas as pd

    if column.dtype.kind in "iuf":
        return column
    # Each distinct value is spelled once. A missing one has the place -1.
    places, values = pd.factorize(column)
    texts = np.array([*map(full_text, values), ""], dtype=object)
    return pd.Series(texts[places], dtype=object)


def _read_stata(path: Path) -> "DataFrame":
    import pandas as pd

    check_bytes(path.stat().st_size)
    # From memory, a read of more than the file holds allocates nothing.
    data = path.read_bytes()
    with warnings.catch_warnings():
        # pandas falls back on Latin-1, in which older versions wrote, and warns of it.
        warnings.simplefilter("ignore", UnicodeWarning)
        try:
            return pd.read_stata(BytesIO(data))
        except ValueError:
            # Stata lets two values have one label, and pandas does not.
            return pd.read_stata(BytesIO(data), convert_categoricals=False)


def _read_parquet(path: Path, stored: int) -> Any:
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
        return parquet.ParquetFile(file, metadata=facts, read_dictionary=texts).read()


def _read_feather(path: Path, stored: int) -> Any:
    import pyarrow as pa
    from pyarrow import dataset, feather

    with pa.memory_map(str(path)) as file:
        if file.read(4) == b"FEA1":
            # The first version has no compression.
            check_bytes(file.size())
            return feather.read_table(file)
        file.seek(0)
        check_declared(unpacked_size(file.read_buffer()), stored)
        reader = pa.ipc.open_file(file)
        check_width(len(reader.schema))
        # This counts from the headers alone.
        rows = dataset.IpcFileFormat().make_fragment(file).count_rows()
        check_declared(rows * len(reader.schema) * _CELL_BYTES, stored)
        return reader.read_all()


def _arrow_columns(table: Any) -> tuple[list[tuple[str, "Series"]], list[str]]:
    """Return the named columns, and the names of those that were pandas' index, which lead."""
    import pandas as pd
    import pyarrow as pa

    # Arrow trusts a file's offsets, and a wrong one would end the process.
    table.validate(full=True)
    described = table.schema.pandas_metadata or {}
    index = [name for name in described.get("index_columns", []) if isinstance(name, str)]
    dtypes = {c.get("field_name"): str(c.get("numpy_type")) for c in described.get("columns", [])}
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_decimal(column.type):
            # By way of text, as a direct cast may miss the nearest float.
            column = column.cast(pa.string()).cast(pa.float64())
        if dtypes.get(name, "").startswith("period["):
            # Months and quarters are stored as counts, which would pass for a variable.
            counts = column.cast(pa.int64()).fill_null(pd.NaT.value).to_numpy()
            values = pd.Series(pd.arrays.PeriodArray(counts, dtype=dtypes[name]))
        elif pa.types.is_nested(column.type) or isinstance(column.type, pa.BaseExtensionType):
            values = pd.Series(["" if x is None else str(x) for x in column.to_pylist()])
        else:
            values = column.to_pandas()
        columns.append((name, values))
    return sorted(columns, key=lambda pair: pair[0] not in index), index
