"""Compressed files, which are unpacked to disk so that their size is known before it is held."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile, ZipInfo

from ics._errors import DataError
from ics._io.reader.formats import find_format
from ics._io.reader.limits import check_unpacked
from ics._io.reader.model import reading
from ics._io.reader.numbers import looks_numeric

PACKINGS = ("gzip", "bzip2", "xz", "zip")

_CHUNK = 2**20
# The xz format and tapes pad a stream with zeros, and some transfers add a line end.
_PADDING = b"\0\r\n"
# What a system adds to an archive, and what a publisher does.
_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^/]+$|Thumbs\.db$)")
_DOCUMENT = re.compile(r"\.(pdf|md|html|docx?|names)$", re.IGNORECASE)
_NOTICE = re.compile(r"(^|/)(read[-_ ]?me|licen[cs]|copying|citation)[^/]*$", re.IGNORECASE)
# A text holds a table if most of its first lines, and at least so many, have a cell of a number.
_GLANCE_BYTES, _TABLE_ROWS = 2**16, 3
_LISTED = 8


def unpack(path: Path, packing: str, target: Path, stored: int) -> str:
    """Write the file's contents to `target`, and return their name if the file is an archive.

    `stored` is the size of the user's own file.
    """
    member = None
    if packing == "zip":
        with reading("compressed with zip"), ZipFile(path) as archive:
            member = _only_table(archive)
        check_unpacked(member.file_size, stored)
    with target.open("wb") as plain:
        for chunk in _chunks(path, packing, member):
            check_unpacked(plain.tell() + len(chunk), stored)
            plain.write(chunk)
    return "" if member is None else member.filename


def _chunks(path: Path, packing: str, member: ZipInfo | None) -> Iterator[bytes]:
    # A generator, so that a full disk is not taken for damage to the file.
    with reading(f"compressed with {packing}"), path.open("rb") as file:
        if packing in ("bzip2", "xz"):
            start = bz2.BZ2Decompressor if packing == "bzip2" else lzma.LZMADecompressor
            yield from _streams(file, start)
            return
        with gzip.open(file) if member is None else _open_member(ZipFile(file), member) as stream:
            while chunk := stream.read(_CHUNK):
                yield chunk


def _streams(file: IO[bytes], start: Callable[[], Any]) -> Iterator[bytes]:
    """Unpack every stream. `bz2.open` and `lzma.open` stop in silence at a later one that fails."""
    data = b""
    while data := data or file.read(_CHUNK):
        if not (data := data.lstrip(_PADDING)):
            continue
        stream = start()
        while not stream.eof:
            if stream.needs_input and not (data := data or file.read(_CHUNK)):
                raise EOFError("it ends within a stream")
            yield stream.decompress(data, _CHUNK)
            data = b""
        data = stream.unused_data


def _open_member(archive: ZipFile, member: ZipInfo) -> IO[bytes]:
    if member.flag_bits & 1:
        raise DataError("The zip archive is protected by a password. Unpack it first.")
    try:
        return archive.open(member)
    except NotImplementedError:
        raise DataError("The zip archive uses a rare compression. Unpack it first.") from None


def _only_table(archive: ZipFile) -> ZipInfo:
    files = [m for m in archive.infolist() if not (m.is_dir() or _HIDDEN.search(m.filename))]
    tables = [member for member in files if not _is_about(archive, member)] or files
    if not tables:
        raise DataError("The zip archive is empty.")
    if len(tables) > 1:
        names = ", ".join(repr(member.filename) for member in tables[:_LISTED])
        raise DataError(
            f"The file is a zip archive of {len(tables):,} files, such as {names}. "
            "Unpack it, and pass the one that holds the table."
        )
    return tables[0]


def _is_about(archive: ZipFile, member: ZipInfo) -> bool:
    """Return whether a member only describes the table. A name such as licenses.csv may mislead."""
    if _DOCUMENT.search(member.filename):
        return True
    if not _NOTICE.search(member.filename):
        return False
    with _open_member(archive, member) as stream:
        start = stream.read(_GLANCE_BYTES)
    try:
        if find_format(start) != "text":
            return False
    except DataError:
        # Such as RTF.
        return True
    # Digits are the same in every encoding, but for the zero bytes of UTF-16.
    lines = [line.decode("latin-1") for line in start.replace(b"\0", b"").splitlines() if line]
    rows = sum(map(_may_be_row, lines))
    return rows < _TABLE_ROWS or 2 * rows < len(lines)


def _may_be_row(line: str) -> bool:
    cells, words = re.split(r"[,;\t|]", line), line.split()
    in_cell = any(looks_numeric(cell.strip()) for cell in cells)
    return in_cell or 2 * sum(map(looks_numeric, words)) > len(words)
