"""Telling a file's format from its first bytes, since suffixes are often wrong."""

import json
import re

from ics._errors import DataError
from ics._io.reader.encoding import declared_encoding

_READ = {
    rb"\x93NUMPY": "npy",
    rb"CDF[\x01\x02]": "classic NetCDF",
    rb"CDF\x05": "CDF-5",
    rb"\x89HDF": "HDF5",
    rb"PAR1[\x00-\x08\x15\x19]": "Parquet",
    rb"ARROW1\0\0|FEA1\0": "Feather",
    # Before Stata 13: the version, the byte order, and a 1.
    rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01": "Stata",
    rb"\xd0\xcf\x11\xe0|\x09(\x00\x04|[\x02\x04]\x06)\x00..\x10\x00": "xls",
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb"\x1f\x8b": "gzip",
    rb"BZh\d(1AY|\x17rE)": "bzip2",
    rb"\xfd7zXZ": "xz",
}
_EXPORT = "Save the table as CSV"
_UNPACK = "Unpack it first"
_SAMPLES = "Save its samples as CSV or npy, a column for each channel"
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd": f"compressed with Zstandard. {_UNPACK}",
    rb"\x04\x22\x4d\x18": f"compressed with LZ4. {_UNPACK}",
    rb"\x1f\x9d": f"compressed with Unix compress. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    rb"Rar!\x1a\x07": f"a RAR archive. {_UNPACK}",
    rb".{257}ustar(\0| +\0)": f"a tar archive. {_UNPACK}",
    rb"\$FL[23]@": f"an SPSS file. {_EXPORT}",
    # The mark follows 456 characters, in lines of 80 with ends of up to two bytes.
    rb".{456,466}SPSSPORT|.{0,164}ASCII SPSS PORT FILE": f"an SPSS portable file. {_EXPORT}",
    rb"\0{12}\xc2\xea\x81\x60": f"a SAS file. {_EXPORT}",
    rb"HEADER RECORD\*{7}": f"a SAS transport file. {_EXPORT}",
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": "R data (RData or RDS). Save the table with write.csv",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file. {_EXPORT}",
    # Type, rows, columns, whether complex, the name's length, and the name; in either byte order.
    rb"(.\0{3}.{8}[\0\1]\0{3}.\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}.)[A-Za-z]\w*\0": (
        f"a MATLAB file (MAT version 4). {_EXPORT}"
    ),
    rb"SQLite format 3\0": f"an SQLite database. {_EXPORT}",
    rb"\0\x01\0\0Standard (Jet|ACE)": f"an Access database. {_EXPORT}",
    rb".{8}DUCK.\0\0\0": f"a DuckDB database. {_EXPORT} or Parquet",
    rb"ORC(?=.{0,200}\0)": f"an ORC file. {_EXPORT} or Parquet",
    rb"Obj\x01": f"an Avro file. {_EXPORT} or Parquet",
    rb"PARE[\x00-\xff]{1,3}\0": f"an encrypted Parquet file. {_EXPORT} or plain Parquet",
    rb"\xff{4}..\0\0": "an Arrow stream. Save the table as Feather or Parquet",
    rb"\x0e\x03\x13\x01": "an HDF4 file. Convert it to NetCDF",
    rb"GRIB...[\x01\x02]": "a GRIB file. Convert it to NetCDF",
    rb"SIMPLE  = +T": f"a FITS file. {_EXPORT}",
    rb"TDSm.\0\0\0": f"a TDMS recording. {_SAMPLES}",
    rb"0 {7}[ -~]{160}(\d\d\.\d\d\.\d\d){2}|\xffBIOSEMI": f"an EDF or BDF recording. {_SAMPLES}",
    rb"RIFF....WAVE|fLaC[\0\x80]|OggS\0|ID3[\x02-\x04]": f"a sound. {_SAMPLES}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": f"a picture. {_EXPORT}",
    rb"%PDF-": f"a PDF document. {_EXPORT}",
    rb"\{\\rtf": f"an RTF document. {_EXPORT}",
    rb"\x80([\x04\x05]\x95|[\x02\x03][c(\]}])": f"a pickle, which is never loaded. {_EXPORT}",
}
_MARKUP = re.compile(r"<(\?xml|!doctype|html|table)\b", re.IGNORECASE)
# No table begins with a key, so this is JSON even if it is faulty further on.
_JSON_KEY = re.compile(r'[\[\s]*\{\s*"[^"\n]*" ?:')
# What is left of a string, a number or a word where the first bytes end.
_CUT_SHORT = re.compile(r'"[^\r\n]*|[\w.+\\-]*')
_END_OF_VALUE = re.compile(r"[ \t,]*([\r\n]\s*|\Z)")
# The formats that are zip archives, by a member that each must have.
_ZIPPED_NOT_READ = {
    "xl/workbook.bin": "a binary Excel workbook (xlsb). Save it as xlsx",
    "word/document.xml": f"a Word document. {_EXPORT}",
    "ppt/presentation.xml": f"a PowerPoint presentation. {_EXPORT}",
    "Index/Document.iwa": f"an Apple Numbers document. {_EXPORT} or xlsx",
}


def find_format(start: bytes) -> str:
    """Return the name of the format that begins so, or refuse one that is known and not read."""
    for mark, name in _READ.items():
        if re.match(mark, start, re.DOTALL):
            return name
    for mark, what in _NOT_READ.items():
        if re.match(mark, start, re.DOTALL):
            raise DataError(f"The file is {what}.")
    text = start.decode(declared_encoding(start) or "UTF-8", "ignore").lstrip("\ufeff").lstrip()
    if _MARKUP.match(text):
        raise DataError(f"The file is HTML or XML. {_EXPORT} or xlsx.")
    if _JSON_KEY.match(text) or _is_json(text):
        raise DataError(f"The file is JSON. {_EXPORT}.")
    return "text"


def _is_json(text: str) -> bool:
    """Return whether a text, as far as it goes, is arrays or objects that each end a line.

    A header such as `[mm],[kg]` is no JSON, and in `[1],[2]` the first array ends no line.
    """
    at, decoder = 0, json.JSONDecoder(parse_int=str)
    while text.startswith(("[", "{"), at):
        try:
            _, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            return bool(_CUT_SHORT.fullmatch(text, error.pos))
        except RecursionError:
            return True
        if not (end := _END_OF_VALUE.match(text, at)):
            return False
        at = end.end()
    return 0 < at == len(text)


def find_zipped_format(members: list[str]) -> str:
    """Tell a workbook from a plain zip archive."""
    for member, what in _ZIPPED_NOT_READ.items():
        if member in members:
            raise DataError(f"The file is {what}.")
    if "[Content_Types].xml" in members:
        return "xlsx"
    return "ods" if {"mimetype", "content.xml"} <= set(members) else "zip"
