"""A frame as the bytes of each format that the command reads."""

import bz2
import gzip
import io
import lzma
import tempfile
import warnings
from pathlib import Path
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import xlwt

with warnings.catch_warnings():
    # Its wheels are built against an older NumPy, which NumPy itself knows to be harmless.
    warnings.filterwarnings("ignore", "numpy.ndarray size changed")
    import netCDF4


def zipped(members):
    buffer = io.BytesIO()
    with ZipFile(buffer, "w", ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def members_of(data):
    with ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def edited(data, *pairs):
    """Return a zip archive with each pair's first bytes replaced by its second, in all members."""
    members = members_of(data)
    for old, new in pairs:
        assert any(old in content for content in members.values()), old
        members = {name: content.replace(old, new) for name, content in members.items()}
    return zipped(members)


def written(write, **options):
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()


def rows_of(frame):
    return [list(frame), *frame.to_numpy(dtype=object).tolist()]


def csv(frame):
    return frame.to_csv(index=False).encode()


def xlsx(frame):
    return written(frame.to_excel, index=False, engine="openpyxl")


def strict_xlsx(frame):
    parts = (b"spreadsheetml", b"main"), (b"officeDocument", b"relationships")
    old, new = b"schemas.openxmlformats.org/%s/2006/%s", b"purl.oclc.org/ooxml/%s/%s"
    return edited(xlsx(frame), *((old % part, new % part) for part in parts))


def xls(frame):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet1")
    for i, row in enumerate(rows_of(frame)):
        for j, value in enumerate(row):
            if value == "#DIV/0!":
                sheet.row(i).set_cell_error(j, value)
            elif value == value:
                sheet.write(i, j, value)
    return written(book.save)


def ods_cell(value):
    if isinstance(value, bytes):
        return value.decode()
    if value != value:
        return "<table:table-cell/>"
    kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
    text = f"<text:p>{escape(str(value))}</text:p>"
    return f"<table:table-cell office:value-type={kind}>{text}</table:table-cell>"


def ods(frame, after=""):
    """Write as LibreOffice does, with empty cells to the edges. A cell of bytes is its own XML."""
    rest = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    rows = "".join(f"<table:table-row>{''.join(map(ods_cell, r))}{rest}" for r in rows_of(frame))
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "calcext")
    )
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:"
        f'name="Sheet1">{rows}{after}<table:table-row table:number-rows-repeated="1000000">{rest}'
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    mimetype = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": mimetype, "content.xml": content, "META-INF/manifest.xml": "<m/>"})


def netcdf(build, kind="NETCDF4"):
    """Return the file that `build` makes of an empty dataset."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.nc")
        with netCDF4.Dataset(path, "w", format=kind) as file:
            build(file)
        return path.read_bytes()


def netcdf_columns(frame, kind):
    def build(file):
        file.createDimension("row", None)
        for name, column in frame.select_dtypes("number").items():
            file.createVariable(name, "f8", ("row",))[:] = np.ma.masked_invalid(column.to_numpy())

    return netcdf(build, kind)


WRITERS = {
    "gzip": lambda frame: gzip.compress(csv(frame), mtime=0),
    "bzip2": lambda frame: bz2.compress(csv(frame)),
    "xz": lambda frame: lzma.compress(csv(frame), preset=0),
    "zip": lambda frame: zipped({"t.csv": csv(frame), "__MACOSX/._t.csv": "", "README": "Parts"}),
    "gzip in zip": lambda frame: zipped({"t.csv.gz": gzip.compress(csv(frame), mtime=0)}),
    "xlsx in zip": lambda frame: zipped({"t.xlsx": xlsx(frame)}),
    "Parquet": lambda frame: written(frame.to_parquet),
    "Feather": lambda frame: written(frame.to_feather),
    "Stata 10": lambda frame: written(frame.to_stata, write_index=False, version=114),
    "Stata 14": lambda frame: written(frame.to_stata, write_index=False, version=118),
    "xlsx": xlsx,
    "Strict xlsx": strict_xlsx,
    "xls": xls,
    "ods": ods,
    "NetCDF-4": lambda frame: netcdf_columns(frame, "NETCDF4"),
    "NetCDF classic": lambda frame: netcdf_columns(frame, "NETCDF3_CLASSIC"),
    "NetCDF CDF-5": lambda frame: netcdf_columns(frame, "NETCDF3_64BIT_DATA"),
}
