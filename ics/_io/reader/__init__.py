"""The command's reader: from a file, as people save it, to variables and labels.

Its messages name the command's flags. Each format gives `Cells`, and `sort_columns` does the rest.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING
from zipfile import ZipFile

from ics._errors import DataError
from ics._io.reader.arrays import read_npy
from ics._io.reader.columnar import indexed_cells, read_columnar
from ics._io.reader.columns import sort_columns
from ics._io.reader.delimited import read_delimited
from ics._io.reader.faults import FaultsError, listed, read_or_refuse
from ics._io.reader.formats import find_format, find_zipped_format
from ics._io.reader.limits import check_bytes
from ics._io.reader.model import Cells, ColumnChoice, FileTable, Hints, Origin, reading
from ics._io.reader.netcdf import read_netcdf
from ics._io.reader.numbers import find_decimal
from ics._io.reader.packed import PACKINGS, unpack
from ics._io.reader.stata import read_stata
from ics._io.reader.workbook import read_workbook
from ics._io.writing import unwinding_on_signals
from ics._words import full_text

if TYPE_CHECKING:
    from pandas import DataFrame

# A .csv.gz in a zip archive has two.
_MOST_PACKINGS = 2
_CHUNK = 2**20
_GLANCE = 200


def read_file(path: Path, hints: Hints, choice: ColumnChoice) -> FileTable:
    """Read a table in any format."""
    if path.is_dir():
        raise DataError(
            f"{str(path)!r} is a directory. Pass one file. If it is a folder of Parquet files, "
            "join them first: pandas.read_parquet(folder).to_parquet(file)."
        )

    def read(hints: Hints, choice: ColumnChoice) -> FileTable:
        return sort_columns(_read_cells(path, hints, choice), choice, hints.missing_codes)

    return read_or_refuse(read, hints, choice, again=path.is_file())


def read_frame(frame: "DataFrame", nan_policy: str = "fill") -> FileTable:
    """Sort a frame's columns as `ics report` sorts a file's. Missing values are not refused.

    The `numbers` keep the frame's index and its labels for their columns. All else names the
    columns by text, and the rows by their places.
    """
    # 1.5j would pass for a number with a unit.
    types = frame.dtypes.items()
    declared = {full_text(name) for name, x in types if x.name == "category" or x.kind == "c"}
    cells = indexed_cells(frame, declared, "data frame", Hints())
    texts = [list(x[:_GLANCE]) for _, x in cells.frame.items() if x.dtype.kind == "O"]
    origin = Origin(cells.origin.description, is_file=False)
    cells = replace(cells, origin=origin, decimal=find_decimal(texts, None, ","))
    missing = "fill" if nan_policy == "fill" else "omit"
    choice = ColumnChoice(missing=missing, below_limit="half", infinity_is_missing=True)
    try:
        table = sort_columns(cells, choice, ())
    except FaultsError as error:
        advice = "Correct such cells, set them to NaN, or drop their columns."
        raise DataError(f"{listed(error.faults)} {advice}") from None
    places = cells.frame.columns.get_indexer(table.numbers.columns) - len(cells.row_names)
    numbers = table.numbers.set_axis(frame.index)
    own = frame.columns if len(places) == frame.shape[1] else frame.columns[places]
    return replace(table, numbers=numbers.set_axis(own, axis=1))


def _read_cells(
    path: Path, hints: Hints, choice: ColumnChoice, packings: int = 0, stored: int = 0
) -> Cells:
    """Read a file that lay in so many `packings`, the outermost of `stored` bytes."""
    with path.open("rb") as file:
        kind = find_format(file.peek(8))
        if kind == "text":
            _allow(hints, "a text file", "separator", "encoding", "decimal", "header", "skip")
            return read_delimited(file, hints, choice.labels)
        if not file.seekable():
            # Binary formats are not read from start to end, as a pipe must be.
            with _scratch() as copy:
                with copy.open("wb") as spool:
                    while chunk := file.read(_CHUNK):
                        check_bytes(spool.tell() + len(chunk))
                        spool.write(chunk)
                return _read_cells(copy, hints, choice)
    stored = stored or path.stat().st_size
    if kind == "zip":
        with reading("a workbook or a zip archive"), ZipFile(path) as archive:
            kind = find_zipped_format(archive.namelist())
    if kind not in PACKINGS:
        return _read_binary(path, kind, hints, stored)
    if packings == _MOST_PACKINGS:
        raise DataError("The file is compressed several times over. Unpack it first.")
    with _scratch() as plain:
        member = unpack(path, kind, plain, stored)
        cells = _read_cells(plain, hints, choice, packings + 1, stored)
    description = f"{kind} of {cells.origin.description}"
    member = "/".join(filter(None, [member, cells.origin.member]))
    return replace(cells, origin=replace(cells.origin, description=description, member=member))


def _read_binary(path: Path, kind: str, hints: Hints, stored: int) -> Cells:
    if kind == "npy":
        _allow(hints, "an npy file")
        return read_npy(path)
    if kind in ("xlsx", "xls", "ods"):
        _allow(hints, "a workbook", "sheet", "decimal", "header", "skip")
        return read_workbook(path, kind, hints, stored)
    if kind in ("Parquet", "Feather", "Stata"):
        _allow(hints, f"a {kind} file", "decimal")
        if kind == "Stata":
            return read_stata(path, hints)
        return read_columnar(path, kind, hints, stored)
    _allow(hints, "a NetCDF file", "dim", "variable")
    return read_netcdf(path, kind, hints, stored)


@contextmanager
def _scratch() -> Iterator[Path]:
    # Windows cannot remove an npy file while it is mapped.
    with (
        unwinding_on_signals(),
        TemporaryDirectory(prefix="ics-", ignore_cleanup_errors=True) as folder,
    ):
        yield Path(folder, "table")


def _allow(hints: Hints, what: str, *names: str) -> None:
    for field in fields(hints):
        given = getattr(hints, field.name) not in (None, (), [])
        if given and field.name not in (*names, "missing_codes"):
            raise DataError(f"--{field.name} does not apply to {what}. Leave it out.")
