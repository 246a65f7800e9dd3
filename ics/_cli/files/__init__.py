"""The command's reader: from a file, as people save it, to variables and labels.

Its messages name the command's flags. Each format gives `Cells`, and `sort_columns` does the rest.
"""

import re
from dataclasses import fields
from pathlib import Path

from ics._cli.files.arrays import read_netcdf, read_npy
from ics._cli.files.columns import sort_columns
from ics._cli.files.delimited import read_delimited
from ics._cli.files.model import Choice, FileTable, Hints
from ics._cli.files.workbook import read_workbook
from ics._errors import DataError

_NPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as plain xlsx",
    rb"\x1f\x8b|\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd": "compressed. Unpack it first",
    rb"PAR1\x15": "a Parquet file. Save it as CSV",
    rb"%PDF-": "a PDF document. Save the table as CSV",
    rb"RIFF(?s:....)WAVE": "a sound. Save its samples as CSV or npy, a column for each channel",
    rb"\x80[\x04\x05]\x95": "a pickle, which is never loaded. Save the table as CSV or npy",
    rb'\[?\s*\{\s*"[^"\n]*" ?:': "JSON. Save the table as CSV",
    rb"(?i)\s*<(\?xml|!doctype|html|table)\b": "HTML or XML. Save the table as CSV or xlsx",
}


def read_file(path: Path, hints: Hints, choice: Choice) -> FileTable:
    """Read a table. The file's first bytes tell its format, since suffixes are often wrong."""
    with path.open("rb") as file:
        start = file.peek(8)
        for mark, what in _FOREIGN.items():
            if re.match(mark, start):
                raise DataError(f"The file is {what}.")
        if start.startswith((_NPY, *_NETCDF, _ZIP)) and not file.seekable():
            raise DataError("Only text can be read from a pipe. Pass the file itself.")
        if start.startswith(_NPY):
            _allow(hints, "an npy file")
            cells = read_npy(path)
        elif start.startswith(_NETCDF):
            _allow(hints, "a NetCDF file", "dim", "variable")
            cells = read_netcdf(path, hints, classic=start.startswith(b"CDF"))
        elif start.startswith(_ZIP):
            _allow(hints, "a workbook", "sheet", "decimal", "header", "skip")
            cells = read_workbook(file, hints)
        else:
            _allow(hints, "a text file", "separator", "encoding", "decimal", "header", "skip")
            cells = read_delimited(file, hints, choice.labels)
    return sort_columns(cells, choice)


def _allow(hints: Hints, what: str, *names: str) -> None:
    for field in fields(hints):
        if field.name not in names and getattr(hints, field.name) not in (None, (), []):
            raise DataError(f"--{field.name} does not apply to {what}. Leave it out.")
