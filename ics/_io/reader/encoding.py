"""From text in any encoding, with any line ends, to UTF-8 with newlines."""

import codecs
import re
from io import BufferedReader
from mmap import ACCESS_READ, mmap
from os import fstat

import numpy as np

from ics._errors import DataError
from ics._io.reader.code_pages import decode_by_guess
from ics._io.reader.limits import check_bytes, check_lines
from ics._io.reader.model import Text

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_SAMPLE = 4096
_CHUNK, _PIECE = 2**24, 2**20
_LONE_RETURN = re.compile(rb"\r(?!\n)")
_DOS_END = b"\x1a"


def read_text(file: BufferedReader, encoding: str | None) -> tuple[Text, str]:
    """Return the file's text as UTF-8, and the encoding that it had."""
    if (mapped := _mapped(file)) is not None and encoding is None and _is_ready(mapped):
        return mapped, "UTF-8"
    data = _read_stream(file) if mapped is None else mapped[:]
    # A byte-order mark of UTF-8 does not rule out a stray byte.
    may_guess = encoding is None and declared_encoding(data) in (None, "UTF-8")
    encoding = encoding or declared_encoding(data)
    if encoding is None and b"\0" in data:
        raise _not_text()
    if encoding is None and data.isascii():
        encoding = "UTF-8"
    else:
        data, encoding = _decode(data, encoding, may_guess)
    if b"\0" in data:
        raise _not_text()
    if b"\r" in data:
        data = _with_newlines(data)
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(_DOS_END)
    # Blank lines at the end would send a long file down the slow route.
    return data.rstrip(b"\n") if data.endswith(b"\n\n") else data, encoding


def _with_newlines(data: bytes) -> bytes:
    if not _LONE_RETURN.search(data):
        return data.replace(b"\r", b"")
    # Python's csv module on Windows is known for doubling the carriage return.
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _mapped(file: BufferedReader) -> mmap | None:
    check_bytes(fstat(file.fileno()).st_size)
    try:
        mapped = mmap(file.fileno(), 0, access=ACCESS_READ)
    except (OSError, ValueError):
        # A pipe, an empty file, or a file system without maps.
        return None
    check_lines(mapped)
    return mapped


def _is_ready(text: mmap) -> bool:
    """Return whether a file can be parsed where it lies, which spares a long one a copy."""
    if text[:3] == codecs.BOM_UTF8 or text[-2:].endswith((b"\n\n", _DOS_END)):
        return False
    start = 0
    while start < len(text):
        stop = text.find(b"\n", start + _PIECE) + 1 or len(text)
        if text.find(b"\r", start, stop) >= 0:
            return False
        # As signed numbers, the bytes of ASCII are positive but for the zero byte.
        if np.frombuffer(text, np.int8)[start:stop].min() <= 0:
            piece = text[start:stop]
            if b"\0" in piece or piece.decode(errors="replace").encode() != piece:
                return False
        start = stop
    return True


def _read_stream(file: BufferedReader) -> bytes:
    # A pipe has no size, and may have no end.
    data, checked = bytearray(), 0
    while chunk := file.read(_CHUNK):
        data += chunk
        check_bytes(len(data))
        checked = check_lines(data, checked)
    return bytes(data)


def declared_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:_SAMPLE:2], data[1:_SAMPLE:2]
    for high, low, encoding in (odd, even, "UTF-16LE"), (even, odd, "UTF-16BE"):
        if high.count(0) > len(high) / 2 > 10 * low.count(0):
            return encoding
    return None


def _decode(data: bytes, encoding: str | None, may_guess: bool) -> tuple[bytes, str]:
    encoding = encoding or "UTF-8"
    try:
        return data.decode(encoding).encode(), encoding
    except LookupError:
        raise DataError(
            f"--encoding {encoding} is unknown. Examples: utf-8, cp1250, shift_jis."
        ) from None
    except UnicodeError as error:
        if not may_guess:
            where = f" at byte {error.start:,}" if isinstance(error, UnicodeDecodeError) else ""
            raise DataError(
                f"The file is not valid {encoding}{where}. "
                "Name its encoding with --encoding, or save it as UTF-8."
            ) from None
    text, encoding = decode_by_guess(data.removeprefix(codecs.BOM_UTF8))
    return text.encode(), encoding


def _not_text() -> DataError:
    return DataError(
        "The file holds zero bytes among its text, so it is damaged or is in a format that is "
        "not known. If it is text, name its encoding with --encoding."
    )
