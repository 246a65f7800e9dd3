"""Compressed files, which are unpacked to disk so that their size is known before it is held."""

import bz2
import gzip
import lzma
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import ZipFile, ZipInfo

from ics._cli.files.limits import check_unpacked
from ics._cli.files.model import reading
from ics._errors import DataError

_STREAMS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
PACKINGS = (*_STREAMS, "zip")

_CHUNK = 2**20
# What a system adds to an archive, and what a publisher does.
_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^/]+$|Thumbs\.db$)")
_ABOUT = re.compile(r"(^|/)(read_?me|licen[cs]e)[^/]*$|\.(pdf|md|html|docx?|names)$", re.IGNORECASE)
_LISTED = 8


def unpack(path: Path, packing: str, target: Path, stored: int) -> None:
    """Write the file's contents to `target`. `stored` is the size of the user's own file."""
    with target.open("wb") as plain:
        for chunk in _chunks(path, packing, stored):
            check_unpacked(plain.tell() + len(chunk), stored)
            plain.write(chunk)


def _chunks(path: Path, packing: str, stored: int) -> Iterator[bytes]:
    # A generator, so that a full disk is not taken for damage to the file.
    with reading(f"compressed with {packing}"), _opened(path, packing, stored) as stream:
        while chunk := stream.read(_CHUNK):
            yield chunk


@contextmanager
def _opened(path: Path, packing: str, stored: int) -> Iterator[Any]:
    if packing in _STREAMS:
        with _STREAMS[packing](path) as stream:
            yield stream
        return
    with ZipFile(path) as archive:
        member = _only_table(archive)
        check_unpacked(member.file_size, stored)
        if member.flag_bits & 1:
            raise DataError("The zip archive is protected by a password. Unpack it first.")
        try:
            stream = archive.open(member)
        except NotImplementedError:
            raise DataError("The zip archive uses a rare compression. Unpack it first.") from None
        with stream:
            yield stream


def _only_table(archive: ZipFile) -> ZipInfo:
    files = [m for m in archive.infolist() if not (m.is_dir() or _HIDDEN.search(m.filename))]
    tables = [member for member in files if not _ABOUT.search(member.filename)] or files
    if not tables:
        raise DataError("The zip archive is empty.")
    if len(tables) > 1:
        names = ", ".join(repr(member.filename) for member in tables[:_LISTED])
        raise DataError(
            f"The file is a zip archive of {len(tables):,} files, such as {names}. "
            "Unpack it, and pass the one that holds the table."
        )
    return tables[0]
